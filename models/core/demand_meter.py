"""What a utility's meter records of the import for a demand charge: the means of its windows, and their peaks."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass

import numpy as np

from .arrays import Floats
from .billing_periods import BillingPeriod, is_measured
from .schema.demand_charges import DemandCharge, Peaks
from .schema.site import Site
from .timeline import HOUR, Timeline, local


@dataclass(frozen=True)
class MeteredPeriod:
    period: BillingPeriod
    peaks: Peaks
    """As they stand at the period's end, or at the timeline's if that comes first."""
    set_at: float | None
    """When the period's highest window began. None if no window on the timeline was above what was recorded before."""


@dataclass(frozen=True, eq=False)
class DemandMeter:
    site: Site
    charge: DemandCharge

    def periods(self, before: Peaks, timeline: Timeline, grid_kw: Floats, usual_kw: float = 0.0) -> list[MeteredPeriod]:
        """Each period that the timeline touches. One that begins on it has a peak of `usual_kw` in any case.

        A window that the timeline covers only in part counts with the mean of what is known of it.
        """
        return self._by_period(before, *self._means_kw(before, timeline, grid_kw), usual_kw)

    def peaks_at(self, before: Peaks, timeline: Timeline, grid_kw: Floats, instant: float) -> Peaks:
        """What it has recorded by an instant in the timeline's last step or at its end."""
        windows, mean_kw = self._means_kw(before, timeline, grid_kw)
        window_begins = timeline.clock_edge(timeline.end, self._window_minutes)
        window_kwh = None
        if window_begins < timeline.end:  # the last window is not over, so it is no peak yet
            step_begins = timeline.clock_edge(instant, self.site.step_minutes)
            window_kwh = float(mean_kw[-1] * max(step_begins - window_begins, 0.0) / HOUR)
            mean_kw = np.append(mean_kw[:-1], 0.0)
        peaks, today = self._by_period(before, windows, mean_kw, 0.0)[-1].peaks, local(instant, timeline.timezone)
        if today.date() > windows.dates[-1]:
            peaks = self.on_next_day(peaks, today.date())
        return peaks.model_copy(update={"window_kwh": window_kwh})

    def daily_peaks_kw(self, before: Peaks, timeline: Timeline, grid_kw: Floats) -> Floats:
        """The highest measured window of each of the timeline's days; 0 on a day that has none."""
        windows, mean_kw = self._means_kw(before, timeline, grid_kw)
        firsts = np.searchsorted(windows.day_index, np.arange(len(windows.dates)))
        return np.maximum.reduceat(mean_kw * is_measured(self.charge, windows, self.site.holidays), firsts)

    def on_next_day(self, peaks: Peaks, day: dt.date, usual_kw: float = 0.0) -> Peaks:
        """The peaks of the day before, as they stand when `day` begins."""
        charge = self.charge
        if self.period_of(day).first == day:
            periods_kw = (peaks.peak_kw(charge), *peaks.periods_kw)[: charge.ratchet.months if charge.ratchet else 0]
            return Peaks(periods_kw=periods_kw).at(charge, usual_kw)
        days_kw = sorted((peaks.today_kw, *peaks.days_kw), reverse=True)[: charge.top_days]
        return Peaks(days_kw=tuple(days_kw), periods_kw=peaks.periods_kw)

    def period_of(self, day: dt.date) -> BillingPeriod:
        return BillingPeriod.of(day, self.site.grid.billing_day, self.charge.period)

    @property
    def _window_minutes(self) -> int:
        return self.charge.window(self.site.step_minutes)

    def _means_kw(self, before: Peaks, timeline: Timeline, grid_kw: Floats) -> tuple[Timeline, Floats]:
        """The timeline's windows, and the mean import in each. Export within a window does not offset its import."""
        windows, import_kw = timeline.in_clock_steps(self._window_minutes), np.maximum(grid_kw, 0.0)
        mean_kw = np.maximum(timeline.resample(import_kw, windows), 0.0)
        step_begins = timeline.clock_edge(timeline.start, self.site.step_minutes)
        # The part of the first step that is gone counts at the power of the rest of it.
        known_hours = (timeline.start - step_begins) / HOUR
        known_kwh = known_hours * import_kw[0]
        earlier_hours = (step_begins - timeline.clock_edge(timeline.start, self._window_minutes)) / HOUR
        if earlier_hours and before.window_kwh is not None:
            known_hours, known_kwh = known_hours + earlier_hours, known_kwh + before.window_kwh
        if known_hours:
            mean_kw[0] = (known_kwh + mean_kw[0] * windows.hours[0]) / (known_hours + windows.hours[0])
        return windows, mean_kw

    def _by_period(self, peaks: Peaks, windows: Timeline, mean_kw: Floats, usual_kw: float) -> list[MeteredPeriod]:
        measured_kw = mean_kw * is_measured(self.charge, windows, self.site.holidays)
        firsts = np.searchsorted(windows.day_index, np.arange(len(windows.dates) + 1))
        periods: dict[BillingPeriod, MeteredPeriod] = {}
        for number, day in enumerate(windows.dates):
            if number:
                peaks = self.on_next_day(peaks, day, usual_kw)
            period = self.period_of(day)
            set_at = periods[period].set_at if period in periods else None
            highest = firsts[number] + np.argmax(measured_kw[firsts[number] : firsts[number + 1]])
            if measured_kw[highest] > max((peaks.today_kw, *peaks.days_kw)):
                set_at = windows.clock_edge(float(windows.edges[highest]), self._window_minutes)
            peaks = peaks.raised_to(measured_kw[highest])
            periods[period] = MeteredPeriod(period, peaks, set_at)
        return list(periods.values())
