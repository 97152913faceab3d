"""`interval`: scenarios for loads and vehicles, intervals for sources and prices (Tostado-Véliz 2022, §5).

The plan is the optimum at the intervals' ends. The paper's three stages can stop short of those, so they run
beside it and their value is reported.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...assets.fleet.keys import Fleet
from ...assets.stage import ROUGH_SKETCH, Detail, FirstStage
from ...core.arrays import Floats
from ...core.days import Day
from ...core.problem import Problem
from ...core.schedule import Schedule
from ...program.builder import Program
from ...program.expression import Expr
from ...program.highs import Deadline, Infeasible, OutOfTime
from ...program.solve import Goal, Solution, gap_base, solve
from ..dispatch import add_day
from .outcome import Outcome, PlanRequest
from .scenario_days import Expectation, minimise, penalty_weights, scenarios_of

_CONVERGED = 0.1
"""The paper's tolerance between stages 2 and 3."""
_MOST_ROUNDS = 10


def interval(request: PlanRequest) -> Outcome:
    problem, settings = request.problem, request.settings
    adverse = settings.interval.level * (1 if settings.interval.attitude == "pessimistic" else -1)
    risk, whole_way = Expectation(scenarios_of(problem).probabilities), np.ones(len(problem.timeline))
    ends = minimise(moved_to(problem, adverse, whole_way), risk, settings.gap, request.deadline.share(0.7))

    rounds: list[tuple[float, float]] = []
    with suppress(OutOfTime, Infeasible):
        latest = minimise(problem, risk, settings.gap, request.deadline) if adverse else ends  # stage 1
        while adverse and len(rounds) < _MOST_ROUNDS:
            reach, held = _move_while_served(problem, adverse, latest, request.deadline)  # stage 2
            at_ends = np.allclose(reach, 1)
            latest = (
                ends if at_ends else minimise(moved_to(problem, adverse, reach), risk, settings.gap, request.deadline)
            )
            rounds.append((latest.objective, held))
            if abs(held - latest.objective) <= _CONVERGED * gap_base(latest.objective):
                break
    details = {"iteration_objective": rounds[-1][0], "iteration_rounds": len(rounds)} if rounds else {}
    errors = _source_errors(problem, adverse)
    decision = replace(ends.decisions[0], problem=problem, worst_errors_kw=errors)
    return replace(ends, decisions=(decision,), rounds=tuple(rounds), details={**ends.details, **details})


def moved_to(problem: Problem, adverse: float, reach: Floats) -> Problem:
    """Prices moved by `adverse` times their deviation, and sources by `reach` times that."""
    prices, share = problem.known.grid, adverse * problem.site.grid.price_deviation
    dearer, cheaper = prices.import_price, prices.export_price
    prices = replace(
        prices, import_price=dearer + share * np.abs(dearer), export_price=cheaper - share * np.abs(cheaper)
    )
    known = replace(problem.known, grid=prices)
    errors, scenarios = _source_errors(problem, adverse), scenarios_of(problem)
    days = [
        Day(
            {name: np.maximum(kw + reach * errors.get(name, 0.0), 0) for name, kw in day.power_kw.items()}, day.sessions
        )
        for day in scenarios.days
    ]
    return replace(problem, known=known, scenarios=replace(scenarios, days=tuple(days)))


def _source_errors(problem: Problem, adverse: float) -> dict[str, Floats]:
    bands = {source.name: problem.bands[source.name] for source in problem.site.renewables}
    return {name: -adverse * (band.down_kw if adverse > 0 else band.up_kw) for name, band in bands.items()}


def _move_while_served(problem: Problem, adverse: float, plan: Outcome, deadline: Deadline) -> tuple[Floats, float]:
    """How far the sources can move with commitments and sold charging held, and the cost of a good dispatch there."""
    priced, errors = moved_to(problem, adverse, np.zeros(len(problem.timeline))), _source_errors(problem, adverse)
    scenarios, (decision,) = scenarios_of(problem), plan.decisions
    program = Program()
    first_stage = FirstStage(program, priced, decision.commitments)
    reach = program.variables(len(problem.timeline), upper=1)

    def held(day: Day, schedule: Schedule) -> Goal:
        own = {name: np.maximum(kw, -day.power_kw[name]) * reach for name, kw in errors.items()}
        dispatch = add_day(first_stage, day, own, Detail(switches="none", merged=ROUGH_SKETCH))
        for fleet in problem.site.of(Fleet):
            if fleet.may_decline:
                served = schedule.power_kw[fleet.name]
                program.between(served - 1e-5, dispatch.fleets[fleet.name].power_kw, served + 1e-5)
        return Goal(dispatch.money, dispatch.penalty)

    goals = [held(day, schedule) for day, schedule in zip(scenarios.days, decision.scenario_schedules, strict=True)]
    money = first_stage.money + (scenarios.probabilities * Expr.stack(goal.money for goal in goals)).sum()
    penalty = (penalty_weights(scenarios.probabilities) * Expr.stack(goal.penalty for goal in goals)).sum()

    def best(goal: Expr) -> Solution:
        return solve(program, Goal(goal, penalty), 1e-3, deadline)

    weight = sum(map(np.abs, errors.values()), np.full(len(reach), 1e-3)) * problem.timeline.hours * problem.price_scale
    reached = best(-(weight * reach).sum())[reach]
    program.equal(reach, reached)
    return reached, best(money).money
