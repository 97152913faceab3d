"""Demand charges as the optimiser sees them. For each charge and each billing period of the horizon:

    peak   ≥ the mean import in each window that is measured, and ≥ the peak so far
    billed ≥ peak, and ≥ the ratchet's share of each earlier peak that counts
    cost   = price × the rise of billed above what is paid for

With top days, peak ≥ t + Σ max(0, a day's peak − t) / top_days. Its least value over t is their mean.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..assets.stage import PeakRows
from ..core.arrays import Ints
from ..core.billing_periods import BillingPeriod, periods_of
from ..core.problem import Problem
from ..core.schema.demand_charges import DemandCharge, Peaks
from ..program.builder import Program
from ..program.expression import Expr
from .demand_windows import WindowRows
from .paid_level import peaks_by_period


@dataclass
class DemandCost:
    """One demand charge on one possible day, while it is being written."""

    program: Program
    problem: Problem
    charge: DemandCharge
    costs: list[Expr] = field(default_factory=list)

    def add(self, import_kw: Expr) -> PeakRows:
        problem, charge = self.problem, self.charge
        periods, period_of_step = periods_of(problem.timeline, problem.site.grid.billing_day, charge.period)
        so_far = peaks_by_period(problem, charge, periods)
        paid_kw = np.array([max(peaks.billed_kw(charge), charge.above_kw) for peaks in so_far])
        if (level_kw := problem.held_level_kw.get(charge.name)) is not None:
            so_far[0], paid_kw[0] = so_far[0].at(charge, level_kw), level_kw
        # A peak below what is paid for matters only to a ratchet.
        lowest_kw = np.array([peaks.peak_kw(charge) for peaks in so_far]) if charge.ratchet else paid_kw
        peak_rise_kw = self.program.variables(len(periods))
        peak_kw = peak_rise_kw + lowest_kw

        windows = WindowRows.of(problem.site, charge, problem.timeline, problem.start, paid_kw[0])
        ceiling_kw = self._ceilings(peak_kw, so_far, period_of_step)[windows.first_step]
        rows = self.program.at_least(ceiling_kw, windows.means_kw(import_kw))

        rise_kw = peak_rise_kw
        if charge.ratchet:
            rise_kw = self.program.variables(len(periods))
            self.program.at_least(rise_kw + paid_kw, peak_kw)
            for back in range(1, min(charge.ratchet.months, len(periods) - 1) + 1):
                self.program.at_least((rise_kw + paid_kw)[back:], charge.ratchet.share * peak_kw[:-back])
            self._add_later_periods(peak_kw, periods)
        for number, period in enumerate(periods):
            self._add_price(period, float(paid_kw[number]), rise_kw[number])
        return PeakRows(rows[windows.row], windows.step, windows.weight)

    def _ceilings(self, peak_kw: Expr, so_far: list[Peaks], period_of_step: Ints) -> Expr:
        """By step: what no window that begins in it may exceed."""
        program, top_days, day_of_step = self.program, self.charge.top_days, self.problem.timeline.day_index
        if top_days == 1:
            return peak_kw[period_of_step]
        period_of_day = period_of_step[np.unique(day_of_step, return_index=True)[1]]
        past_kw = np.array([kw for peaks in so_far for kw in peaks.days_kw])
        period_of_past = np.repeat(np.arange(len(so_far)), [len(peaks.days_kw) for peaks in so_far])

        threshold_kw = program.variables(len(so_far))
        above_kw, past_above_kw = program.variables(len(period_of_day)), program.variables(len(past_kw))
        day_kw = threshold_kw[period_of_day] + above_kw
        program.at_least(day_kw[0], so_far[0].today_kw)
        program.at_least(threshold_kw[period_of_past] + past_above_kw, past_kw)
        all_above_kw = above_kw.sum_by(period_of_day, len(so_far)) + past_above_kw.sum_by(period_of_past, len(so_far))
        program.at_least(peak_kw, threshold_kw + all_above_kw / top_days)
        return day_kw[day_of_step]

    def _add_later_periods(self, peak_kw: Expr, periods: list[BillingPeriod]) -> None:
        """Each later period is taken to bill what the running one does so far, or the usual peak."""
        charge, ratchet = self.charge, self.charge.ratchet
        assert ratchet
        anyway_kw = max(self.problem.start.peaks_of(charge).billed_kw(charge), self._usual_kw, charge.above_kw)
        rise_kw = self.program.variables(1)
        self.program.at_least(rise_kw + anyway_kw, ratchet.share * peak_kw)
        for number in range(len(periods), ratchet.months + 1):
            self._add_price(periods[0].later(number), anyway_kw, rise_kw)

    def _add_price(self, period: BillingPeriod, paid_kw: float, rise_kw: Expr) -> None:
        """Rising tiers are exact. Falling ones are planned at the price of the tier that the usual peak lies in."""
        from_kw, price = np.array(period.prices(self.charge)).T
        reached = max(int(np.searchsorted(from_kw, paid_kw, side="right")) - 1, 0)
        from_kw, price = np.append(paid_kw, from_kw[reached + 1 :]), price[reached:]
        usual = int(np.searchsorted(from_kw[1:], self._usual_kw, side="right"))
        up_to_usual = np.minimum.accumulate(price[usual::-1])[::-1]
        planned = np.append(up_to_usual[:-1], np.maximum.accumulate(price[usual:]))
        dearer_below = float((price - planned)[:usual] @ np.diff(from_kw)[:usual])
        self.costs.append(planned[0] * rise_kw + dearer_below)
        for above_kw, added_price in zip(from_kw[1:], np.diff(planned), strict=True):
            if added_price:
                excess_kw = self.program.variables(1)
                self.program.at_least(excess_kw + above_kw, rise_kw + paid_kw)
                self.costs.append(added_price * excess_kw)

    @property
    def _usual_kw(self) -> float:
        return self.problem.usual_peak_kw.get(self.charge.name, 0.0)
