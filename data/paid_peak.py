"""The billing month's highest import so far, as the store knows it.

The sources, from the most trusted to the least: the meter's peak register as a state gave it, a metered settlement,
the grid's readings in states, set-points, and plans. A value that is left over from last month does not count, nor
does one that the connection cannot carry.
"""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..models.control.screening import can_be_a_peak, is_possible
from ..models.core.billing_periods import BillingPeriod
from ..models.core.schema.sources import TimeOfUse
from ..models.core.timeline import HOUR, Timeline, local, midnight
from ..models.core.tolerances import SAME_INSTANT_SECONDS
from .metering import GridReading, metered
from .published import Published, settlement_path
from .store import read_table

if TYPE_CHECKING:
    from .history import History

_DAY = dt.timedelta(1)
_DAYS_BACK = 31
"""How far before a month its predecessor's last register reading and last plan are looked for."""
_LATE_RESET_HOURS = 1.0
"""With no earlier reading to compare with, a register that is read this early in a month may not have been reset."""
_SHORTEST_PERIOD_SECONDS = 1
"""Set-points count towards the peak only over a period longer than this. Runs are timed to the whole second."""


@dataclass(frozen=True, eq=False)
class PaidPeak:
    """The peak of the month of `day`, up to an instant within that day or at its end."""

    history: History
    day: dt.date
    instant: float

    @cached_property
    def given_kw(self) -> float | None:
        """The site file's value, unless it is left over from an earlier month."""
        given_kw = self.history.site.grid.peak_so_far_kw
        return None if self.instant <= self._month_begins or given_kw == self._left_in_file_kw else given_kw

    def highest_kw(self, grid_kw: float | None = None) -> float:
        """The month's peak so far. `grid_kw` is the mean import since the last run, if that has been measured."""
        peak_kw = 0.0
        for day in reversed(self._days_so_far):
            on_day_kw, covers_month = self._peak_on(day, grid_kw if day == self.day else None)
            peak_kw = max(peak_kw, on_day_kw)
            if covers_month:
                return peak_kw
            if self.given_kw is not None and self.day > self._first_day:
                return max(peak_kw, self.given_kw)
        return peak_kw

    def step_kwh(self, grid_kw: float | None) -> float | None:
        """What was imported since the running step began, if any run has covered that."""
        runs = self._readings(self.day)
        return metered(runs, self._steps(self.day), self.instant, self._if_possible(grid_kw)).step_kwh

    def is_last_months(self, register_kw: float, time: float) -> bool:
        """Whether a register still shows what it did when the month began. Many are reset hours or days late."""
        earlier = (run for run in self._registers_this_month() if run.time < time)
        first = next(earlier, None)
        first_kw, first_time = (first.peak_kw or 0.0, first.time) if first else (register_kw, time)
        if register_kw != first_kw or not register_kw:
            return False
        seconds_into_month = first_time - self._month_begins
        last_months_kw = self._last_register_kw
        no_step_is_over = seconds_into_month < 60 * self.history.site.step_minutes
        is_early = seconds_into_month <= _LATE_RESET_HOURS * HOUR and (
            last_months_kw is None or first_kw >= last_months_kw
        )
        began_unreset = no_step_is_over or is_early or first_kw == last_months_kw
        return began_unreset and all(run.peak_kw == first_kw for run in earlier)

    @property
    def _first_day(self) -> dt.date:
        return BillingPeriod.of(self.day, self.history.site.grid.billing_day).first

    @property
    def _days_so_far(self) -> list[dt.date]:
        return [self._first_day + number * _DAY for number in range((self.day - self._first_day).days + 1)]

    @cached_property
    def _month_begins(self) -> float:
        return midnight(self._first_day, self.history.site.timezone)

    @cached_property
    def _left_in_file_kw(self) -> float | None:
        """What the site file said in the last plan that was made before the month began."""
        for days_back in range(_DAYS_BACK + 1):
            if planned := self.history.planned(self._first_day - days_back * _DAY):
                return planned.peak_so_far_kw
        return None

    @cached_property
    def _last_register_kw(self) -> float | None:
        """The last register reading on the last day with intraday runs before the month began."""
        for days_back in range(1, _DAYS_BACK + 1):
            if runs := self.history.readings(self._first_day - days_back * _DAY, self._month_begins):
                return next((run.peak_kw for run in reversed(runs) if run.peak_kw is not None), None)
        return None

    def _registers_this_month(self) -> Iterator[GridReading]:
        for day in self._days_so_far:
            runs = self.history.readings(day, self.instant)
            yield from (run for run in runs if run.peak_kw is not None)

    def _peak_on(self, day: dt.date, grid_kw: float | None) -> tuple[float, bool]:
        """A day's peak, and whether it holds a reading of the register, which covers the earlier days too."""
        history = self.history
        grid_kw = self._if_possible(grid_kw)
        start, end = (midnight(date, history.site.timezone) for date in (day, day + _DAY))
        until = min(self.instant, end)
        planned = history.planned(day)
        runs = self._readings(day)
        register = next((run for run in reversed(runs) if run.peak_kw is not None), None)
        if register and self.is_last_months(register.peak_kw or 0.0, register.time):
            register = None
        peaks_kw: list[float | None] = []
        if register:
            peaks_kw.append(register.peak_kw)
        elif planned and planned.peak_so_far_kw != self._left_in_file_kw:
            peaks_kw.append(planned.peak_so_far_kw)
        settled_kw = self._settled_kw(day) if until == end else None
        if settled_kw is not None:
            peaks_kw.append(settled_kw)
        elif runs:
            since = register.time if register else -np.inf
            peaks_kw.append(metered(runs, self._steps(day), until, grid_kw, since).peak_kw)
            peaks_kw.append(self._scheduled_peak_kw(runs[-1].until, until))
        elif until != end:
            peaks_kw.append(self._scheduled_peak_kw(start, until))
        elif planned:
            peaks_kw.append(planned.peak_kw)
        # The day's first reading is a mean over an unknown period. Within the first step, it belongs to the day before.
        first_time, first_kw = (runs[0].time, runs[0].measured_kw) if runs else (until, grid_kw)
        if not register and settled_kw is None and first_time >= start + 60 * history.site.step_minutes:
            peaks_kw.append(first_kw)
        return max([0.0, *(kw or 0.0 for kw in peaks_kw)]), register is not None

    def _readings(self, day: dt.date) -> list[GridReading]:
        """The day's grid readings, without the values that the connection cannot carry."""
        runs = self.history.readings(day, self.instant)
        limit_kw = self._limit_kw if runs else np.inf
        return [
            replace(
                run,
                measured_kw=run.measured_kw if can_be_a_peak(run.measured_kw or 0.0, limit_kw) else None,
                peak_kw=run.peak_kw if is_possible(run.peak_kw or 0.0, limit_kw) else None,
            )
            for run in runs
        ]

    def _if_possible(self, grid_kw: float | None) -> float | None:
        """A reading of the import, or None if it cannot count as a peak on this connection."""
        return grid_kw if grid_kw is not None and can_be_a_peak(grid_kw, self._limit_kw) else None

    def _settled_kw(self, day: dt.date) -> float | None:
        """The peak of a day that was settled by its meter, without any spike that the connection cannot carry."""
        history = self.history
        settled = history.settled(day)
        if not settled or not settled.metered:
            return None
        limit_kw = self._limit_kw
        if can_be_a_peak(settled.peak_kw, limit_kw):
            return settled.peak_kw

        def highest_possible_kw(settlement: Published) -> float:
            outcome = read_table(settlement.intact_tables()["outcome"].path)
            grid_kw = outcome["power_kw"][(outcome["site"] == history.site.name) & (outcome["asset"] == "grid")]
            return float(max((kw for kw in grid_kw if can_be_a_peak(kw, limit_kw)), default=0.0))

        return history.read(settlement_path(history.store, history.owner, day), highest_possible_kw)

    @cached_property
    def _limit_kw(self) -> float:
        """The connection's highest import limit. One that comes from a file is taken as the store has it."""
        limit = self.history.site.grid.import_limit_kw
        if isinstance(limit, float):
            return limit
        if isinstance(limit, TimeOfUse):
            return max(*limit.time_of_use.values(), *(limit.weekend or {}).values(), 0.0)
        paths = [*self.history.plan_paths(self.day, self.instant), *self.history.run_paths(self.day, self.instant)[:1]]
        plans = filter(None, map(self.history.open, paths))
        return max((float(plan.problem.known.grid.import_limit_kw.max()) for plan in plans), default=np.inf)

    def _steps(self, day: dt.date) -> Timeline:
        return Timeline.of_day(day, self.history.site.timezone, self.history.site.step_minutes)

    def _scheduled_peak_kw(self, start: float, end: float) -> float:
        """The highest import that the set-points or plans in force asked for in a period."""
        peak_kw = 0.0
        if start >= end - _SHORTEST_PERIOD_SECONDS:
            return peak_kw
        for stretch in self.history.stretches(start, end - SAME_INSTANT_SECONDS):
            if stretch.plan:
                schedule = stretch.plan.schedule
                edges = schedule.timeline.edges
                in_stretch = (edges[1:] > stretch.start) & (edges[:-1] < stretch.end)
                peak_kw = float(schedule.power_kw["grid"][in_stretch].max(initial=peak_kw))
        return peak_kw


def paid_peak_kw(history: History, day: dt.date, instant: float, grid_kw: float | None = None) -> float:
    """The month's peak so far. It is zero at the end of a month's last day, since the next month begins then."""
    if local(instant, history.site.timezone).date() > BillingPeriod.of(day, history.site.grid.billing_day).last:
        return 0.0
    return PaidPeak(history, day, instant).highest_kw(grid_kw)
