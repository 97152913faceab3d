"""How a list of devices loads every metered point, and which currents their chargers accept. It needs no solver.

wired = Wired.of(site, known, [Plug("battery"), Plug("cars", "CP-01", phases=1)])
wired.weights @ kw                  # what flows through each of wired.points, in kW or in amperes on a phase
wired.connectors.amps(kw)           # the set-points for the chargers
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from ..assets.fleet.connectors import Connectors, sockets_of
from ..core.arrays import Floats, Ints
from ..core.known import KnownSeries
from ..core.metered_point import MeteredPoint
from ..core.schema.site import Site
from ..core.schema.wiring import CONNECTION
from ..core.sessions import Sessions
from .circuits import circuit_points, taps_of
from .points import connection_point, points_of


class Plug(NamedTuple):
    """Where a device is connected: an asset, or one vehicle of a fleet."""

    asset: str
    charger: str = ""
    """A vehicle at none of its fleet's listed chargers counts on every circuit and phase that it might be on."""
    phases: int | None = None
    """When absent, all of its charger's."""


@dataclass(frozen=True, eq=False)
class Rows:
    """A site's metered points as rows, each in its own unit: kW, or amperes on one phase. The connection is first."""

    site: Site
    points: Sequence[MeteredPoint]

    @classmethod
    def of(cls, site: Site, known: KnownSeries) -> Rows:
        return cls(site, points_of(site, known))

    @classmethod
    def of_circuits(cls, site: Site, known: KnownSeries) -> Rows:
        """Without the limits of fleets and inverters."""
        return cls(site, [connection_point(known), *circuit_points(site, known)])

    @cached_property
    def units_per_kw(self) -> Floats:
        return np.array([point.units_per_kw for point in self.points])

    @cached_property
    def lowest(self) -> Floats:
        """By step and row."""
        return np.array([point.lowest_kw for point in self.points]).T * self.units_per_kw

    @cached_property
    def highest(self) -> Floats:
        return np.array([point.highest_kw for point in self.points]).T * self.units_per_kw

    @cached_property
    def by_tap(self) -> scipy.sparse.csc_array:
        """By row and tap: what one kW adds to the row."""
        assets = taps_of(self.site).assets
        taps_by_asset: dict[str, list[int]] = {}
        for tap, asset in enumerate(assets):
            taps_by_asset.setdefault(asset, []).append(tap)
        entries = [(0, tap, 1.0) for tap in range(len(assets))]
        for row, point in enumerate(self.points[1:], 1):
            whole = {tap: weight for asset, weight in (point.weights or {}).items() for tap in taps_by_asset[asset]}
            entries += [(row, tap, weight * point.units_per_kw) for tap, weight in (whole | {**point.taps}).items()]
        rows, taps, weights = np.array(entries, dtype=float).reshape(-1, 3).T
        return scipy.sparse.csc_array((weights, (rows.astype(int), taps.astype(int))), (len(self.points), len(assets)))

    @cached_property
    def balanced_at_connection(self) -> Floats:
        """By row: what one kW adds that is on no circuit."""
        weights = [point.units_per_kw * point.balanced_weight * (point.name == CONNECTION) for point in self.points]
        return np.array(weights)

    def sockets(self, plugs: Iterable[Plug]) -> Ints:
        sockets = sockets_of(self.site)
        return np.array([sockets.number(*plug) for plug in plugs], dtype=np.intp)

    def through(self, sockets: Ints, kw: Floats) -> Floats:
        """By row: what flows through it if the devices at these sockets draw `kw`."""
        tap_kw = np.bincount(taps_of(self.site).of_socket[sockets], kw, self.by_tap.shape[1])
        return np.asarray(self.by_tap @ tap_kw)

    def wired(self, plugs: Iterable[Plug]) -> Wired:
        return Wired(self, self.sockets(plugs))


@dataclass(frozen=True, eq=False)
class Wired:
    """Some devices of a site. Keep it until one comes or goes, and then ask its `rows` for another."""

    rows: Rows
    sockets: Ints
    """By device."""

    @classmethod
    def of(cls, site: Site, known: KnownSeries, plugs: Iterable[Plug]) -> Wired:
        return Rows.of(site, known).wired(plugs)

    @property
    def points(self) -> Sequence[MeteredPoint]:
        return self.rows.points

    @cached_property
    def weights(self) -> scipy.sparse.csr_array:
        """By row and device: what one kW of the device adds to the row. None is negative."""
        return self.rows.by_tap[:, taps_of(self.rows.site).of_socket[self.sockets]].tocsr()

    @cached_property
    def connectors(self) -> Connectors:
        return sockets_of(self.rows.site).connectors[self.sockets]


def plugs_of(fleet: str, sessions: Sessions) -> list[Plug]:
    phases = [None if np.isnan(count) else int(count) for count in sessions.phases]
    return [Plug(fleet, charger, count) for charger, count in zip(sessions.charger, phases, strict=True)]
