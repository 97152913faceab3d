"""How much a battery has to hold at midnight where nobody has asked for a `soc_final`.

The default keeps a horizon's end from emptying the battery. It is no promise, so it gives way to the peak charge: it
asks for no more than can be reached within the peak that is paid for.
"""

from dataclasses import replace

import numpy as np

from ..core.arrays import Floats
from ..core.days import Day
from ..core.problem import Problem
from ..core.timeline import HOUR


def within_paid_peak(problem: Problem, *, may_spend: bool) -> Problem:
    """The problem with such reserves. Without `may_spend`, a battery still ends with as much as it begins with.

    A plan may not spend: it would count tomorrow's energy as today's saving. A controller may.
    """
    site = problem.site
    unasked = [battery for battery in site.batteries if battery.soc_final is None and battery.final_kwh > 0]
    if not (site.grid.peak_price_per_kw and unasked):
        return problem
    days = problem.scenarios.days if problem.scenarios else (problem.forecast,)
    reachable = [_reachable_kwh(problem, day) for day in days]
    reserve_kwh = {}
    for battery in unasked:
        kept_kwh = 0.0 if may_spend else problem.start.stored_kwh[battery.name]
        reserve_kwh[battery.name] = min(battery.final_kwh, max(kept_kwh, min(kwh[battery.name] for kwh in reachable)))
    return replace(problem, reserve_kwh=reserve_kwh)


def _reachable_kwh(problem: Problem, day: Day) -> dict[str, float]:
    """By battery: the least that it holds when a reserve is due, if it fills with all room under the peak.

    Demand above the peak is taken from it even when it is empty, as a debt. So the answer errs low.
    """
    timeline, batteries = problem.timeline, problem.site.batteries
    this_month = timeline.month_index == 0
    due = timeline.ends_at_midnight & this_month
    due[-1] |= this_month[-1]
    paid_kw = np.minimum(problem.start.peak_kw, problem.known["grid.import_limit_kw"])
    if problem.start.step_kwh is not None:
        # The peak is a mean over the whole step, so what was imported above it has to be made up for.
        gone_hours = problem.site.step_minutes / 60 - timeline.hours[0]
        paid_kw[0] -= max(problem.start.step_kwh - problem.start.peak_kw * gone_hours, 0.0) / timeline.hours[0]
    spare_kw, reachable = paid_kw - _demand_kw(problem, day), {}
    for battery in batteries:
        own_kw = spare_kw * battery.capacity_kwh / sum(each.capacity_kwh for each in batteries)
        charged_kw = np.minimum(own_kw, battery.charge_kw) * battery.charge_efficiency
        gains_kwh = np.where(own_kw > 0, charged_kw, own_kw / battery.discharge_efficiency) * timeline.hours
        unbounded_kwh = problem.start.stored_kwh[battery.name] + np.cumsum(gains_kwh)
        overflow_kwh = np.maximum.accumulate(np.maximum(unbounded_kwh - battery.soc_max * battery.capacity_kwh, 0))
        reachable[battery.name] = float((unbounded_kwh - overflow_kwh)[due].min())
    return reachable


def _demand_kw(problem: Problem, day: Day) -> Floats:
    """Loads less sources, with each vehicle's energy spread evenly over its stay."""
    site, timeline = problem.site, problem.timeline
    demand_kw = np.zeros(len(timeline))
    demand_kw += sum(day.power_kw[load.name] for load in site.loads)
    demand_kw -= sum(day.power_kw[source.name] for source in site.renewables)
    for load in site.shiftable_loads:
        today = timeline.day_index == 0
        owed_kw = max(problem.start.owed_kwh.get(load.name, 0.0), 0.0) / timeline.hours[today].sum()
        demand_kw += problem.known[f"{load.name}.preferred_kw"] + owed_kw * today
    for fleet in site.fleets:
        sessions = day.sessions[fleet.name]
        since = np.maximum(sessions.arrival, timeline.start)
        kw = np.maximum(sessions.energy_kwh, 0) / fleet.charge_efficiency / ((sessions.departure - since) / HOUR)
        instants = np.concatenate([since, sessions.departure])
        if len(order := np.argsort(instants)):
            level_kw = np.cumsum(np.concatenate([kw, -kw])[order])[:-1]
            so_far_kwh = np.append(0, np.cumsum(level_kw * np.diff(instants[order]) / HOUR))
            demand_kw += np.diff(np.interp(timeline.edges, instants[order], so_far_kwh)) / timeline.hours
    return demand_kw
