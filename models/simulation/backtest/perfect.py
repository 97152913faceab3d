"""The least that a period could have cost, had all of it been known. No policy can score lower.

That holds because this minimises the very sum by which policies are scored: the bill, plus a price on each promise
that is broken. It may also do all that a replay can do step by step, which is more than a plan may: a shiftable load
can make up for a cut below its minimum, a rated session can catch up, and a charger's mean can be below its minimum.

The price is the lowest, doubling from ten times the dearest kWh, at which not even perfect foresight
gains by breaking one.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from ...assets.registry import with_kinds
from ...assets.stage import DUMPED, RESERVE, SHORTFALL, UNSERVED, Detail, FirstStage
from ...core.arrays import Floats
from ...core.problem import Problem
from ...core.schedule import Schedule
from ...core.schema.site import Shift
from ...core.tolerances import NOTICEABLE_KWH
from ...network.shifts import tie_by_shifts
from ...planning.dispatch import Dispatch, add_day
from ...program.builder import Program
from ...program.expression import Expr
from ...program.highs import Deadline, OutOfTime
from ...program.solution import Goal, Solution
from ...program.solve import solve
from .demand import without_demand_charges
from .demand_bound import demand_cost

LESSER_PROMISE = RESERVE / SHORTFALL
"""A kWh missing from a battery at midnight, or late to a rated session, costs this share of an undelivered one."""
_GAP = 1e-4
"""A share of the month's cost. A smaller one takes longer, and what stays open is reported as not proved."""


@dataclass(frozen=True, eq=False)
class Perfect:
    schedules: list[list[Schedule]]
    """By site and stretch."""
    moving_costs: list[Floats]
    """By stretch and step: of the load that is moved between the sites."""
    bound: float
    """Proved. With switches or generators, the schedules may cost a little more."""
    price_per_kwh: float
    """Of undelivered and of dumped energy."""
    executable: bool
    """False if time ran out before any schedule with whole switches was found."""


def perfect(by_site: Sequence[Sequence[Problem]], shifts: Sequence[Shift], seconds: float) -> Perfect:
    """`seconds` limits the search over switches, generators and falling tiers. The bound holds wherever that stops.

    The sites' stretches are on the same days. Each site's peaks begin as its first stretch's start has them.
    """
    program = Program()
    days_by_site: list[list[Dispatch]] = [[] for _ in by_site]
    moving_costs = []
    for together in zip(*by_site, strict=True):
        # Without the demand charges, which a site's stretches share.
        first_stages = [
            FirstStage(program, without_demand_charges(for_hindsight(one)), certain=True) for one in together
        ]
        moving_costs.append(tie_by_shifts(first_stages, shifts, together[0].timeline))
        for own_days, first_stage, stretch in zip(days_by_site, first_stages, together, strict=True):
            own_days.append(_add_stretch(first_stage, stretch))
    stretches, days = list(chain(*by_site)), list(chain(*days_by_site))
    money = Expr.stack([*moving_costs, *(day.goal.money for day in days)]).sum()
    site_integers = len(program.integer)
    for own, own_days in zip(by_site, days_by_site, strict=True):
        if own[0].site.grid.charges:
            money += demand_cost(program, own, [_import_kw(day) for day in own_days])
    broken_kwh = Expr.stack(map(_broken_kwh, days)).sum()

    price = max(stretch.shortfall_price for stretch in stretches)
    highest_price = SHORTFALL * max(stretch.penalty_per_kwh for stretch in stretches)
    solution = _relaxed(program, Goal(money, price * broken_kwh), site_integers)
    if solution[broken_kwh][0] > NOTICEABLE_KWH:
        unavoidable_kwh = _relaxed(program, Goal(money, highest_price * broken_kwh), site_integers)[broken_kwh][0]
        while solution[broken_kwh][0] > unavoidable_kwh + NOTICEABLE_KWH and price < highest_price:
            price *= 2
            solution = _relaxed(program, Goal(money, price * broken_kwh), site_integers)

    bound, executable = solution.bound, False
    with suppress(OutOfTime):
        tie_breaks = Expr.stack(day.tie_break for day in days)
        solution = solve(program, Goal(money, price * broken_kwh, tie_breaks), _GAP, Deadline.after(seconds))
        bound, executable = max(bound, solution.bound), True
    values = np.pad(solution.values, (0, program.columns - len(solution.values)))
    solution = replace(solution, values=values)
    schedules = [[day.schedule(solution) for day in own_days] for own_days in days_by_site]
    return Perfect(schedules, [solution[cost] for cost in moving_costs], bound, price, executable)


def for_hindsight(truth: Problem) -> Problem:
    """Relaxed by each kind, so that it allows all that a replay can do."""
    for asset, kind in with_kinds(truth.site):
        truth = kind.for_hindsight(asset, truth)
    return truth


def _add_stretch(first_stage: FirstStage, stretch: Problem) -> Dispatch:
    detail = Detail(pooled=False, catching_up=True)
    dispatch = add_day(first_stage, stretch.forecast, detail=detail)
    for asset, kind in with_kinds(stretch.site):
        kind.add_hindsight_costs(asset, dispatch.stage, dispatch.parts[asset.name], stretch)
    return dispatch


def _import_kw(day: Dispatch) -> Expr:
    return sum([*day.fixed_kw.values(), *day.power_kw.values()], day.dumped_kw - day.unserved_kw)


def _broken_kwh(day: Dispatch) -> Expr:
    """The day's penalty in undelivered kWh, with unserved load and dumped power weighing as much as charging."""
    heavier = day.stage.hours * ((UNSERVED - SHORTFALL) * day.unserved_kw + (DUMPED - SHORTFALL) * day.dumped_kw)
    return (day.penalty / day.stage.problem.penalty_per_kwh - heavier.sum()) / SHORTFALL


def _relaxed(program: Program, goal: Goal, site_integers: int) -> Solution:
    """The optimum with no switches, and without the site's own integers, which come before those of the tariff."""
    integer = program.integer
    program.integer = integer[site_integers:]
    try:
        return solve(program, goal, 0.0, Deadline(), switches=False)
    finally:
        program.integer = integer
