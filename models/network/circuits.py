"""Turns the tree of circuits into metered points: one for a limit in kW, and some for each phase of one in amperes."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..assets.answers import Role
from ..assets.fleet.connectors import sockets_of
from ..assets.fleet.keys import Fleet
from ..assets.registry import with_kinds
from ..core.arrays import Floats, Ints
from ..core.known import CircuitSeries, KnownSeries
from ..core.metered_point import MeteredPoint
from ..core.per_site import once_per_site
from ..core.schema.site import Site
from ..core.schema.wiring import CONNECTION, THREE_PHASES, Leg, path_to_connection
from ..core.sessions import Sessions
from .phasors import bounds, line_currents, primary_currents

_WEIGHT_DECIMALS = 12
"""Further digits are what rounding leaves of the phasors' angles."""
_SAFE_SHARE_WITH_FEED_IN = math.sqrt(3) / 2
"""Of a transformer's rated current. Below it on the secondary side, no mix of currents overloads the primary."""


class _Hookup(NamedTuple):
    """Where an asset or a vehicle takes its current from."""

    asset: str
    circuit: str
    legs: tuple[Leg, ...]


@dataclass(frozen=True, eq=False)
class Taps:
    """Sockets that load every circuit alike share a *tap*, so that a program needs only each tap's power.

    A *socket* is one way to be connected, such as a one-phase car at a given charger. `fleet/connectors.py` has them.
    """

    of_socket: Ints
    assets: Sequence[str]
    """By tap."""
    hookups: Sequence[tuple[_Hookup, ...]]
    """By tap. A vehicle whose charger is not known has all that are possible, and counts with the worst everywhere."""


@dataclass(frozen=True, eq=False)
class _Behind:
    """The points of one circuit, with their weights, which are worked out once for a site.

    `circuit_points` fills in the day's limits. Until then, a side that gets one holds 0, and any other is infinite.
    """

    power: Sequence[MeteredPoint]
    """For its limit in kW."""
    currents: Sequence[MeteredPoint] = ()
    """For its limit in amperes."""
    transformer: Sequence[MeteredPoint] = ()
    """For `transformer_kw`, on each line of either side."""
    transformer_kw: float = math.inf


def circuit_points(site: Site, known: KnownSeries) -> Iterator[MeteredPoint]:
    """Each circuit comes after the one that feeds it. The connection's limit in kW is not among them."""
    if not site.has_circuits:
        return
    series = {CONNECTION: CircuitSeries(limit_amps=known.grid.limit_amps), **known.circuits}
    unlimited = np.full(len(known.grid.import_limit_kw), np.inf)

    def limited(point: MeteredPoint, feed_kw: Floats, draw_kw: Floats) -> MeteredPoint:
        lowest_kw = -(unlimited if np.isinf(point.lowest_kw[0]) else feed_kw)
        return replace(point, lowest_kw=lowest_kw, highest_kw=unlimited if np.isinf(point.highest_kw[0]) else draw_kw)

    for name, behind in _points_by_circuit(site).items():
        limits = series[name]
        if limits.limit_kw is not None or limits.imposed_kw is not None:
            limit_kw = unlimited if limits.limit_kw is None else limits.limit_kw
            draw_kw = limit_kw if limits.imposed_kw is None else np.minimum(limit_kw, limits.imposed_kw)
            yield from (limited(point, limit_kw, draw_kw) for point in behind.power)
        if limits.limit_amps is not None:
            limit_kw = limits.limit_amps * balanced_kw_per_amp(site)
            yield from (limited(point, limit_kw, limit_kw) for point in behind.currents)
        limit_kw = np.minimum(unlimited, behind.transformer_kw)
        yield from (limited(point, limit_kw, limit_kw) for point in behind.transformer)


def balanced_kw_per_amp(site: Site) -> float:
    return 3 * site.grid.volts / 1000


def vehicle_taps(site: Site, fleet: str, sessions: Sessions) -> Ints:
    """By vehicle. They are all 0 at a site where no point tells them apart."""
    if not site.has_circuits:
        return np.zeros(len(sessions), dtype=np.intp)
    return taps_of(site).of_socket[sockets_of(site).of_sessions(fleet, sessions)]


@once_per_site
def taps_of(site: Site) -> Taps:
    sockets = sockets_of(site)
    circuit_of = {asset.name: asset.circuit or CONNECTION for asset in site.assets}
    by_socket: dict[int, tuple[_Hookup, ...]] = {}
    possible: dict[tuple[str, int], dict[_Hookup, None]] = defaultdict(dict)
    for charger in (charger for charger in site.chargers if charger.fleet in circuit_of):
        for phases in (1, 2, 3):
            legs = tuple(sorted(charger.wiring[:phases]))
            hookup = _Hookup(charger.fleet, charger.circuit or circuit_of[charger.fleet], legs)
            by_socket[sockets.number(charger.fleet, charger.id, phases)] = (hookup,)
            possible[charger.fleet, phases][hookup] = None
    for asset in site.assets:
        for phases in (1, 2, 3):
            used = phases if isinstance(asset, Fleet) else 3
            rotations = {tuple(sorted((THREE_PHASES * 2)[first : first + used])) for first in range(3)}
            unlisted = [_Hookup(asset.name, circuit_of[asset.name], legs) for legs in sorted(rotations)]
            by_socket[sockets.number(asset.name, "", phases)] = tuple(possible.get((asset.name, phases), unlisted))
    numbers = {hookups: number for number, hookups in enumerate(dict.fromkeys(by_socket.values()))}
    of_socket = np.array([numbers[by_socket[socket]] for socket in range(len(by_socket))], dtype=np.intp)
    return Taps(of_socket, [hookups[0].asset for hookups in numbers], list(numbers))


@once_per_site
def _points_by_circuit(site: Site) -> Mapping[str, _Behind]:
    parents = {circuit.name: circuit.parent for circuit in site.circuits}
    paths = {name: path_to_connection(name, parents) for name in (CONNECTION, *parents)}
    members: dict[str, list[tuple[int, _Hookup]]] = {name: [] for name in paths}
    for tap, hookups in enumerate(taps_of(site).hookups):
        for hookup in hookups:
            for name in paths[hookup.circuit]:
                members[name].append((tap, hookup))
    ratings = {circuit.name: (circuit.limit_amps is not None, circuit.transformer_kva) for circuit in site.circuits}
    ratings[CONNECTION] = site.grid.limit_amps is not None, None
    outermost_first = sorted(paths, key=lambda name: len(paths[name]))
    return {name: _behind(site, name, members[name], *ratings[name]) for name in outermost_first}


def _behind(
    site: Site, name: str, members: Sequence[tuple[int, _Hookup]], has_amps: bool, transformer_kva: float | None
) -> _Behind:
    with_feed_in = not _feeders(site).isdisjoint(hookup.asset for _, hookup in members)

    def points(phases_and_weights: Iterable[tuple[str, Floats]]) -> list[MeteredPoint]:
        sums = (_WeightedSum(site, name, members, phase, weights) for phase, weights in phases_and_weights)
        return [point for weighted in sums for point in weighted.points(with_feed_in=with_feed_in)]

    power = points([("", np.ones(len(members) + 1))])
    if not (has_amps or transformer_kva):
        return _Behind(power)
    by_legs = {legs: line_currents(legs) for legs in {hookup.legs for _, hookup in members}}
    currents = np.array([*(by_legs[hookup.legs] for _, hookup in members), line_currents(THREE_PHASES)])
    lines = points(bounds(currents, with_feed_in=with_feed_in))
    if not transformer_kva:
        return _Behind(power, lines)
    if with_feed_in and not np.allclose(currents, 1):
        return _Behind(power, lines, lines, _SAFE_SHARE_WITH_FEED_IN * transformer_kva)
    # While the secondary side holds, the primary can be overloaded only within the 30° that these bounds cover.
    primary = bounds(primary_currents(currents), with_feed_in=False)
    windings = points((f"{phase} of the primary side", weights) for phase, weights in primary)
    return _Behind(power, lines, [*lines, *windings], transformer_kva)


@dataclass(frozen=True, eq=False)
class _WeightedSum:
    site: Site
    name: str
    members: Sequence[tuple[int, _Hookup]]
    """Each with its tap."""
    phase: str
    weights: Floats
    """Of each member, and last of a balanced load."""

    def points(self, *, with_feed_in: bool) -> list[MeteredPoint]:
        """One point for both directions, or one for each if a vehicle's place is not known.

        Such a vehicle counts with its highest weight against the limit on drawing, and with its lowest against the
        limit on feed-in, since it may stand elsewhere and not take that up.
        """
        fleets, taps = {fleet.name for fleet in self.site.of(Fleet)}, taps_of(self.site)
        *weights, balanced = self.weights.round(_WEIGHT_DECIMALS).tolist()
        by_asset: dict[str, float] = {}
        by_tap: dict[int, list[float]] = defaultdict(list)
        for (tap, hookup), weight in zip(self.members, weights, strict=True):
            if weight > 0 and hookup.asset in fleets:
                by_tap[tap].append(weight)
            elif weight > 0:
                by_asset[hookup.asset] = weight
        most = {tap: max(possible) for tap, possible in by_tap.items()}
        least = {tap: min(possible) for tap, possible in by_tap.items() if len(possible) == len(taps.hookups[tap])}
        units_per_kw = 1 / balanced_kw_per_amp(self.site) if self.phase else 1.0
        point = MeteredPoint(self.name, by_asset, np.zeros(1), np.zeros(1), most, self.phase, units_per_kw, balanced)
        if not with_feed_in or least == most:
            return [point]
        unlimited = np.full(1, np.inf)
        return [replace(point, lowest_kw=-unlimited), replace(point, highest_kw=unlimited, taps=least)]


def _feeders(site: Site) -> set[str]:
    """The assets that may feed in."""
    sources = {asset.name for asset, _ in with_kinds(site, Role.RENEWABLE, Role.GENERATION, Role.STORAGE)}
    return sources | {fleet.name for fleet in site.of(Fleet) if fleet.discharge_kw}
