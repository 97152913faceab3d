"""From an adversary's findings to a method's outcome."""

from collections.abc import Mapping, Sequence

from ...assets.stage import SHORTFALL, UNSERVED
from ...core.arrays import Floats
from ..worst_case.physical import PhysicalAdversary
from .outcome import Decision, Outcome

PROOF_MARGIN = 0.98
"""The share of the remaining gap that a proof aims at, so that rounding does not take the result beyond the gap."""
_SAME_HOURS = 1e-6
"""A budget this near to a whole number of steps was not rounded."""
_PRINTABLE_KWH = 0.05
"""Less than this would be printed as 0.0 kWh."""


def worst_day_outcome(
    adversaries: Sequence[PhysicalAdversary], commitments: Sequence[Mapping[str, Floats]], shifting: float, slack: float
) -> Outcome:
    decisions = tuple(
        Decision(adversary.problem, fixed, worst_errors_kw=adversary.days.errors_at(adversary.worst.z))
        for adversary, fixed in zip(adversaries, commitments, strict=True)
    )
    return Outcome(
        decisions,
        shifting + sum(adversary.worst.solution.money for adversary in adversaries),
        slack,
        warnings=tuple(warning for adversary in adversaries for warning in worst_day_warnings(adversary)),
        shifting_cost=shifting,
        penalty=sum(adversary.worst.solution.penalty for adversary in adversaries),
    )


def worst_day_warnings(adversary: PhysicalAdversary) -> list[str]:
    """What an operator should know about the set and its worst day."""
    days, worst, problem = adversary.days, adversary.worst, adversary.problem
    warnings = [
        f"{' and '.join(budget.assets)}: budget_hours {budget.hours:g} is rounded up to {hours:g}, in whole steps."
        for budget in days.budgets
        if abs((hours := days.steps_of(budget) * problem.site.step_minutes / 60) - budget.hours) > _SAME_HOURS
    ]
    solution, dispatch = worst.solution, worst.dispatch
    unserved_kwh = solution[dispatch.unserved_kw] @ problem.timeline.hours
    excess_kwh = solution[dispatch.dumped_kw] @ problem.timeline.hours
    # What is left of the penalty is on vehicles and reserves.
    other_penalty_kwh = solution[dispatch.shortage].sum() / problem.penalty_per_kwh - UNSERVED * unserved_kwh
    lacking_kwh = unserved_kwh + other_penalty_kwh / SHORTFALL
    if max(lacking_kwh, excess_kwh) >= _PRINTABLE_KWH:
        trouble = (
            f"about {lacking_kwh:.1f} kWh cannot be supplied"
            if lacking_kwh > excess_kwh
            else f"about {excess_kwh:.1f} kWh has no taker"
        )
        warnings.append(
            f"{problem.site.name}: not every day of the uncertainty set can be served. "
            f"With {days.describe(worst.z)}, {trouble}."
        )
    return warnings
