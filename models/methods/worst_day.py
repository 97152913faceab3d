"""From an adversary's findings to a method's outcome."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..arrays import Floats
from ..assets.solve_day import solve_day
from ..program.highs import OutOfTime
from ..worst_case.adversary import Adversary
from .outcome import Decision, Outcome, Request


def worst_day_outcome(
    request: Request,
    adversaries: Sequence[Adversary],
    commitments: Sequence[Mapping[str, Floats]],
    shifting: float,
    upper: float,
    lower: float,
) -> Outcome:
    """If the worst day runs an unlocked battery or the grid both ways, what it costs not to widens the gap."""
    objective, decisions, warnings = shifting, [], []
    for given, adversary, fixed in zip(request.problems, adversaries, commitments, strict=True):
        problem, worst = adversary.problem, adversary.worst
        errors, solution = adversary.days.errors_at(worst.z), worst.solution
        if adversary.broken_modes(worst):
            try:
                solution = solve_day(
                    problem, problem.forecast, fixed, request.settings.gap / 10, request.deadline, errors=errors
                ).solution
                upper += max(solution.total - worst.solution.total, 0)
            except OutOfTime:
                upper = np.inf
        objective += solution.money
        decisions.append(Decision(given.locking(problem.locked), fixed, worst_errors_kw=errors))
        warnings += adversary.warnings()
    return Outcome(tuple(decisions), objective, upper - lower, warnings=tuple(warnings), shifting_cost=shifting)
