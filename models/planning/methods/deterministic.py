"""`deterministic`: the cheapest plan if the forecast comes true."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...core.problem import Problem
from ...network.shifts import open_portfolio
from ...program.builder import Program
from ...program.expression import Expr
from ...program.highs import Deadline, OutOfTime
from ...program.solution import Goal
from ...program.solve import solve
from ..dispatch import add_day
from ..known_day import SolvedDay
from ..solve_day import solve_day
from .generator_runs import GeneratorRuns, only_runs_are_open
from .outcome import Decision, Outcome, PlanRequest


def deterministic(request: PlanRequest) -> Outcome:
    gap = request.settings.gap
    if not request.shifts:
        problem = request.problem
        day = _best_day(problem, gap, request.deadline)
        decision = Decision(problem, day.schedule.commitments, day.schedule, hints=day.hints)
        solution = day.solution
        return Outcome((decision,), solution.money, solution.total - solution.bound, penalty=solution.penalty)

    program = Program()
    first_stages, shifting = open_portfolio(program, request.problems, request.shifts, certain=True)
    goals = [add_day(first_stage, first_stage.problem.forecast).goal for first_stage in first_stages]
    solution = solve(program, Goal.sum([Goal(shifting, Expr.of(0.0)), *goals]), gap, request.deadline)
    decisions = tuple(Decision(first_stage.problem, first_stage.values(solution)) for first_stage in first_stages)
    return Outcome(
        decisions,
        solution.money,
        solution.total - solution.bound,
        shifting_cost=float(solution[shifting][0]),
        penalty=solution.penalty,
    )


def _best_day(problem: Problem, gap: float, deadline: Deadline) -> SolvedDay:
    """Where that is quicker, the generators' runs are first decided with the switches relaxed, which seldom bind."""
    if not only_runs_are_open(problem):
        return solve_day(problem, problem.forecast, {}, gap, deadline)
    runs = GeneratorRuns(problem)
    total = runs.program.variables(1, -np.inf)
    runs.add_day(total, problem.forecast)
    relaxed = runs.solve(Goal(runs.first_stage.money + total, Expr.of(0.0)), gap, deadline)
    day = solve_day(problem, problem.forecast, runs.first_stage.values(relaxed), gap, deadline)
    bound = relaxed.bound
    if replace(day.solution, bound=bound).gap > gap:
        with suppress(OutOfTime):
            whole = solve_day(problem, problem.forecast, {}, gap, deadline)
            day, bound = min(day, whole, key=lambda solved: solved.solution.total), max(bound, whole.solution.bound)
    return replace(day, solution=replace(day.solution, bound=min(bound, day.solution.total)))
