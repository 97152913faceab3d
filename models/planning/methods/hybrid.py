"""`hybrid`: the least mean cost among commitments that can serve every day of the budgeted set (Song 2026, §4)."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...core.arrays import Floats
from ...program.expression import Expr
from ...program.highs import Deadline, OutOfTime
from ..worst_case.budgets import BudgetSet
from ..worst_case.physical import PhysicalAdversary
from .outcome import Outcome, PlanRequest
from .scenario_days import Expectation, ScenarioProgram, scenarios_of, with_minimum_if_needed
from .worst_day import worst_day_warnings

_TOLERANCE_KWH = 0.01
"""A day that breaks promises by no more than this counts as served. Proving less would take longer."""
_DAYS_PER_ROUND = 3
"""So many failing days join the program in a round. More mean fewer rounds, with a larger program in each."""


def hybrid(request: PlanRequest) -> Outcome:
    problem, gap = request.problem, request.settings.gap
    mean = Expectation(scenarios_of(problem).probabilities)
    return with_minimum_if_needed(
        lambda program, deadline: _serve_every_day(program, gap, deadline), problem, mean, gap, request.deadline
    )


def _serve_every_day(program: ScenarioProgram, gap: float, deadline: Deadline) -> Outcome:
    """Decide, search for days that those commitments cannot serve, add them, and decide again until there are none."""
    problem = program.problem
    days = BudgetSet.of(problem)
    solution = program.decide(gap, deadline.share(0.7))
    if days.is_certain:
        return program.outcome(solution, gap, deadline)

    tolerance = _TOLERANCE_KWH * problem.penalty_per_kwh
    search_deadline = deadline.share(0.8)
    rounds: list[tuple[float, float]] = []
    added: list[Floats] = []
    # Of the latest commitments: the adversary who searched against them, and the bound on any day's penalty.
    adversary, penalty_bound = None, np.inf
    with suppress(OutOfTime):
        while True:
            searching = PhysicalAdversary(days, program.commitments(solution), gap, aim="penalty")
            searching.search(search_deadline, added[-_DAYS_PER_ROUND:])
            adversary = searching
            # A penalty that the program has accepted cannot be helped. With nothing to commit, none can.
            accepted_penalty = float(solution[program.broken][0]) if solution else np.inf
            if not _new_failures(adversary, accepted_penalty + tolerance, added):
                penalty_bound = adversary.prove(tolerance, search_deadline)
            if solution:
                rounds.append((solution.money - (solution.total - solution.bound), solution.money))
            if not (failures := _new_failures(adversary, accepted_penalty + tolerance, added)):
                break
            for z in failures:
                program.must_serve(days.errors(Expr.of(z)))
                added.append(z)
            solution = program.decide(gap, search_deadline.share(0.7))
            adversary, penalty_bound = None, np.inf

    worst_penalty = adversary.worst.solution.total if adversary else 0.0
    is_proved = adversary is not None and penalty_bound <= adversary.lower_bound + 2 * tolerance
    accepted_penalty = float(solution[program.broken][0]) if solution else 0.0
    outcome = program.outcome(
        solution, gap, deadline, worst_penalty if worst_penalty > accepted_penalty + tolerance else 0.0
    )
    # A day that is not ruled out might be one that other commitments serve.
    unproved = max(penalty_bound - max(worst_penalty, accepted_penalty), 0.0) if solution and not is_proved else 0.0
    warnings = worst_day_warnings(adversary) if adversary else []
    if not is_proved:
        claim = "no day of the set is worse" if worst_penalty > tolerance else "the plan serves every day of the set"
        warnings.append(f"{problem.site.name}: it is not proved that {claim}.")
    worst_errors_kw = days.errors_at(adversary.worst.z) if adversary and worst_penalty > tolerance else {}
    return replace(
        outcome,
        decisions=(replace(outcome.decisions[0], worst_errors_kw=worst_errors_kw),),
        rounds=tuple(rounds),
        details={**outcome.details, "days_added": len(added)},
        warnings=tuple(warnings),
        complete=is_proved,
        slack=outcome.slack + unproved,
    )


def _new_failures(adversary: PhysicalAdversary, allowed: float, added: list[Floats]) -> list[Floats]:
    """The worst of the days whose penalty is above `allowed`, and that the program does not have yet."""
    failing = [day.z for day in adversary.worse_than(allowed)]
    return [z for z in failing if not any(np.array_equal(z, known) for known in added)][:_DAYS_PER_ROUND]
