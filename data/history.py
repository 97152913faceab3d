"""What the store knows about a site's state. Measurements outrank set-points, and those outrank plans."""

import datetime as dt
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ..models.carry import state_at
from ..models.control.step_so_far import StepSoFar
from ..models.measured_state import fitted_to
from ..models.problem import Start
from ..models.results import SitePlan
from ..models.roll_forward import Stretch, in_force, rolled
from ..models.schema.site import Site
from ..models.timeline import Timeline, local, midnight
from .metering import Reading, metered
from .published import DAMAGE, Published, control_paths, plan_path, replan_path, settlement_path
from .store import Store

T = TypeVar("T")
_DAY = dt.timedelta(1)


@dataclass
class History:
    """Whatever is damaged is left out, with a warning."""

    store: Store
    owner: str
    site: Site
    warnings: list[str] = field(default_factory=list)
    _plans: dict[Path, SitePlan | None] = field(default_factory=dict)
    _runs: dict[Path, Reading | None] = field(default_factory=dict)

    def plan(self, day: dt.date) -> SitePlan | None:
        return self.open(plan_path(self.store, self.owner, day))

    def plan_paths(self, day: dt.date, instant: float) -> list[Path]:
        """The day-ahead plan, and then the replan of it that had been made by `instant`."""
        plan, replan = plan_path(self.store, self.owner, day), replan_path(self.store, self.owner, self.site.name, day)
        revises = self._read(replan, lambda one: one.document["revises"])
        revised = (
            self.open(replan) if revises and revises == self._read(plan, lambda one: one.document["folder"]) else None
        )
        return [plan] * bool(self.open(plan)) + [replan] * bool(revised and revised.schedule.timeline.start <= instant)

    def run_paths(self, day: dt.date, before: float) -> list[Path]:
        return control_paths(self.store, self.owner, self.site.name, day, before)

    def last_run(self, day: dt.date, before: float) -> SitePlan | None:
        return next(filter(None, map(self.open, reversed(self.run_paths(day, before)))), None)

    def last_measured(self, day: dt.date, before: float) -> float:
        """The time of the newest state that the last run knew of."""
        for path in reversed(self.run_paths(day - _DAY, before) + self.run_paths(day, before)):
            if time := self._read(path, lambda run: run.document["measured_at"]):
                return dt.datetime.fromisoformat(time).timestamp()
        return -np.inf

    def position_kw(self, day: dt.date) -> list[float] | None:
        """From plan.json itself, so that it outlives a damaged table."""
        position: list[float] | None = self._facts(plan_path(self.store, self.owner, day)).get("position_kw")
        return position

    def stretches(self, start: float, end: float) -> list[Stretch]:
        """What the site was told to do in a period of a day or less."""
        plans: list[SitePlan | None] = []
        for day in sorted({local(at, self.site.timezone).date() for at in (start, end)}):
            earlier = len(self.run_paths(day, start))
            plans += map(self.open, [*self.plan_paths(day, end), *self.run_paths(day, end)[max(earlier - 1, 0) :]])
        return in_force([plan for plan in plans if plan], start, end)

    def state_at(self, instant: float, day: dt.date, grid_kw: float | None = None) -> Start | None:
        """The best estimate for an instant within `day` or at its end. None if the store has nothing to go by.

        `grid_kw` is the mean import since the last run, if that has been measured.
        """
        since, plans = midnight(day, self.site.timezone), [*filter(None, map(self.open, self.plan_paths(day, instant)))]
        if run := self.last_run(day, instant):
            since = min(instant, run.schedule.timeline.end)
            known = state_at(run.problem, run.schedule, since)
        elif self.last_run(day - _DAY, since) and (left := self.state_at(since, day - _DAY)):
            # The plan was made hours before its day, so the night's last run knows better how that began.
            known = left
        elif plans:
            known = plans[0].problem.start
        else:
            return None
        state = rolled(self.site, known, in_force(plans, since, instant))
        vehicles = {name: own[own.departure > instant] for name, own in state.vehicles.items()}
        return replace(fitted_to(self.site, state), vehicles=vehicles, peak_kw=self.peak_kw(instant, day, grid_kw))

    def step_so_far(self, instant: float, day: dt.date, grid_kw: float | None = None) -> StepSoFar:
        steps, run = self._steps(day), self.last_run(day, instant)
        kwh = metered(self._readings(day, instant), steps, instant, grid_kw).step_kwh
        if not run or run.schedule.timeline.start < steps.edges[steps.step_at(instant)]:
            return StepSoFar(kwh=kwh)
        start = run.problem.start
        outputs = {name: unit.kw for name, unit in start.generators.items() if unit.on and unit.kw is not None}
        return StepSoFar(kwh=kwh, import_before_kw=start.import_kw, output_before_kw=outputs)

    def start_of(self, day: dt.date) -> Start:
        """What the day before leaves, or else what the site file says."""
        begins = midnight(day, self.site.timezone)
        start = self.state_at(begins, day - _DAY)
        start = start or replace(Start.of(self.site), peak_kw=self.peak_kw(begins, day - _DAY))
        given = self.site.grid.peak_so_far_kw
        return start if given is None else replace(start, peak_kw=given)

    def peak_kw(self, instant: float, day: dt.date, grid_kw: float | None = None) -> float:
        """The month's highest import before an instant within `day` or at its end."""
        if local(instant, self.site.timezone).month != day.month:
            return 0.0
        peak, given = 0.0, self.site.grid.peak_so_far_kw
        for number in range(day.day, 0, -1):
            own, is_of_month = self._peak_on(day.replace(day=number), instant, grid_kw if number == day.day else None)
            peak = max(peak, own)
            if is_of_month:
                return peak
            if given is not None:
                return max(peak, given)
        return peak

    def _peak_on(self, day: dt.date, instant: float, grid_kw: float | None) -> tuple[float, bool]:
        """A day's peak before `instant`, and whether it holds a reading of the month's, which covers earlier days."""
        start, end = (midnight(one, self.site.timezone) for one in (day, day + _DAY))
        until, planned = min(instant, end), self._facts(plan_path(self.store, self.owner, day))
        runs = self._readings(day, until)
        read = next((number for number in reversed(range(len(runs))) if runs[number].peak_kw is not None), None)
        peaks = [planned.get("peak_so_far_kw") if read is None else runs[read].peak_kw]
        settled = self._facts(settlement_path(self.store, self.owner, day)) if until == end else {}
        if settled.get("metered"):
            peaks.append(settled["peak_kw"])
        elif runs:
            since = -np.inf if read is None else runs[read].time
            peaks.append(metered(runs, self._steps(day), until, grid_kw, since).peak_kw)
            peaks.append(self._told_peak_kw(runs[-1].until, until))
        else:
            peaks.append(planned.get("peak_kw") if until == end else self._told_peak_kw(start, until))
        # The day's first reading is of no known period. In its first step, it is of the day before.
        first_time, first_kw = (runs[0].time, runs[0].measured_kw) if runs else (until, grid_kw)
        if read is None and not settled.get("metered") and first_time >= start + 60 * self.site.step_minutes:
            peaks.append(first_kw)
        return max(0.0, *(kw or 0.0 for kw in peaks)), read is not None

    def _readings(self, day: dt.date, before: float) -> list[Reading]:
        paths = self.run_paths(day, before)
        self._runs |= {path: self._read(path, Reading.of) for path in paths if path not in self._runs}
        return [run for path in paths if (run := self._runs[path])]

    def _steps(self, day: dt.date) -> Timeline:
        return Timeline.of_day(day, self.site.timezone, self.site.step_minutes)

    def _told_peak_kw(self, start: float, end: float) -> float:
        peak = 0.0
        for stretch in self.stretches(start, end - 1e-3) if start < end - 1 else ():
            if stretch.plan:
                edges, kw = stretch.plan.schedule.timeline.edges, stretch.plan.schedule.power_kw["grid"]
                peak = float(kw[(edges[1:] > stretch.start) & (edges[:-1] < stretch.end)].max(initial=peak))
        return peak

    def open(self, path: Path) -> SitePlan | None:
        if path not in self._plans:
            self._plans[path] = self._read(path, lambda one: one.site_plan(self.site.name))
        return self._plans[path]

    def _facts(self, path: Path) -> Mapping[str, Any]:
        return self._read(path, lambda one: dict(one.document["sites"].get(self.site.name, {}))) or {}

    def _read(self, path: Path, take: Callable[[Published], T]) -> T | None:
        try:
            return take(Published.read(path)) if path.exists() else None
        except (*DAMAGE, AttributeError) as error:
            if (warning := f"{path} cannot be used ({error}), so this run goes without it.") not in self.warnings:
                self.warnings.append(warning)
            return None
