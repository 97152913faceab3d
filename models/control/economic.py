"""`economic`: the least bill for the rest of the day, over several possible days that share the next step."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from ..assets.answers import Role
from ..assets.fleet.keys import Fleet
from ..assets.fleet.large.pool import is_large
from ..assets.fleet.terms import VehicleTerms
from ..assets.registry import with_kinds
from ..assets.stage import RESERVE, Detail, FirstStage
from ..core.arrays import Floats, Ints
from ..core.commitments import on_key
from ..core.days import Day, Scenarios
from ..core.problem import Problem
from ..core.schedule import Schedule
from ..core.sessions import VehicleKey
from ..core.timeline import HOUR
from ..planning.battery_reserve import within_paid_peak
from ..planning.dispatch import Dispatch, add_day
from ..planning.methods.scenario_days import penalty_weights, scenarios_of
from ..planning.solve_day import leaves_a_vehicle_short, solve_day
from ..program.builder import Program
from ..program.expression import Expr
from ..program.highs import Deadline, Infeasible
from ..program.solve import Goal, Solution, solve
from .possible_days import possible_days
from .situation import Situation, net_load_kw
from .terminal_value import early_energy_reward, left_per_kwh, value_left, waiting_cost

_GAP = 2e-3
_FINE_HOURS = 1.0
"""Further ahead than this, steps are merged into hours: the forecast cannot tell their quarters apart."""
_FAR_HOURS, _FAR_STEP_HOURS = 6.0, 3.0
"""Tomorrow's steps that are this far ahead are merged further."""
_MOST_GENERATORS_TRIED_IN_TURN = 3
"""That takes at most 15 warm solves, and twice as many with each further generator. Beyond it a MILP is faster."""
_SWITCHING_GAP = 1e-4
"""A share of the whole horizon's cost, of which one generator too many in the next step is a small part."""


def economic(situation: Situation, deadline: Deadline) -> tuple[Problem, Schedule]:
    """The rest of the day on the middle one of its days, and its dispatch. Only the first step is executed."""
    many = situation.day.scenarios if situation.settings.scenarios > 1 else None
    few = possible_days(situation, many) if many else None
    scenarios = few.scenarios if few else None
    problem = foreseen = situation.problem(_edges(situation, scenarios), scenarios)
    if few:
        problem = _one_price_later(replace(problem, start=replace(problem.start, peak_kw=few.paid_kw)))
    problem = within_paid_peak(problem, may_spend=True)
    commitments = situation.commitments(problem.timeline)
    detail = Detail(switches="next step")
    if any(
        is_large(VehicleTerms.of(problem, fleet, problem.forecast.sessions[fleet.name]))
        for fleet in problem.site.of(Fleet)
    ):
        return foreseen, solve_day(problem, problem.forecast, commitments, _GAP, deadline, detail).schedule
    worth = partial(
        value_left, early_reward=early_energy_reward(problem, few.risk if few else 0.0), per_kwh=left_per_kwh(situation)
    )
    dispatch, schedule = _solve(problem, commitments, worth, situation.previous_kw, detail, deadline)
    if leaves_a_vehicle_short(dispatch, schedule):
        schedule = _solve(problem, commitments, worth, situation.previous_kw, replace(detail, fair=True), deadline)[1]
    return foreseen, schedule


def _edges(situation: Situation, scenarios: Scenarios | None) -> Floats:
    day, now = situation.day, situation.now
    days = (*(scenarios.days if scenarios else [day.forecast]), Day({}, situation.start.vehicles))
    edges = situation.until(max(day.timeline.day_end, *(one.last_departure for one in days)))
    since_midnight = edges - day.timeline.day_end
    far = (since_midnight > 0) & (edges > now + _FAR_HOURS * HOUR)
    coarse = since_midnight % (np.where(far, _FAR_STEP_HOURS, 1) * HOUR) == 0
    return np.asarray(edges[coarse | (edges <= now + _FINE_HOURS * HOUR) | (edges == edges[-1])])


def _one_price_later(problem: Problem) -> Problem:
    """Later steps in which export pays more than import costs take the price of the side that they are likely on.

    Otherwise each needs a binary on each day, and the search runs to its time limit.
    """
    grid = problem.known.grid
    bought, sold = grid.import_price, grid.export_price
    crossed = (sold > bought) & (grid.import_limit_kw > 0) & (grid.export_limit_kw > 0)
    crossed[0] = False
    exports = net_load_kw(problem.site, problem.forecast.power_kw) < 0
    # At a negative price, curtailing a surplus and importing pays more than exporting it for nothing.
    price = np.where(exports & (bought >= 0), sold, bought)
    grid = replace(grid, import_price=np.where(crossed, price, bought), export_price=np.where(crossed, price, sold))
    return replace(problem, known=replace(problem.known, grid=grid))


def _solve(
    problem: Problem,
    commitments: dict[str, Floats],
    worth: Callable[[Dispatch], Expr],
    previous_kw: Mapping[VehicleKey, float],
    detail: Detail,
    deadline: Deadline,
) -> tuple[Dispatch, Schedule]:
    scenarios, program, detail = scenarios_of(problem), Program(), replace(detail, pooled=False)
    # Each day has a `FirstStage` of its own: what the plan left open can wait until that day shows itself.
    days = [add_day(FirstStage(program, problem, commitments), day, detail=detail) for day in scenarios.days]
    first = _next_step(days[0])
    for other in days[1:]:
        program.equal(_next_step(other), first)
    for day in days:
        # Load that is there now goes before load that is only expected.
        day.stage.penalise(RESERVE / 10, day.stage.hours[0] * day.unserved_kw[0])
    costs = Expr.stack(day.stage.first_stage.money + day.money + day.tie_break - worth(day) for day in days)
    weights = scenarios.probabilities
    money = (weights * costs).sum() + waiting_cost(days[0], previous_kw)
    goal = Goal(money, penalty_weights(weights) * Expr.stack(day.penalty for day in days))
    # In later steps a generator may be partly on, which is many times faster. They are decided when they come.
    program.integer = program.integer[:0]
    program.highs().presolves_linear = len(days) > 1  # one day is solved sooner than it is presolved
    if solution := _switched(program, goal, Expr.stack(_running(days[0])).column, deadline):
        return days[0], days[0].schedule(solution)
    raise Infeasible("the next step has no solution")


def _switched(program: Program, goal: Goal, running: Ints, deadline: Deadline) -> Solution | None:
    """The best solution with the variables `running` at 0 or 1. None if there is none."""
    if len(running) <= _MOST_GENERATORS_TRIED_IN_TURN:
        return _tried_in_turn(program, goal, running, {}, deadline)
    program.integer = np.concatenate([program.integer, running])
    try:
        return solve(program, goal, _SWITCHING_GAP, deadline)
    except Infeasible:
        return None


def _tried_in_turn(
    program: Program, goal: Goal, running: Ints, held: dict[int, float], deadline: Deadline
) -> Solution | None:
    """Each generator that is partly on is tried off and on. Each try starts warm, unlike a MILP's."""
    try:
        with program.holding(np.array(list(held), dtype=np.intp), np.array(list(held.values()))):
            solution = solve(program, goal, _GAP, deadline)
    except Infeasible:
        return None
    partly = running[np.abs(solution.values[running] - 0.5) < 0.5 - 1e-7]
    if not len(partly):
        return solution
    both = (_tried_in_turn(program, goal, running, {**held, int(partly[0]): on}, deadline) for on in (0.0, 1.0))
    return min(filter(None, both), key=lambda one: one.total, default=None)


def _running(dispatch: Dispatch) -> list[Expr]:
    first_stage = dispatch.stage.first_stage
    return [first_stage.decisions[on_key(name)][0] for name in first_stage.problem.start.running]


def _next_step(dispatch: Dispatch) -> Expr:
    """Everything that gets a set-point now."""
    problem = dispatch.stage.problem
    steered = with_kinds(problem.site, Role.STORAGE, Role.GENERATION, Role.FLEXIBLE_LOAD)
    decided = [dispatch.power_kw[asset.name][0] for asset, _ in steered]
    for name, part in dispatch.fleets.items():
        stays, present = part.terms.stays, len(problem.start.vehicles.get(name, ()))
        decided.append(part.slot_kw[np.flatnonzero((stays.step == 0) & (stays.vehicle < present))])
    return Expr.stack([*decided, *_running(dispatch)])
