"""What demand charges bill for a given import. The optimiser's own account of them is in `demand_equations.py`."""

import numpy as np

from ..core.arrays import Floats
from ..core.billing_periods import BillingPeriod
from ..core.demand_meter import DemandMeter, MeteredPeriod
from ..core.problem import Problem
from ..core.results import PEAK, RATCHET
from ..core.schema.demand_charges import DemandCharge


def amount(charge: DemandCharge, period: BillingPeriod, billed_kw: float) -> float:
    """What one period bills: each part of the peak at the price of its tier."""
    prices = period.prices(charge)
    tops_kw = [*(above_kw for above_kw, _ in prices[1:]), np.inf]
    parts = zip(prices, tops_kw, strict=True)
    return sum(price * max(min(billed_kw, top_kw) - above_kw, 0.0) for (above_kw, price), top_kw in parts)


def demand_items(problem: Problem, grid_kw: Floats) -> dict[str, float]:
    """How much this import raises the periods that the horizon touches and, through ratchets, the later ones."""
    items: dict[str, float] = {}
    for charge in problem.site.grid.charges:
        meter, peaks = DemandMeter(problem.site, charge), problem.start.peaks_of(charge)
        usual_kw = problem.usual_peak_kw.get(charge.name, 0.0)
        with_import = meter.periods(peaks, problem.timeline, grid_kw, usual_kw)
        without = meter.periods(peaks, problem.timeline, 0 * grid_kw, usual_kw)
        items[PEAK] = items.get(PEAK, 0.0) + _total(charge, with_import) - _total(charge, without)
        if charge.ratchet:
            items[RATCHET] = items.get(RATCHET, 0.0) + _in_later_periods(charge, with_import, without, usual_kw)
    return items


def _total(charge: DemandCharge, periods: list[MeteredPeriod]) -> float:
    return sum(amount(charge, metered.period, metered.peaks.billed_kw(charge)) for metered in periods)


def _in_later_periods(
    charge: DemandCharge, with_import: list[MeteredPeriod], without: list[MeteredPeriod], usual_kw: float
) -> float:
    """An estimate: each later period is taken to bill what the running one does so far, or the usual peak."""
    assert charge.ratchet
    anyway_kw = max(without[0].peaks.billed_kw(charge), usual_kw)
    ratchet_kw = max(charge.ratchet.share * max(metered.peaks.peak_kw(charge) for metered in with_import), anyway_kw)
    later = [without[0].period.later(number) for number in range(len(without), charge.ratchet.months + 1)]
    return sum(amount(charge, period, ratchet_kw) - amount(charge, period, anyway_kw) for period in later)
