"""A site's import in each step of a day, as far as it can have set a peak.

The sources, from the most trusted to the least: a metered settlement, the grid's readings in states, set-points, and
plans. A value that the connection cannot carry does not count. A step of which nothing is known is NaN.
"""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..models.control.screening import can_be_a_peak
from ..models.core.arrays import Floats
from ..models.core.schema.sources import TimeOfUse
from ..models.core.timeline import Timeline, local, to_seconds
from ..models.core.tolerances import SAME_INSTANT_SECONDS
from ..models.core.trace import Trace
from .metering import GridReading, metered
from .published import Published, plan_path, settlement_path
from .store import read_table

if TYPE_CHECKING:
    from .history import History

_SHORTEST_PERIOD_SECONDS = 1
"""Set-points count towards a peak only over a period longer than this. Runs are timed to the whole second."""


@dataclass(frozen=True, eq=False)
class DailyImport:
    """Up to an instant."""

    history: History
    instant: float
    grid_kw: float | None = None
    """The mean import since the last run, if that has been measured."""
    _by_day: dict[tuple[dt.date, bool], Floats] = field(default_factory=dict)

    @cached_property
    def today(self) -> dt.date:
        return local(self.instant, self.history.site.timezone).date()

    def steps(self, day: dt.date) -> Timeline:
        return Timeline.of_day(day, self.history.site.timezone, self.history.site.step_minutes)

    def by_step_kw(self, day: dt.date, *, peak_only: bool = False) -> Floats:
        """With `peak_only`, a whole day may come as level at its highest step, which is much quicker to read."""
        if (day, peak_only) not in self._by_day:
            self._by_day[day, peak_only] = self._read(day, peak_only)
        return self._by_day[day, peak_only]

    def is_settled(self, day: dt.date) -> bool:
        """Whether it was settled by its meter."""
        return day < self.today and bool((settled := self.history.settled(day)) and settled.metered)

    def step_kwh(self) -> float | None:
        """What was imported since the running step began, if any run has covered that."""
        runs, measured_kw = self._runs(self.today), self._if_possible(self.grid_kw)
        return metered(runs, self.steps(self.today), self.instant, measured_kw).step_kwh

    def window_kwh(self, minutes: int) -> float | None:
        """What was imported in the running window before the running step. A step with no run counts as planned."""
        steps = self.steps(self.today)
        begins = steps.clock_edge(self.instant, minutes)
        over = (steps.edges[:-1] >= begins) & (steps.edges[1:] <= self.instant)
        if not over.any():
            return None
        import_kw = self.by_step_kw(self.today)[over]
        if np.isnan(import_kw).any():
            import_kw = np.where(np.isnan(import_kw), self._scheduled_kw(steps, begins, self.instant)[over], import_kw)
        return None if np.isnan(import_kw).any() else float(np.maximum(import_kw, 0.0) @ steps.hours[over])

    @cached_property
    def limit_kw(self) -> float:
        """The connection's highest import limit. One that comes from a file is taken as the store has it."""
        history, limit = self.history, self.history.site.grid.import_limit_kw
        if isinstance(limit, float):
            return limit
        if isinstance(limit, TimeOfUse):
            return max(*limit.time_of_use.values(), *(limit.weekend or {}).values(), 0.0)
        for day in (self.today, self.today - dt.timedelta(1)):
            paths = [*history.plan_paths(day, self.instant), *history.run_paths(day, self.instant)[:1]]
            if plans := [plan for path in paths if (plan := history.open(path))]:
                return max(float(plan.problem.known.grid.import_limit_kw.max()) for plan in plans)
        return np.inf

    def _read(self, day: dt.date, peak_only: bool) -> Floats:
        history, steps = self.history, self.steps(day)
        if self.is_settled(day) and (settled := history.settled(day)):
            if peak_only and can_be_a_peak(settled.peak_kw, self.limit_kw):
                return np.full(len(steps), settled.peak_kw)
            path = settlement_path(history.store, history.owner, day)
            if (outcome_kw := self._table_kw(path, "outcome", steps)) is not None:
                return np.array([kw if can_be_a_peak(kw, self.limit_kw) else np.nan for kw in outcome_kw])
        if (runs := self._runs(day)) or day == self.today:
            return self._of_runs(runs, steps)
        if not (planned := history.planned(day)):
            return np.full(len(steps), np.nan)
        if peak_only:
            return np.full(len(steps), planned.peak_kw)
        planned_kw = self._table_kw(plan_path(history.store, history.owner, day), "schedule", steps)
        return np.full(len(steps), np.nan) if planned_kw is None else planned_kw

    def _of_runs(self, runs: list[GridReading], steps: Timeline) -> Floats:
        until = min(self.instant, steps.end)
        measured_kw = self._if_possible(self.grid_kw) if steps.day == self.today else None
        scheduled_kw = self._scheduled_kw(steps, runs[-1].until if runs else steps.start, until)
        import_kw = np.fmax(metered(runs, steps, until, measured_kw).by_step_kw, scheduled_kw)
        # The day's first reading is a mean over an unknown period. It is taken for the last step that was over then.
        first_time, first_kw = (runs[0].time, runs[0].measured_kw) if runs else (until, measured_kw)
        if first_kw is not None and (step := steps.step_at(first_time) - 1) >= 0:
            import_kw[step] = first_kw
        return np.where(steps.edges[1:] <= until, import_kw, np.nan)

    def _runs(self, day: dt.date) -> list[GridReading]:
        runs = self.history.readings(day, self.instant)
        return [replace(run, measured_kw=self._if_possible(run.measured_kw)) for run in runs]

    def _if_possible(self, grid_kw: float | None) -> float | None:
        """A reading of the import, or None if it cannot count as a peak on this connection."""
        return grid_kw if grid_kw is not None and can_be_a_peak(grid_kw, self.limit_kw) else None

    def _scheduled_kw(self, steps: Timeline, start: float, end: float) -> Floats:
        """In each step that a period touches: the highest import that the set-points or plans in force asked for."""
        import_kw = np.full(len(steps), np.nan)
        if start >= end - _SHORTEST_PERIOD_SECONDS:
            return import_kw
        for stretch in self.history.stretches(start, end - SAME_INSTANT_SECONDS):
            if stretch.plan:
                schedule = stretch.plan.schedule
                inner = steps.edges[(steps.edges > stretch.start) & (steps.edges < stretch.end)]
                parts = steps.with_edges(np.concatenate([[stretch.start], inner, [stretch.end]]))
                touched = steps.step_at(stretch.start) + np.arange(len(parts))
                asked_kw = schedule.timeline.resample(schedule.power_kw["grid"], parts)
                import_kw[touched] = np.fmax(import_kw[touched], asked_kw)
        return import_kw

    def _table_kw(self, path: Path, name: str, steps: Timeline) -> Floats | None:
        """The grid's power in a table of a plan or a settlement, whose steps may be those of an earlier site file."""

        def grid_kw(published: Published) -> Floats:
            table = read_table(published.intact_tables()[name].path)
            rows = table[(table["site"] == self.history.site.name) & (table["asset"] == "grid")]
            begins = to_seconds(rows["time"])
            ends = np.append(begins[1:], max(steps.end, begins[-1] + 1))
            return Trace(begins, ends, rows["power_kw"].to_numpy(dtype=float)).mean(steps.edges[:-1], steps.edges[1:])

        return self.history.read(path, grid_kw)
