"""Commitments for `robust` that come with their own proof, for a site with large fleets and ramps.

The master's planned outputs suit only the few days that it knows, and each further day slows it a lot. Here they are
chosen together with the rule of the policy bound, in one linear program that covers every day of the set.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain

import numpy as np

from ...assets.fleet.equations import has_large_fleet
from ...assets.stage import Detail
from ...core.errors import SolverError
from ...program.highs import Deadline
from ..known_day import on_or_off
from ..solve_day import solve_day
from ..worst_case.budgets import BudgetSet
from ..worst_case.physical import PhysicalAdversary
from ..worst_case.policy_bound import against_moves, best_far_rule
from ..worst_case.site_bounds import has_ramps
from .robust_candidate import Candidate

_SCHEDULE_SHARE_OF_GAP = 1 / 8
"""For the fleets' schedules. What they cost too much on the forecast day, they cost on the worst day too."""
_SCHEDULE_TIME, _RULE_TIME = 0.3, 0.9
"""Shares of the time that is left. After the rule, its plan has still to be searched and dispatched."""


def suits_a_rule(sets: Sequence[BudgetSet]) -> bool:
    """Whether it is one site, whose worst day would be proved by the policy bound with moves."""
    problem = sets[0].problem
    return len(sets) == 1 and has_ramps(problem) and has_large_fleet(problem, problem.forecast)


def best_by_rule(
    proposals: Iterator[tuple[Candidate, float]], gap: float, deadline: Deadline
) -> tuple[Candidate | None, Candidate]:
    """The plan with the best rule, if any is found, and the best of the master's own, which is not yet proved.

    The master's `proposals` give the generators' runs, and the lower bound.
    """
    first = next(proposals)
    proposed, tried = first[0], set[bytes]()
    ruled: Candidate | None = None
    with suppress(SolverError):
        for plan, lower in chain([first], proposals):
            proposed = min(proposed, plan, key=lambda one: one.rank)
            runs = b"".join(steps.tobytes() for steps in on_or_off(plan.commitments[0]).values())
            if runs not in tried and plan.adversaries[0].is_linear and not (ruled and ruled.is_within(gap, lower)):
                tried.add(runs)
                with_rule = _plan_by_rule(plan, gap, deadline)
                ruled = min(ruled or with_rule, with_rule, key=lambda one: one.upper)
            # The lower bound is unlikely to rise past the worst day of the master's own best plan.
            if not ruled or ruled.is_within(gap, lower) or not ruled.is_within(gap, proposed.total):
                break
    return ruled, proposed


def _plan_by_rule(plan: Candidate, gap: float, deadline: Deadline) -> Candidate:
    """With the generators' runs and the locked directions of `plan`, and all other commitments chosen anew."""
    (adversary,) = plan.adversaries
    days, problem, switched = adversary.days, adversary.problem, on_or_off(plan.commitments[0])
    closely = _SCHEDULE_SHARE_OF_GAP * gap
    schedules = solve_day(problem, problem.forecast, switched, closely, deadline.share(_SCHEDULE_TIME)).hints
    moving = against_moves(days, switched, adversary.relaxed.gap, schedules)
    bound, forecast_day = best_far_rule(moving, deadline.share(_RULE_TIME))
    commitments = moving.dispatch.stage.first_stage.values(forecast_day)

    day = solve_day(problem, problem.forecast, commitments, gap, deadline, Detail(hints=schedules))
    ruled = PhysicalAdversary(days, commitments, adversary.relaxed.gap)
    ruled.start_proof_from(schedules)
    ruled.search(deadline, [adversary.worst.z], shake=True)
    upper = max(bound, ruled.worst.solution.total) if ruled.is_linear else np.inf
    return Candidate([commitments], 0.0, [ruled], upper=upper, schedules={0: day.schedule})
