"""How much a battery has to hold at midnight where nobody has asked for a `soc_final`.

The default keeps a horizon's end from emptying the battery. It is no promise, so it gives way to the peak charge: it
asks for no more than can be reached within the peak that is paid for.
"""

from dataclasses import replace

import numpy as np

from ..assets.registry import with_kinds
from ..core.arrays import Floats
from ..core.billing_periods import periods_of
from ..core.days import Day
from ..core.problem import Problem
from ..tariff.paid_level import paid_level_kw


def within_paid_peak(problem: Problem, *, may_spend: bool) -> Problem:
    """The problem with those lower reserves. Without `may_spend`, a battery still ends with as much as it begins with.

    A plan may not spend: it would count tomorrow's energy as today's saving. A controller may.
    """
    site = problem.site
    with_default_reserve = [
        battery for battery in site.storages if not battery.reserve_is_promised and battery.reserve_kwh > 0
    ]
    if not (site.grid.charges and with_default_reserve):
        return problem
    days = problem.scenarios.days if problem.scenarios else (problem.forecast,)
    paid_kw = np.minimum(paid_level_kw(problem), problem.known.grid.import_limit_kw)
    reachable_by_day = [_reachable_kwh(problem, day, paid_kw) for day in days]
    reserve_kwh = {}
    for battery in with_default_reserve:
        kept_kwh = 0.0 if may_spend else problem.start.stored_kwh[battery.name]
        reachable_kwh = min(by_battery[battery.name] for by_battery in reachable_by_day)
        reserve_kwh[battery.name] = min(battery.reserve_kwh, max(kept_kwh, reachable_kwh))
    return replace(problem, reserve_kwh=reserve_kwh)


def _reachable_kwh(problem: Problem, day: Day, paid_kw: Floats) -> dict[str, float]:
    """By battery: the least that it holds when a reserve is due, if it fills with all room under the peak.

    Vehicles are taken to spread their energy evenly. Demand above the peak is taken from it even when it is empty,
    as a debt. So the answer errs low.
    """
    timeline, batteries = problem.timeline, problem.site.storages
    this_month = periods_of(timeline, problem.site.grid.billing_day)[1] == 0
    due = timeline.ends_at_midnight & this_month
    due[-1] |= this_month[-1]
    demand_kw = sum(kind.usual_kw(asset, problem, day) for asset, kind in with_kinds(problem.site))
    spare_kw = paid_kw - demand_kw
    reachable_kwh = {}
    for battery in batteries:
        share_kw = spare_kw * battery.capacity_kwh / sum(other.capacity_kwh for other in batteries)
        charged_kw = np.minimum(share_kw, battery.charge_kw) * battery.charge_efficiency
        gains_kwh = np.where(share_kw > 0, charged_kw, share_kw / battery.discharge_efficiency) * timeline.hours
        unbounded_kwh = problem.start.stored_kwh[battery.name] + np.cumsum(gains_kwh)
        overflow_kwh = np.maximum.accumulate(np.maximum(unbounded_kwh - battery.ceiling_kwh, 0))
        reachable_kwh[battery.name] = float((unbounded_kwh - overflow_kwh)[due].min())
    return reachable_kwh
