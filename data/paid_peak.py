"""What the meter has recorded so far for each demand charge, as the store knows it.

Each day's import raises the peaks that the day before left. A register that a state gave replaces all before it, and so
does the site file's peak so far. `daily_import.py` and `stated_peaks.py` say which of their values count.
"""

from __future__ import annotations

import datetime as dt
import hashlib
from dataclasses import dataclass, field, replace

import numpy as np

from ..models.core.billing_periods import BillingPeriod
from ..models.core.demand_meter import DemandMeter
from ..models.core.schema.demand_charges import DemandCharge, Peaks
from ..models.core.schema.site import Site
from ..models.core.start import Start
from ..models.core.timeline import midnight
from .daily_import import DailyImport
from .documents import FinalPeaks
from .stated_peaks import StatedPeaks

_DAY = dt.timedelta(1)
_FINAL_AFTER = dt.timedelta(40)
"""Time for a whole month's meter data to arrive and be settled. Each plan sums up the days before that, for ratchets
and yearly charges, so that no run has to read a year of the store."""


@dataclass(frozen=True, eq=False)
class PaidPeaks:
    """At the instant of `imports`. At midnight, they are those of the day that begins."""

    imports: DailyImport
    _stated: dict[tuple[DemandCharge, BillingPeriod], StatedPeaks] = field(default_factory=dict)

    def onto(self, start: Start) -> Start:
        """The start, with these peaks in place of its own."""
        register = self._site.grid.peak_register
        demand_peaks = {charge.name: self.of(charge) for charge in self._site.grid.demand_charges}
        return replace(start, peak_kw=self.of(register).peak_kw(register), demand_peaks=demand_peaks)

    def of(self, charge: DemandCharge) -> Peaks:
        imports, today = self.imports, self.imports.today
        given_kw = self.stated(charge, today).given_kw
        is_replaced = given_kw is not None or self.stated(charge, today).last_register(today)
        peaks = Peaks() if is_replaced and not charge.ratchet else self._on_morning_of(charge, today)
        if given_kw is not None:
            peaks = peaks.at(charge, given_kw)
        if imports.instant > midnight(today, self._site.timezone):
            peaks = self._after(charge, today, peaks)
        return peaks.model_copy(update={"window_kwh": imports.window_kwh(charge.window(self._site.step_minutes))})

    def stated(self, charge: DemandCharge, day: dt.date) -> StatedPeaks:
        period = DemandMeter(self._site, charge).period_of(day)
        return self._stated.setdefault((charge, period), StatedPeaks(self.imports, charge, period))

    def final(self) -> dict[str, FinalPeaks]:
        """By name of each charge that looks back beyond its month: what a plan keeps for later runs."""
        day = self.imports.today - _FINAL_AFTER
        return {
            charge.name: FinalPeaks(day=day, metering=self._metering(charge), peaks=self._on_morning_of(charge, day))
            for charge in self._site.grid.demand_charges
            if charge.ties_months and (self._first_day < day or self._latest_final(charge, day))
        }

    @property
    def _site(self) -> Site:
        return self.imports.history.site

    @property
    def _first_day(self) -> dt.date:
        return min(self.imports.history.first_day or self.imports.today, self.imports.today)

    def _on_morning_of(self, charge: DemandCharge, until: dt.date) -> Peaks:
        meter = DemandMeter(self._site, charge)
        day, peaks = self._beginning(charge, until)
        while day < until:
            peaks = meter.on_next_day(self._after(charge, day, peaks), day + _DAY)
            day += _DAY
        return peaks

    def _beginning(self, charge: DemandCharge, until: dt.date) -> tuple[dt.date, Peaks]:
        """The first day that has to be read for the peaks on the morning of `until`, and those on its own morning."""
        period = DemandMeter(self._site, charge).period_of(until)
        day, peaks = period.later(-charge.ratchet.months if charge.ratchet else 0).first, Peaks()
        if (final := self._latest_final(charge, until)) and final.day >= day:
            day, peaks = final.day, final.peaks
        elif self._first_day >= day:
            day, peaks = self._first_day, Peaks.given(charge).at(charge, 0.0)
        if not charge.ratchet:  # a register then makes all days before it needless
            later_days = (until - number * _DAY for number in range(1, (until - day).days))
            day = next((later for later in later_days if self.stated(charge, later).last_register(later)), day)
        return day, peaks

    def _latest_final(self, charge: DemandCharge, until: dt.date) -> FinalPeaks | None:
        for days_back in range(_FINAL_AFTER.days if charge.ties_months else 0):
            planned = self.imports.history.planned(self.imports.today - days_back * _DAY)
            final = planned.final_peaks.get(charge.name) if planned else None
            if final and final.day <= until and final.metering == self._metering(charge):
                return final
        return None

    def _metering(self, charge: DemandCharge) -> str:
        """A digest of all that decides which peaks a charge records."""
        keys = charge.model_dump_json(exclude={"price_per_kw", "above_kw", "tiers", "so_far_kw"})
        site = self._site
        return hashlib.sha256(
            f"{keys} {site.grid.billing_day} {site.step_minutes} {site.holidays}".encode()
        ).hexdigest()

    def _after(self, charge: DemandCharge, day: dt.date, peaks: Peaks) -> Peaks:
        """The peaks of a day's morning, as they stand at its end or at the instant."""
        imports, stated, step_minutes = self.imports, self.stated(charge, day), self._site.step_minutes
        steps = imports.steps(day)
        import_kw = imports.by_step_kw(day, peak_only=charge.is_highest_step(step_minutes))
        counts_from = steps.start
        if register := stated.last_register(day):
            read_at, read = register
            peaks = read.filled_from(peaks)
            if not imports.is_settled(day):
                counts_from = steps.clock_edge(read_at, charge.window(step_minutes))
        elif (remembered_kw := stated.remembered_kw(day) or 0.0) > peaks.peak_kw(charge):
            peaks = peaks.at(charge, remembered_kw)
        counts_until = steps.clock_edge(imports.instant, charge.window(step_minutes))
        counts = (steps.edges[:-1] >= counts_from) & (steps.edges[1:] <= counts_until) & (import_kw > 0)
        if not counts.any():
            return peaks
        (highest_kw,) = DemandMeter(self._site, charge).daily_peaks_kw(peaks, steps, np.where(counts, import_kw, 0.0))
        return peaks.raised_to(highest_kw)
