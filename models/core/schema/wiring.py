"""The wiring behind the connection: a tree of circuits, and the chargers that hang on it."""

import difflib
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from .asset import Asset
from .base import Count, Flag, Name, NonNegative, Positive, Table, require
from .grid import Inverter
from .series import OptionalCurrentLimit, OptionalLimit, WithSeries
from .state import Id

CONNECTION = "grid"
"""The name of the tree's root."""
Leg = Literal["L1", "L2", "L3", "L1-L2", "L2-L3", "L3-L1", "L2-L1", "L3-L2", "L1-L3"]
"""Where one current flows: from a phase to neutral, or between two phases."""
THREE_PHASES: tuple[Leg, ...] = ("L1", "L2", "L3")
_MOST_NAMES_LISTED = 8
"""A message lists the names that would do only if there are no more than this."""


class Circuit(WithSeries):
    """A fuse, cable, sub-panel or transformer. Its limits hold in both directions, for all that hangs behind it."""

    name: Name
    """Unique among the circuits."""
    parent: Name = CONNECTION
    """The circuit that feeds it, or `grid` for the connection."""
    limit_amps: OptionalCurrentLimit = None
    """The most current on each phase."""
    limit_kw: OptionalLimit = None
    """The most power on all phases together."""
    transformer_kva: Positive | None = None
    """The rating of a delta-wye transformer that feeds it. Its rated current holds on each line of both sides."""


def circuit_owner(name: str) -> str:
    """What the keys of a circuit's series begin with. No asset's name has a colon, so the two may share a name."""
    return f"circuit:{name}"


class Charger(Table):
    id: Id
    """`charger` in logs, bookings and states, and its identity in OCPP."""
    fleet: Name
    """The fleet whose vehicles it serves."""
    circuit: Name | None = None
    """The circuit that it hangs on. When absent: its fleet's, or else the connection."""
    wiring: Annotated[tuple[Leg, ...], Field(min_length=1, max_length=3)] = THREE_PHASES
    """The grid's phase on each of its own, or one pair such as `["L1-L2"]`. When absent: `["L1", "L2", "L3"]`."""
    connectors: Count = 1
    """How many vehicles it serves at once. If they share a supply of less than their sum, make that a circuit."""
    max_amps: Positive | None = None
    """The rating of each connector, on each phase. It never gives more than its fleet's `charger_kw`."""
    min_amps: NonNegative = 6.0
    """It gives nothing between zero and this. A fleet's `min_charge_kw` may raise it."""
    whole_amps: Flag | None = None
    """Whether it takes only whole amperes instead of tenths. When absent: as its fleet's `ocpp.whole_amps`."""
    safe_amps: NonNegative | None = None
    """What each connector gives when the charger hears nothing from ChargeAhead. With `[live]`, by default min_amps."""
    password_env: Name | None = None
    """The environment variable that holds its OCPP password."""

    @property
    def is_between_phases(self) -> bool:
        return "-" in self.wiring[0]

    def kw_per_amp(self, volts: float, phases: int = 3) -> float:
        """For a vehicle that can use this many phases, at `volts` from phase to neutral."""
        return volts / 1000 * (math.sqrt(3) if self.is_between_phases else min(phases, len(self.wiring)))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        most_amps = self.max_amps or math.inf
        require(
            (len(set(self.wiring)) == len(self.wiring), "wiring names a phase twice. Name each once."),
            (
                len(self.wiring) == 1 or not any("-" in leg for leg in self.wiring),
                'wiring mixes a pair of phases with others. Give one pair, such as ["L1-L2"], or single phases.',
            ),
            (self.min_amps <= most_amps, f"min_amps {self.min_amps:g} is above max_amps {most_amps:g}. Lower it."),
            ((self.safe_amps or 0) <= most_amps, f"safe_amps is above max_amps {most_amps:g}. Lower it."),
            (
                not 0 < (self.safe_amps or 0) < self.min_amps,
                f"safe_amps is below min_amps {self.min_amps:g}, so no vehicle could charge on it. Raise it, or set 0.",
            ),
        )
        return self


def path_to_connection(name: str, parents: Mapping[str, str]) -> list[str]:
    """A circuit and those that feed it, outwards. In a sound tree the last is the connection."""
    path = [name]
    while path[-1] in parents and parents[path[-1]] not in path:
        path.append(parents[path[-1]])
    return path


def one_of(name: str, known: Iterable[str], table: str) -> str:
    """The remedy for a name that is not among the `known` ones of a table such as `[[circuits]]`."""
    names = list(dict.fromkeys(known))
    if len(names) > _MOST_NAMES_LISTED:
        names = difflib.get_close_matches(name, names, n=3)
        return f"Add it to {table}, or correct it{', perhaps to ' * bool(names)}{' or '.join(names)}."
    return f"Add it to {table}, or use one of {', '.join(names)}." if names else f"Add it to {table}."


def circuit_faults(circuits: Sequence[Circuit], *, connection_has_amps: bool) -> Iterator[str]:
    for name, count in Counter(circuit.name for circuit in circuits).items():
        if name == CONNECTION:
            yield f"circuits: {name!r} is the connection's name. Rename the circuit, or set its limits in [grid]."
        elif count > 1:
            yield f"circuits: {count} of them are named {name!r}. Give each its own name."
    parents = {circuit.name: circuit.parent for circuit in circuits if circuit.name != CONNECTION}
    with_amps = {circuit.name for circuit in circuits if circuit.limit_amps is not None or circuit.transformer_kva}
    with_amps |= {CONNECTION} if connection_has_amps else set()
    for circuit in circuits:
        place, path = f'circuits["{circuit.name}"]', path_to_connection(circuit.name, parents)
        if circuit.parent != CONNECTION and circuit.parent not in parents:
            remedy = one_of(circuit.parent, (CONNECTION, *sorted(parents.keys() - {circuit.name})), "[[circuits]]")
            yield f"{place}.parent: no circuit is named {circuit.parent!r}. {remedy}"
        elif parents.get(path[-1]) == circuit.name == min(path):
            cycle = " → ".join([*path, circuit.name])
            yield f"{place}.parent: it feeds itself, by {cycle}. Let one of these hang on the connection."
        elif circuit.transformer_kva and (outer := [name for name in path[1:] if name in with_amps]):
            yield (
                f"{place}.transformer_kva: {outer[0]!r} feeds this transformer and limits currents, which flow at "
                f"another voltage than grid.volts. Give {outer[0]!r} a limit in kW only."
            )


def charger_faults(chargers: Sequence[Charger], fleets: Sequence[str]) -> Iterator[str]:
    for name, count in Counter(charger.id for charger in chargers).items():
        if count > 1:
            yield f"chargers: {count} of them have the id {name!r}. Give each its own, or list one with its connectors."
    for charger in chargers:
        if charger.fleet not in fleets:
            remedy = one_of(charger.fleet, fleets, "[[fleets]]")
            yield f'chargers["{charger.id}"].fleet: no fleet is named {charger.fleet!r}. {remedy}'


def hookup_faults(
    circuits: Sequence[Circuit], chargers: Sequence[Charger], assets: Sequence[Asset], inverters: Sequence[Inverter]
) -> Iterator[str]:
    """Of the circuits that assets and chargers say that they hang on."""
    names = dict.fromkeys([CONNECTION, *(circuit.name for circuit in circuits)])
    circuit_of = {asset.name: asset.circuit or CONNECTION for asset in assets}
    of_chargers = {f'chargers["{charger.id}"]': charger.circuit or CONNECTION for charger in chargers}
    for place, name in (circuit_of | of_chargers).items():
        if name not in names:
            yield f"{place}.circuit: no circuit is named {name!r}. {one_of(name, names, '[[circuits]]')}"
    for inverter in inverters:
        if len({circuit_of[name] for name in inverter.assets if name in circuit_of}) > 1:
            yield f"inverter {inverter.name!r}: its assets hang on different circuits. Give them the same one."
