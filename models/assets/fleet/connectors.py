"""What each vehicle's charger can give it, and the conversion between its kW and the amperes of a set-point."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Flags, Floats, Ints
from ...core.per_site import once_per_site
from ...core.schema.site import Site
from ...core.schema.wiring import Charger
from ...core.sessions import Sessions
from .keys import Fleet

_STEP_NOISE = 1e-4
"""As a share of a step in amperes: how far a solver may leave a current from the whole step that is meant."""


@dataclass(frozen=True, eq=False)
class Connectors:
    """An entry for each device. Where no listed charger serves it, the amperes are NaN and any power will do."""

    kw_per_amp: Floats
    """With the phases that the vehicle uses."""
    min_amps: Floats
    step_amps: Floats
    most_kw: Floats
    """The charger's rating for this vehicle. Infinite for a device that is not a vehicle."""

    def __getitem__(self, rows: Ints | Flags) -> Connectors:
        return Connectors(*(values[rows] for values in vars(self).values()))

    @property
    def is_listed(self) -> Flags:
        return ~np.isnan(self.kw_per_amp)

    @property
    def step_kw(self) -> Floats:
        """Every offer is a whole number of these. Zero where any will do."""
        return np.nan_to_num(self.step_amps * self.kw_per_amp)

    @property
    def least_kw(self) -> Floats:
        """The smallest offer above zero."""
        return np.nan_to_num(self.min_amps * self.kw_per_amp)

    def amps(self, kw: Floats) -> Floats:
        """The highest current that the charger accepts and that gives no more than `kw`. Negative for feeding in."""
        steps = np.floor(np.minimum(np.abs(kw), self.most_kw) / (self.kw_per_amp * self.step_amps) + _STEP_NOISE)
        amps = np.round(steps * self.step_amps, 1)
        return np.asarray(np.where((kw > 0) & (amps < self.min_amps), 0.0, np.sign(kw) * amps) + 0.0)

    def rounded_up_kw(self, kw: Floats) -> Floats:
        """The lowest offer that gives at least `kw`, whatever the rating."""
        steps = np.ceil(kw / (self.kw_per_amp * self.step_amps) - _STEP_NOISE)
        return np.where(self.is_listed & (kw > 0), np.maximum(steps * self.step_kw, self.least_kw), kw)

    def kw(self, amps: Floats) -> Floats:
        return amps * self.kw_per_amp

    def accepted_kw(self, kw: Floats) -> Floats:
        """`kw`, rounded towards zero to what each charger accepts."""
        return np.where(self.is_listed, self.kw(self.amps(kw)), kw)


@dataclass(frozen=True, eq=False)
class Sockets:
    """Every way in which a device can be connected to a site, by number.

    Each charger has three sockets, for vehicles of one, two and three phases. So has each asset, under the charger
    id "": for a fleet, these take the vehicles whose charger is not known.
    """

    first: Mapping[tuple[str, str], int]
    """By asset and charger id: the number of its socket for one phase."""
    connectors: Connectors
    """By socket."""

    def number(self, asset: str, charger: str = "", phases: int | None = None) -> int:
        return self.first.get((asset, charger), self.first[asset, ""]) + (phases or 3) - 1

    def of_sessions(self, fleet: str, sessions: Sessions) -> Ints:
        unknown = self.first[fleet, ""]
        first = np.array([self.first.get((fleet, charger), unknown) for charger in sessions.charger], dtype=np.intp)
        return first + np.nan_to_num(sessions.phases, nan=3).astype(np.intp) - 1


@once_per_site
def sockets_of(site: Site) -> Sockets:
    fleets = {fleet.name: fleet for fleet in site.of(Fleet)}
    rows = {
        (charger.fleet, charger.id): list(_ratings(charger, fleets[charger.fleet], site.grid.volts))
        for charger in site.chargers
        if charger.fleet in fleets  # a study may have taken the fleet away
    }
    for asset in site.assets:
        # A vehicle that may stand at any of its fleet's chargers can count only on the weakest.
        own = [ratings for (fleet, _), ratings in rows.items() if fleet == asset.name]
        charger_kw = fleets[asset.name].charger_kw if asset.name in fleets else math.inf
        most_kw = np.array(own)[:, :, -1].min(axis=0) if own else [charger_kw] * 3
        rows[asset.name, ""] = [(math.nan, math.nan, math.nan, kw) for kw in most_kw]
    columns = np.array(list(rows.values()), dtype=float).reshape(-1, 4).T
    return Sockets({key: 3 * place for place, key in enumerate(rows)}, Connectors(*columns))


@once_per_site
def wired_fleets(site: Site) -> frozenset[str]:
    """Those with vehicles behind a circuit, or behind a limit on the connection's phases."""
    fleets = [fleet.name for fleet in site.of(Fleet) if fleet.circuit or site.grid.limit_amps is not None]
    return frozenset([*fleets, *(charger.fleet for charger in site.chargers if charger.circuit)])


@once_per_site
def fleets_with_chargers(site: Site) -> frozenset[str]:
    return frozenset(charger.fleet for charger in site.chargers)


def connectors_of(site: Site, fleet: str, sessions: Sessions) -> Connectors:
    sockets = sockets_of(site)
    return sockets.connectors[sockets.of_sessions(fleet, sessions)]


def listed_kw(site: Site, fleet: str, sessions: Sessions) -> Floats | float:
    """By vehicle: the rating of its own charger. Infinite in a fleet that lists none."""
    is_listed = site.chargers and fleet in fleets_with_chargers(site)
    return connectors_of(site, fleet, sessions).most_kw if is_listed else np.inf


def rating_kw(site: Site, fleet: Fleet, sessions: Sessions) -> Floats:
    """By vehicle: the lower of its own rating and its charger's."""
    return np.fmin(sessions.max_kw, np.minimum(listed_kw(site, fleet.name, sessions), fleet.charger_kw))


def is_placed(site: Site, fleet: str, sessions: Sessions) -> Flags:
    """By vehicle: whether it is known which circuit and phases it is on."""
    if fleet in fleets_with_chargers(site):
        return connectors_of(site, fleet, sessions).is_listed
    return ~(sessions.phases < 3)


def _ratings(charger: Charger, fleet: Fleet, volts: float) -> Iterable[tuple[float, float, float, float]]:
    """The fields of `Connectors`, for a vehicle of one, two and three phases."""
    whole_amps = bool(fleet.ocpp and fleet.ocpp.whole_amps) if charger.whole_amps is None else charger.whole_amps
    step_amps = 1.0 if whole_amps else 0.1
    max_amps = charger.max_amps or fleet.charger_kw / charger.kw_per_amp(volts)
    for phases in (1, 2, 3):
        kw_per_amp = charger.kw_per_amp(volts, phases)
        most_kw = min(max_amps * kw_per_amp, fleet.charger_kw)
        least_steps = math.ceil(max(charger.min_amps, fleet.min_charge_kw / kw_per_amp) / step_amps - _STEP_NOISE)
        most_steps = math.floor(most_kw / kw_per_amp / step_amps + _STEP_NOISE)
        yield kw_per_amp, round(max(min(least_steps, most_steps), 1) * step_amps, 1), step_amps, most_kw
