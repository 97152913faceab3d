"""`interval`: scenarios for loads and vehicles, intervals for sources and prices (Tostado-Véliz 2022, §5).

The plan is the optimum at the intervals' ends. The paper's three stages can stop short of those, so they run
beside it and their value is reported.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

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
from ...program.solution import Goal, Solution, gap_base
from ...program.solve import solve
from ..dispatch import add_day
from .outcome import Outcome, PlanRequest
from .scenario_days import Expectation, ScenarioProgram, penalty_weights, scenarios_of, with_minimum_if_needed

_CONVERGED = 0.1
"""A share of the cost: the paper's tolerance between stages 2 and 3."""
_MOST_ROUNDS = 10
"""Of the paper's iteration. It is only reported, so it is cut off if it does not converge."""
_STAGE_2_GAP = 1e-3
"""A share of the objective. It is far below `_CONVERGED`, against which the result is held."""
_HELD_CHARGING_KW = 1e-5
"""Sold charging is held to within this, since the solver's noise could make an exact value infeasible."""
_LEAST_ERROR_KW = 1e-3
"""Added to each step's weight, so that a step with no error moves the whole way too."""


def interval(request: PlanRequest) -> Outcome:
    problem, settings = request.problem, request.settings
    adverse = settings.interval.level * (1 if settings.interval.attitude == "pessimistic" else -1)
    risk = Expectation(scenarios_of(problem).probabilities)
    whole_way = np.ones(len(problem.timeline))
    stages = _Stages(risk, settings.gap)
    at_ends = stages.minimise(moved_to(problem, adverse, whole_way), request.deadline.share(0.7))

    rounds: list[tuple[float, float]] = []
    with suppress(OutOfTime, Infeasible):
        latest = stages.minimise(problem, request.deadline) if adverse else at_ends  # stage 1
        while adverse and len(rounds) < _MOST_ROUNDS:
            reach, held_cost = _move_while_served(problem, adverse, latest, request.deadline)  # stage 2
            reaches_ends = np.allclose(reach, 1)
            latest = (
                at_ends
                if reaches_ends
                else stages.minimise(moved_to(problem, adverse, reach), request.deadline, may_keep_commitments=True)
            )
            rounds.append((latest.objective, held_cost))
            if abs(held_cost - latest.objective) <= _CONVERGED * gap_base(latest.objective):
                break
    details = {"iteration_objective": rounds[-1][0], "iteration_rounds": len(rounds)} if rounds else {}
    errors = _source_errors(problem, adverse)
    decision = replace(at_ends.decisions[0], problem=problem, worst_errors_kw=errors)
    return replace(at_ends, decisions=(decision,), rounds=tuple(rounds), details={**at_ends.details, **details})


@dataclass(eq=False)
class _Stages:
    """Programs that differ only in their prices and sources, so that each can start where the last has ended."""

    risk: Expectation
    gap: float
    last: tuple[Program, Solution] | None = None

    def minimise(self, problem: Problem, deadline: Deadline, *, may_keep_commitments: bool = False) -> Outcome:
        """With `may_keep_commitments`, the last program's on/off decisions stay if they are within the gap."""

        def plan(days: ScenarioProgram, deadline: Deadline) -> Outcome:
            if self.last and not days.runs:
                program, (earlier, solved) = days.program, self.last
                if (program.columns, program.rows) == (earlier.columns, earlier.rows):
                    program.highs().start_from(earlier.highs().basis)
                    program.guess = solved.values if may_keep_commitments else None
            solution = days.decide(self.gap, deadline)
            self.last = (days.program, solution) if solution else None
            return days.outcome(solution, self.gap, deadline)

        return with_minimum_if_needed(plan, problem, self.risk, self.gap, deadline)


def moved_to(problem: Problem, adverse: float, reach: Floats) -> Problem:
    """Prices moved by `adverse` times their deviation, and sources by `reach` times that."""
    grid = problem.known.grid
    share = adverse * problem.site.grid.price_deviation
    moved_grid = replace(
        grid,
        import_price=grid.import_price + share * np.abs(grid.import_price),
        export_price=grid.export_price - share * np.abs(grid.export_price),
    )
    known = replace(problem.known, grid=moved_grid)
    errors = _source_errors(problem, adverse)
    scenarios = scenarios_of(problem)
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
    priced = moved_to(problem, adverse, np.zeros(len(problem.timeline)))
    errors_kw = _source_errors(problem, adverse)
    scenarios = scenarios_of(problem)
    (decision,) = plan.decisions
    program = Program()
    first_stage = FirstStage(program, priced, decision.commitments)
    reach = program.variables(len(problem.timeline), upper=1)

    def held(day: Day, schedule: Schedule) -> Goal:
        moved_kw = {name: np.maximum(kw, -day.power_kw[name]) * reach for name, kw in errors_kw.items()}
        dispatch = add_day(first_stage, day, moved_kw, Detail(switches="none", merged=ROUGH_SKETCH))
        for fleet in problem.site.of(Fleet):
            if fleet.may_decline:
                served_kw = schedule.power_kw[fleet.name]
                program.between(
                    served_kw - _HELD_CHARGING_KW, dispatch.fleets[fleet.name].power_kw, served_kw + _HELD_CHARGING_KW
                )
        return Goal(dispatch.money, dispatch.penalty)

    goals = [held(day, schedule) for day, schedule in zip(scenarios.days, decision.scenario_schedules, strict=True)]
    money = first_stage.money + (scenarios.probabilities * Expr.stack(goal.money for goal in goals)).sum()
    penalty = (penalty_weights(scenarios.probabilities) * Expr.stack(goal.penalty for goal in goals)).sum()

    def best(goal: Expr) -> Solution:
        return solve(program, Goal(goal, penalty), _STAGE_2_GAP, deadline)

    error_kw = sum(map(np.abs, errors_kw.values()), np.full(len(reach), _LEAST_ERROR_KW))
    weight = error_kw * problem.timeline.hours * problem.price_scale
    reached = best(-(weight * reach).sum())[reach]
    program.equal(reach, reached)
    return reached, best(money).money
