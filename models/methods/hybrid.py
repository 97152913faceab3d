"""`hybrid`: the least mean cost among commitments that can serve every day of the budgeted set (Song 2026, §4)."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..assets.grid import both_ways_could_pay
from ..program.expression import Expr
from ..program.highs import OutOfTime
from ..worst_case.adversary import Adversary
from ..worst_case.budgets import BudgetSet
from ..worst_case.linear import locks_against_surplus
from ..worst_case.prover import Prover
from .outcome import Outcome, Request
from .scenario_days import Expectation, ScenarioProgram, scenarios_of

_TOLERANCE_KWH = 0.01


def hybrid(request: Request) -> Outcome:
    problem, gap, deadline = request.problem, request.settings.gap, request.deadline
    uncertain = not BudgetSet.of(problem).is_certain
    if uncertain and problem.site.grid.import_ramp_kw_per_hour:
        problem = problem.locking({"grid": both_ways_could_pay(problem)})
    program = ScenarioProgram(problem, Expectation(scenarios_of(problem).probabilities))
    solution = program.decide(gap, deadline.share(0.7))
    if not uncertain:
        return program.outcome(solution, gap, deadline)

    days, tolerance = BudgetSet.of(problem), _TOLERANCE_KWH * problem.penalty_per_kwh
    testing, rounds, tested = deadline.share(0.8), [], False
    added: list[Floats] = []
    adversary = None
    with suppress(OutOfTime):
        while True:
            adversary = Adversary(days, program.commitments(solution), gap, aim="penalty")
            worst = adversary.search(testing, added[-3:])
            # What the program has already accepted, or with nothing to commit whatever there is, cannot be helped.
            accepted = float(solution[program.broken][0]) if solution else np.inf
            if worst.solution.total <= accepted + tolerance:
                bound = Prover(adversary).prove(tolerance, testing)
                worst, tested = adversary.worst, bound <= adversary.worst.solution.total + 2 * tolerance
            if solution:
                rounds.append((solution.money - (solution.total - solution.bound), solution.money))
            if worst.solution.total <= accepted + tolerance or any(np.array_equal(worst.z, z) for z in added):
                break
            tested = False
            for day in adversary.worse_than(accepted + tolerance)[:3]:
                program.must_serve(days.errors(Expr.of(day.z)))
                added.append(day.z)
            solution = program.decide(gap, testing.share(0.7))

    if locks := locks_against_surplus(days, program.commitments(solution), deadline):
        if deadline.left > request.settings.time_limit_seconds / 3:
            return hybrid(replace(request, problems=(problem.locking(locks),)))
        tested = False
    outcome = program.outcome(solution, gap, deadline)
    warnings = adversary.warnings() if adversary and tested else []
    if not tested:
        warnings.append(
            f"{problem.site.name}: the time limit passed before the plan was proved to serve every day of the set."
        )
    failing = (
        days.errors_at(adversary.worst.z) if adversary and tested and adversary.worst.solution.total > tolerance else {}
    )
    return replace(
        outcome,
        decisions=(replace(outcome.decisions[0], worst_errors_kw=failing),),
        rounds=tuple(rounds),
        details={**outcome.details, "days_added": len(added)},
        warnings=tuple(warnings),
        complete=tested,
    )
