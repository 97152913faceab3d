"""How heavily a schedule loads each circuit, and which circuit kept a vehicle or a load short."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..assets.fleet.connectors import sockets_of
from ..core.arrays import Floats, Ints
from ..core.commitments import moved
from ..core.problem import Problem
from ..core.schedule import Schedule
from ..core.shortfall import Shortfall
from ..core.tolerances import AUDIT_TOLERANCE, TINY_DIVISOR
from .circuits import taps_of, vehicle_taps
from .wiring import Rows

_FULL_SHARE = 0.95
"""Of a limit. Whole steps of current leave a little room on a circuit that can take no more."""


@dataclass(frozen=True)
class HighestLoad:
    circuit: str
    phase: str
    """Empty where it is a limit in kW that is nearest to being reached."""
    value: float
    limit: float
    """With `value`, in amperes if it has a phase and otherwise in kW. Both are negative for feed-in."""
    share: float
    time: float


@dataclass(frozen=True, eq=False)
class Loading:
    problem: Problem
    schedule: Schedule

    @cached_property
    def _rows(self) -> Rows:
        return Rows.of_circuits(self.problem.site, self.problem.known)

    @cached_property
    def _taps(self) -> dict[str, Ints]:
        """By fleet and vehicle."""
        vehicles = self.schedule.vehicles.items()
        return {name: vehicle_taps(self.problem.site, name, charging.sessions) for name, charging in vehicles}

    @cached_property
    def _through(self) -> Floats:
        """By step and row."""
        power_kw = self.schedule.power_kw
        tap_kw = np.zeros((self._rows.by_tap.shape[1], len(self.schedule.timeline)))
        for name in (asset.name for asset in self.problem.site.assets):
            if charging := self.schedule.vehicles.get(name):
                np.add.at(tap_kw, (self._taps[name][charging.vehicle], charging.step), charging.power_kw)
            else:
                tap_kw[self._tap_of(name)] += power_kw[name] + power_kw.get(moved(name), 0.0)
        return np.asarray(self._rows.by_tap @ tap_kw).T

    @cached_property
    def _limit(self) -> Floats:
        """By step and row: in the direction of the flow."""
        steps = len(self.schedule.timeline)
        return np.where(self._through < 0, self._rows.lowest[:steps], self._rows.highest[:steps])

    def highest(self) -> dict[str, HighestLoad]:
        """By circuit that has a limit, and for the connection: where and when it comes nearest to one."""
        noise = AUDIT_TOLERANCE * self._rows.units_per_kw
        share = np.abs(self._through) * (np.abs(self._through) > noise) / np.maximum(np.abs(self._limit), TINY_DIVISOR)
        share = np.where(np.isinf(self._limit), -1.0, share.round(6))
        loads = {}
        for row in np.argsort(share.max(axis=0), kind="stable"):
            point, step = self._rows.points[row], int(share[:, row].argmax())
            at = self._through[step, row], self._limit[step, row], share[step, row], self.schedule.timeline.edges[step]
            loads[point.name] = HighestLoad(point.name, point.phase, *map(float, at))
        return loads

    def with_causes(self, shortfalls: Sequence[Shortfall]) -> list[Shortfall]:
        """Each with the circuit on its way to the grid that was full for longest while it waited."""
        timeline, by_tap = self.schedule.timeline, self._rows.by_tap
        highest = self._rows.highest[: len(timeline)]
        full_hours = timeline.hours[:, None] * (self._through >= _FULL_SHARE * highest)
        fleets = self.schedule.vehicles.items()
        rows = {
            (name, session): row for name, charging in fleets for row, session in enumerate(charging.sessions.session)
        }
        assets = {asset.name for asset in self.problem.site.assets}

        def with_cause(shortfall: Shortfall) -> Shortfall:
            name = shortfall.asset
            if name not in assets or shortfall.declined:
                return shortfall
            tap = self._taps[name][rows[name, shortfall.session]] if shortfall.session else self._tap_of(name)
            innermost_first = np.sort(by_tap.indices[by_tap.indptr[tap] : by_tap.indptr[tap + 1]])[::-1]
            waits = (timeline.edges[1:] > shortfall.start) & (timeline.edges[:-1] < shortfall.end)
            hours = waits @ full_hours[:, innermost_first]
            if not hours.any():
                return shortfall
            point = self._rows.points[innermost_first[hours.argmax()]]
            return replace(shortfall, circuit=point.name)

        return list(map(with_cause, shortfalls))

    def _tap_of(self, asset: str) -> int:
        site = self.problem.site
        return int(taps_of(site).of_socket[sockets_of(site).number(asset)])
