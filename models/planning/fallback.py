"""The plan that needs no solver, and how it compares with one that a method found."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..assets.answers import Role
from ..assets.registry import AnyKind, with_kinds
from ..assets.stage import DUMPED, RESERVE, SHORTFALL, UNSERVED
from ..core.arrays import Floats
from ..core.commitments import POSITION, planned_key
from ..core.problem import Problem
from ..core.schedule import SURPLUS, Schedule
from .play import play
from .rules import safe_rule
from .site_plan import SitePlan


def fallback_schedule(problem: Problem) -> Schedule:
    """The fallback rule, played through the forecast day. What it draws is its position, unless that is fixed."""
    schedule = play(problem, safe_rule)
    if not problem.site.grid.imbalance:
        return schedule
    binding = problem.committed.get(POSITION, np.nan)
    position = np.where(np.isnan(binding), schedule.power_kw["grid"], binding)
    return replace(schedule, commitments={**schedule.commitments, POSITION: position})


def as_planned_kw(kind: AnyKind, kw: Floats) -> Floats:
    """Between a schedule's power and the commitment to it, either way. A generator commits to its output."""
    return -kw if kind.role is Role.GENERATION else kw


def committed_to(plan: SitePlan) -> Problem:
    """The plan's problem with no commitment left open, so that a method can only say what the plan costs."""
    problem, power_kw = plan.problem, plan.schedule.power_kw
    planned_kw = {
        planned_key(asset.name): as_planned_kw(kind, power_kw[asset.name])
        for asset, kind in with_kinds(problem.site)
        if kind.commits_to_its_power(asset)
    }
    committed = planned_kw | dict(plan.schedule.commitments)
    return replace(problem, committed=committed)


def forecast_day_total(plans: Sequence[SitePlan]) -> float:
    """The bills, and the penalties that the optimiser puts on what these schedules leave undone."""
    return sum(sum(plan.bill.values()) + plan.problem.penalty_per_kwh * _weighted_broken_kwh(plan) for plan in plans)


def _weighted_broken_kwh(plan: SitePlan) -> float:
    problem, schedule = plan.problem, plan.schedule
    assets = list(with_kinds(problem.site))
    steered = {asset.name for asset, kind in assets if kind.role is not Role.LOAD}
    broken_kwh = sum(
        (SHORTFALL if shortfall.asset in steered else UNSERVED) * shortfall.kwh * shortfall.electric_share
        for shortfall in plan.shortfalls
        if not shortfall.declined
    )
    if SURPLUS in schedule.power_kw:
        broken_kwh += DUMPED * float(schedule.power_kw[SURPLUS] @ schedule.timeline.hours)
    return broken_kwh + RESERVE * sum(kind.missed_reserve_kwh(asset, problem, schedule) for asset, kind in assets)
