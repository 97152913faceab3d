"""What the site file and the meter's registers have said of a demand charge's peak in one billing period.

A value that is left over from the period before does not count, nor does one that the connection cannot carry.
"""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from ..models.control.measured_state import stated_peaks
from ..models.control.screening import is_possible
from ..models.core.billing_periods import BillingPeriod
from ..models.core.schema.demand_charges import DemandCharge, Peaks
from ..models.core.timeline import HOUR, midnight
from .daily_import import DailyImport
from .documents import PlannedSite
from .metering import GridReading

if TYPE_CHECKING:
    from .history import History

_DAY = dt.timedelta(1)
_DAYS_BACK = 31
"""How far before a period its predecessor's last register reading and last plan are looked for."""
_LATE_RESET_HOURS = 1.0
"""With no earlier reading to compare with, a register that is read this early in a period may not have been reset."""


@dataclass(frozen=True, eq=False)
class StatedPeaks:
    imports: DailyImport
    charge: DemandCharge
    period: BillingPeriod

    @property
    def in_site_file_kw(self) -> float | None:
        """The site file's peak so far, be it of this period or not."""
        grid = self._history.site.grid
        return self._own_or_shorthand(self.charge.so_far_kw, grid.peak_so_far_kw)

    @property
    def given_kw(self) -> float | None:
        """The site file's peak so far, unless it is left over from an earlier period."""
        in_file_kw = self.in_site_file_kw
        if in_file_kw is None or self.imports.today == self.period.first or in_file_kw == self._left_in_file_kw:
            return None
        return in_file_kw

    def remembered_kw(self, day: dt.date) -> float | None:
        """What the site file said when a day was planned, unless that was left over from an earlier period."""
        planned = self._history.planned(day)
        planned_kw = self._in_plan_kw(planned) if planned else None
        return None if planned_kw is None or planned_kw == self._left_in_file_kw else planned_kw

    def last_register(self, day: dt.date) -> tuple[float, Peaks] | None:
        """The day's last reading of the charge's register, with its time."""
        for run in reversed(self._history.readings(day, self.imports.instant)):
            if (peaks := self._register(run)) and is_possible(peaks.highest_kw, self.imports.limit_kw):
                return None if self.is_left_over(peaks.peak_kw(self.charge), run.time) else (run.time, peaks)
        return None

    def is_left_over(self, register_kw: float, time: float) -> bool:
        """Whether a register still shows what it did when the period began. Many are reset hours or days late."""
        earlier = self._registers_before(time)
        first_time, first_kw = next(earlier, (time, register_kw))
        if register_kw != first_kw or not register_kw:
            return False
        seconds_into_period = first_time - self._begins
        last_periods_kw = self._last_register_kw
        no_step_is_over = seconds_into_period < 60 * self._history.site.step_minutes
        is_early = seconds_into_period <= _LATE_RESET_HOURS * HOUR and (
            last_periods_kw is None or first_kw >= last_periods_kw
        )
        began_unreset = no_step_is_over or is_early or first_kw == last_periods_kw
        return began_unreset and all(kw == first_kw for _, kw in earlier)

    @property
    def _history(self) -> History:
        return self.imports.history

    @cached_property
    def _begins(self) -> float:
        return midnight(self.period.first, self._history.site.timezone)

    def _own_or_shorthand(self, own_kw: float | None, peak_so_far_kw: float | None) -> float | None:
        """`peak_so_far_kw` holds for each charge on the month's highest step that has no figure of its own."""
        is_shorthand = own_kw is None and self.charge.is_highest_step(self._history.site.step_minutes)
        return peak_so_far_kw if is_shorthand else own_kw

    def _in_plan_kw(self, planned: PlannedSite) -> float | None:
        is_listed = self.charge in self._history.site.grid.demand_charges
        own_kw = planned.so_far_kw.get(self.charge.name) if is_listed else None
        return self._own_or_shorthand(own_kw, planned.peak_so_far_kw)

    def _register(self, run: GridReading) -> Peaks | None:
        return stated_peaks(self._history.site, self.charge, run.peak_kw, run.demand_peaks)

    @cached_property
    def _left_in_file_kw(self) -> float | None:
        """What the site file said in the last plan that was made before the period began."""
        for days_back in range(_DAYS_BACK + 1):
            if planned := self._history.planned(self.period.first - days_back * _DAY):
                return self._in_plan_kw(planned)
        return None

    @cached_property
    def _last_register_kw(self) -> float | None:
        """The last register reading on the last day with intraday runs before the period began."""
        for days_back in range(1, _DAYS_BACK + 1):
            if runs := self._history.readings(self.period.first - days_back * _DAY, self._begins):
                registers = filter(None, map(self._register, reversed(runs)))
                return next((peaks.peak_kw(self.charge) for peaks in registers), None)
        return None

    def _registers_before(self, time: float) -> Iterator[tuple[float, float]]:
        """Each reading's time and peak, from the period's first on."""
        day = self.period.first
        while day <= self.imports.today:
            for run in self._history.readings(day, self.imports.instant):
                if run.time < time and (peaks := self._register(run)):
                    yield run.time, peaks.peak_kw(self.charge)
            day += _DAY
