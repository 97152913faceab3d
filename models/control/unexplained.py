"""How much of the grid's reading no asset can account for."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..assets.answers import Role
from ..assets.files import readings_of
from ..assets.fleet.keys import Fleet
from ..assets.registry import AnyKind, with_kinds
from ..core.problem import Problem
from ..core.schema.asset import Asset
from ..core.schema.state import State
from ..core.timeline import HOUR
from .intake import Intake
from .last_run import LastRun

_LONGEST_GAP_HOURS = 2.0
"""A mean import over a longer time says too little about the present."""
_LOSSES = 0.15
"""A battery's power at its terminals may differ by this share from what its state of charge shows."""
_LATE_SECONDS = 60
"""A run may start this late without a step having gone by uncontrolled."""
_BRIEF_SECONDS = 300
"""Runs are this close after a vehicle has plugged in."""
_BRIEF_MISMATCH = 0.05
"""Of all that the assets draw and give. Over so brief a time, meters that are not read together differ by as much."""
_OBEYING_SECONDS = 60
"""A device may go on as before for this long after a new set-point."""


class Balance:
    """The least and the most that each asset can have drawn, on average, since the last run."""

    def __init__(self, day: Problem, state: State, last: LastRun | None, intakes: tuple[Intake, ...]) -> None:
        self.day, self.state, self.last = day, state, last
        self.now = state.time.timestamp()
        self.since = last.plan.schedule.timeline.start if last else self.now - 60 * day.site.step_minutes
        self.most_kw = {
            (intake.fleet, intake.session): intake.most_kw for intake in intakes if intake.most_kw is not None
        }

    def unexplained_kw(self) -> float:
        """How far the grid's reading is above the most, or below the least, that the assets explain."""
        grid_kw = self.state.measured_kw.get("grid")
        if grid_kw is None or self.now - self.since > _LONGEST_GAP_HOURS * HOUR:
            return 0.0
        ranges_kw = list(self._ranges_kw())
        least_kw, most_kw = sum(min(kw) for kw in ranges_kw), sum(max(kw) for kw in ranges_kw)
        unexplained_kw = grid_kw - min(max(grid_kw, least_kw), most_kw)
        flowing_kw = sum(max(map(abs, kw)) for kw in ranges_kw)
        return 0.0 if self._is_brief and abs(unexplained_kw) <= _BRIEF_MISMATCH * flowing_kw else unexplained_kw

    def _ranges_kw(self) -> Iterator[list[float]]:
        site = self.day.site
        for load in site.fixed_loads:
            yield self._read_kw(load.name) or [self._forecast_kw(load.name)]
        for source in site.renewables:
            unread = self._told_kw(source.name) or [-self._forecast_kw(source.name), 0.0]
            yield [-kw for kw in self._read_kw(source.name)] or unread
        for asset, kind in with_kinds(site, Role.STORAGE, Role.GENERATION, Role.FLEXIBLE_LOAD):
            yield self._steered_kw(asset, kind)
        for fleet in site.of(Fleet):
            yield from self._vehicle_ranges_kw(fleet)

    def _read_kw(self, name: str) -> list[float]:
        """The asset's readings now and at the last run. The more they differ, the further out its mean may be."""
        if (now_kw := self.state.measured_kw.get(name)) is None:
            return []
        then_kw = self.last.state.measured_kw.get(name) if self.last else None
        if then_kw is None:
            return [now_kw, self._forecast_kw(name)]
        swing_kw = abs(now_kw - then_kw)
        return [max(min(now_kw, then_kw) - swing_kw, 0.0), max(now_kw, then_kw) + swing_kw]

    def _forecast_kw(self, name: str) -> float:
        timeline = self.day.timeline
        since = max(self.since, timeline.start)
        period = timeline.with_edges(np.array([since, max(self.now, since + 1)]))
        return float(timeline.resample(self.day.forecast.power_kw[name], period)[0])

    def _told_kw(self, name: str) -> list[float]:
        """After its set-point has run out, an asset may have kept it or followed the look ahead."""
        if not self.last or name not in self.last.plan.schedule.power_kw:
            return []
        return [float(kw) for kw in self.last.plan.schedule.power_kw[name][: self._steps_since]]

    @property
    def _steps_since(self) -> int:
        """How many steps of the last run's schedule have begun."""
        return max(self.last.plan.schedule.timeline.step_at(self.now - _LATE_SECONDS), 0) + 1 if self.last else 0

    def _steered_kw(self, asset: Asset, kind: AnyKind) -> list[float]:
        """What it was told, or less if its reading shows that. Otherwise the difference would pass for less load."""
        if not (self.last and (told_kw := self._told_kw(asset.name))):
            return self._bounds_kw(asset, kind)
        reading = readings_of(self.state, kind).get(asset.name)
        before = self.last.plan.problem.start.assets.get(asset.name)
        is_comparable = reading is not None and kind.state_type and isinstance(before, kind.state_type)
        drawn_kw = kind.drawn_since_kw(asset, reading, before, self._hours) if is_comparable else None
        if self.last.was_guarded and kind.role is Role.STORAGE:
            if drawn_kw is None:
                return self._bounds_kw(asset, kind)
            return [*told_kw, drawn_kw * (1 - _LOSSES), drawn_kw * (1 + _LOSSES)]
        if drawn_kw is None:
            return told_kw
        if drawn_kw > max(told_kw) and kind.role is Role.STORAGE:
            drawn_kw = min(drawn_kw, self._if_late_kw(max(told_kw), max(self._bounds_kw(asset, kind))))
            return [*told_kw, drawn_kw]
        return [*told_kw, min(*told_kw, drawn_kw)]

    def _if_late_kw(self, told_kw: float, rating_kw: float) -> float:
        """The most that a device has drawn on average, if it obeyed late."""
        return told_kw + (rating_kw - told_kw) * min(_OBEYING_SECONDS / HOUR / self._hours, 1.0)

    @property
    def _is_brief(self) -> bool:
        return self.now - self.since <= _BRIEF_SECONDS

    def _bounds_kw(self, asset: Asset, kind: AnyKind) -> list[float]:
        bounds = kind.bounds(asset, self.day, {}, priced=False)
        return [float(np.min(bounds.least_kw)), float(np.max(bounds.most_kw))]

    @property
    def _hours(self) -> float:
        return (self.now - self.since) / HOUR

    def _vehicle_ranges_kw(self, fleet: Fleet) -> Iterator[list[float]]:
        listed = {vehicle.session: vehicle for vehicle in self.state.vehicles or () if vehicle.fleet == fleet.name}
        charging = self.last.plan.schedule.vehicles.get(fleet.name) if self.last else None
        if self.state.vehicles is None or charging is None:
            count = len(listed) if self.state.vehicles is not None else len(self.day.forecast.sessions[fleet.name])
            told_kw = self._told_kw(fleet.name) or [-fleet.discharge_kw * count, fleet.charger_kw * count]
            yield [*told_kw, 0.0]
            return
        sessions, is_past = charging.sessions, charging.step < self._steps_since
        told_by_row: dict[int, list[float]] = {}
        for row, kw in zip(charging.vehicle[is_past].tolist(), charging.power_kw[is_past].tolist(), strict=True):
            told_by_row.setdefault(row, []).append(kw)
        for row, told_kw in told_by_row.items():
            reading = listed.pop(sessions.session[row], None)
            gained_kwh = None
            if reading and reading.delivered_kwh is not None:
                gained_kwh = reading.delivered_kwh - sessions.delivered_kwh[row]
            elif reading and reading.remaining_kwh is not None:
                gained_kwh = sessions.energy_kwh[row] - reading.remaining_kwh
            yield self._drawn_kw(fleet, told_kw, gained_kwh, self.most_kw.get((fleet.name, sessions.session[row])) == 0)
        for vehicle in listed.values():
            plugged_hours = (self.now - vehicle.arrival.timestamp()) / HOUR if vehicle.arrival else 0.0
            yield [0.0, fleet.charger_kw * min(max(plugged_hours / self._hours, 0.0), 1.0)]

    def _drawn_kw(self, fleet: Fleet, told_kw: list[float], gained_kwh: float | None, has_stopped: bool) -> list[float]:
        """What a vehicle draws beyond its offer is not ours to steer, so it is left to count as load."""
        is_guarded = bool(self.last and self.last.was_guarded)
        if has_stopped and gained_kwh is not None and gained_kwh <= 0:
            return [0.0]
        # One that has left, or whose charger has not reported since, may have drawn all or nothing.
        if gained_kwh is None or gained_kwh <= 0:
            return [*told_kw, 0.0, fleet.charger_kw * (is_guarded and gained_kwh is None)]
        drawn_kw = gained_kwh / fleet.charge_efficiency / self._hours
        # Over a whole step, a minute for each vehicle would hide a part of what one that never obeys draws.
        most_kw = self._if_late_kw(max(told_kw), fleet.charger_kw) if self._is_brief else max(told_kw)
        return [drawn_kw if is_guarded else min(drawn_kw, most_kw)]
