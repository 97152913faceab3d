"""`economic`: the least bill for the rest of the day, over several possible days that share the next step."""

from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..assets.dispatch import Dispatch, add_day
from ..assets.solve_day import leaves_a_vehicle_short, solve_day
from ..assets.stage import Detail, Tonight
from ..assets.vehicle_pool import worth_pooling
from ..assets.vehicle_terms import Terms
from ..days import Day
from ..methods.scenario_days import penalty_weights, scenarios_of
from ..problem import Problem
from ..program.builder import Program
from ..program.expression import Expr
from ..program.highs import Deadline
from ..program.solve import Goal, solve
from ..schedule import Schedule
from ..timeline import HOUR
from .situation import Situation

_GAP = 2e-3
_FINE_HOURS = 1.0
"""Further ahead than this, steps are merged into hours: the forecast cannot tell their quarters apart."""


def economic(situation: Situation, deadline: Deadline) -> Schedule:
    """The rest of the day on the likeliest of its days. Only the first step is executed."""
    scenarios = situation.day.scenarios if situation.settings.scenarios > 1 else None
    problem = situation.problem(_edges(situation), scenarios)
    commitments = situation.commitments(problem.timeline)
    detail = Detail(switches="next step")
    if any(
        worth_pooling(Terms.of(problem, fleet, problem.forecast.sessions[fleet.name])) for fleet in problem.site.fleets
    ):
        return solve_day(problem, problem.forecast, commitments, _GAP, deadline, detail).schedule
    dispatch, schedule = _solve(problem, commitments, detail, deadline)
    if leaves_a_vehicle_short(dispatch, schedule):
        schedule = _solve(problem, commitments, replace(detail, fair=True), deadline)[1]
    return schedule


def _edges(situation: Situation) -> Floats:
    day = situation.day
    days = (day.forecast, *(day.scenarios.days if day.scenarios else ()), Day({}, situation.start.vehicles))
    edges = situation.until(max(day.timeline.day_end, *(one.last_departure for one in days)))
    coarse = (edges - day.timeline.day_end) % HOUR == 0
    return np.asarray(edges[coarse | (edges <= situation.now + _FINE_HOURS * HOUR) | (edges == edges[-1])])


def _solve(
    problem: Problem, commitments: dict[str, Floats], detail: Detail, deadline: Deadline
) -> tuple[Dispatch, Schedule]:
    scenarios, program = scenarios_of(problem), Program()
    tonight = Tonight(program, problem, commitments)
    days = [add_day(tonight, day, detail=replace(detail, pooled=False)) for day in scenarios.days]
    for other in days[1:]:
        program.equal(_next_step(other), _next_step(days[0]))
    weights = scenarios.probabilities
    money = Expr.stack(
        [tonight.money, *(weight * (day.money + day.tie_break) for weight, day in zip(weights, days, strict=True))]
    )
    penalty = penalty_weights(weights) * Expr.stack(day.penalty for day in days)
    return days[0], days[0].schedule(solve(program, Goal(money, penalty), _GAP, deadline))


def _next_step(dispatch: Dispatch) -> Expr:
    """Everything that gets a set-point now."""
    problem = dispatch.stage.problem
    site = problem.site
    decided = [dispatch.power_kw[asset.name][0] for asset in (*site.batteries, *site.generators, *site.shiftable_loads)]
    for name, part in dispatch.fleets.items():
        stays, present = part.terms.stays, len(problem.start.vehicles.get(name, ()))
        steered = (stays.step == 0) & (stays.vehicle < present)
        decided.append(part.slot_kw[np.flatnonzero(steered)])
    return Expr.stack(decided)
