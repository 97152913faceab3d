"""`deterministic`: the cheapest plan if the forecast comes true."""

from ...network.shifts import open_portfolio
from ...program.builder import Program
from ...program.expression import Expr
from ...program.solve import Goal, solve
from ..dispatch import add_day
from ..solve_day import solve_day
from .outcome import Decision, Outcome, PlanRequest


def deterministic(request: PlanRequest) -> Outcome:
    gap = request.settings.gap
    if not request.shifts:
        problem = request.problem
        day = solve_day(problem, problem.forecast, {}, gap, request.deadline)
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
