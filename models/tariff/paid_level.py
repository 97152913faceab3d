"""Up to which import the demand charges are paid for already, and what a kW above that can cost."""

import datetime as dt

import numpy as np

from ..core.arrays import Floats, sum_by
from ..core.billing_periods import BillingPeriod, periods_of
from ..core.demand_meter import DemandMeter
from ..core.problem import Problem
from ..core.schema.demand_charges import DemandCharge, Peaks
from ..core.schema.site import Site
from .demand_windows import WindowRows


def peaks_by_period(problem: Problem, charge: DemandCharge, periods: list[BillingPeriod]) -> list[Peaks]:
    """What each period of the horizon has recorded before any import. A new one has the usual peak in any case."""
    meter, peaks = DemandMeter(problem.site, charge), [problem.start.peaks_of(charge)]
    for period in periods[1:]:
        peaks.append(meter.on_next_day(peaks[-1], period.first, problem.usual_peak_kw.get(charge.name, 0.0)))
    return peaks


def held_kw(problem: Problem, charge: DemandCharge) -> float:
    """The mean import of a window that counts as paid for in the running period."""
    return problem.held_level_kw.get(charge.name, problem.start.peaks_of(charge).paid_kw(charge))


def charge_level_kw(problem: Problem, charge: DemandCharge) -> Floats:
    """By step: the import that does not raise this charge. Infinite where it is not measured."""
    timeline = problem.timeline
    periods, period_of_step = periods_of(timeline, problem.site.grid.billing_day, charge.period)
    paid_kw = np.array([peaks.paid_kw(charge) for peaks in peaks_by_period(problem, charge, periods)])
    paid_kw[0] = held_kw(problem, charge)
    windows = WindowRows.of(problem.site, charge, timeline, problem.start, paid_kw[0])
    level_kw = np.full(len(timeline), np.inf)
    level_kw[windows.step] = paid_kw[period_of_step[windows.step]]
    if len(windows.row) and windows.drawn_kw[0]:
        # What the running window has drawn above the level has to be made up for in the rest of it.
        rest = windows.row == 0
        making_up_kw = (paid_kw[0] - windows.drawn_kw[0]) / windows.weight[rest].sum()
        level_kw[windows.step[rest]] = min(paid_kw[0], making_up_kw)
    return level_kw if problem.margin_kw is None else level_kw - problem.margin_kw


def paid_level_kw(problem: Problem) -> Floats:
    """By step: the import that raises no demand charge. Infinite where none is measured."""
    levels_kw = [charge_level_kw(problem, charge) for charge in problem.site.grid.charges]
    return np.asarray(np.min([np.full(len(problem.timeline), np.inf), *levels_kw], axis=0))


def price_at(site: Site, day: dt.date, charge: DemandCharge, level_kw: float) -> float:
    """Per kW, in that day's period: of the tier that the level lies in, or of the first."""
    prices = BillingPeriod.of(day, site.grid.billing_day, charge.period).prices(charge)
    return next((price for above_kw, price in reversed(prices) if above_kw <= level_kw), prices[0][1])


def highest_cost_per_kw(problem: Problem) -> Floats:
    """By step: the most that one more kW of import in it can add to all demand charges."""
    cost = np.zeros(len(problem.timeline))
    for charge in problem.site.grid.charges:
        windows = WindowRows.of(problem.site, charge, problem.timeline, problem.start, 0.0)
        cost += charge.highest_price_per_kw * np.minimum(sum_by(windows.step, windows.weight, len(cost)), 1.0)
    return cost
