"""The plan that needs no solver, and how it compares with one that a method found."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..assets.stage import DUMPED, RESERVE, SHORTFALL, UNSERVED
from ..core.problem import Problem
from ..core.results import SitePlan
from ..core.schedule import SURPLUS, Schedule
from ..simulation.replay import play
from .rules import safe_rule


def fallback_schedule(problem: Problem) -> Schedule:
    """The safe rule, played through the forecast day. What it draws is its position, unless that is fixed already."""
    schedule = play(problem, safe_rule)
    if not problem.site.grid.imbalance:
        return schedule
    binding = problem.committed.get("grid.position_kw", np.nan)
    position = np.where(np.isnan(binding), schedule.power_kw["grid"], binding)
    return replace(schedule, commitments={**schedule.commitments, "grid.position_kw": position})


def committed_to(site: SitePlan) -> Problem:
    """The plan's problem with nothing left to decide tonight, so that a method can only say what the plan costs."""
    problem, power_kw = site.problem, site.schedule.power_kw
    planned_kw = {unit.name: -power_kw[unit.name] for unit in problem.site.generators if unit.regulation}
    planned_kw |= {one.name: power_kw[one.name] for one in problem.site.fleets if one.shift_fee_per_kwh is not None}
    committed = {f"{name}.planned_kw": kw for name, kw in planned_kw.items()} | dict(site.schedule.commitments)
    return replace(problem, committed=committed)


def forecast_day_total(sites: Sequence[SitePlan]) -> float:
    """The bills, and the penalties that the optimiser puts on what these schedules leave undone."""
    return sum(sum(site.bill.values()) + site.problem.penalty_per_kwh * _weighted_broken_kwh(site) for site in sites)


def _weighted_broken_kwh(site: SitePlan) -> float:
    problem, schedule, timeline = site.problem, site.schedule, site.schedule.timeline
    flexible = {asset.name for asset in (*problem.site.fleets, *problem.site.shiftable_loads)}
    broken = sum(
        (SHORTFALL if one.asset in flexible else UNSERVED) * one.kwh for one in site.shortfalls if not one.declined
    )
    if SURPLUS in schedule.power_kw:
        broken += DUMPED * float(schedule.power_kw[SURPLUS] @ timeline.hours)
    due = timeline.ends_at_midnight.copy()
    due[-1] |= not problem.open_end
    for battery in problem.site.batteries:
        stored_kwh, capacity_kwh = schedule.stored_kwh[battery.name], battery.capacity_kwh
        within_kwh = np.clip(stored_kwh, battery.soc_min * capacity_kwh, battery.soc_max * capacity_kwh)
        mean_outside_kwh = np.average(np.abs(stored_kwh - within_kwh), weights=timeline.hours)
        reserve_kwh = problem.reserve_kwh.get(battery.name, battery.final_kwh)
        broken += RESERVE * float(np.maximum(reserve_kwh - stored_kwh[due], 0).sum() + mean_outside_kwh)
    return broken
