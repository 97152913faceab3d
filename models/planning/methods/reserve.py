"""`reserve`: commit and dispatch on the forecast, then price the dearest error of PV and wind (Wang 2022, §2.3.4).

The correction moves generators at their regulation prices, shifts vehicles at their fee, and curtails.
"""

from dataclasses import replace

from ...assets.stage import FINE_SKETCH, Detail
from ...program.solution import gap_base
from ...program.threads import in_parallel
from ..worst_case.budgets import Budget, BudgetSet
from ..worst_case.physical import PhysicalAdversary
from .deterministic import deterministic
from .outcome import Outcome, PlanRequest
from .worst_day import PROOF_MARGIN, worst_day_outcome


def reserve(request: PlanRequest) -> Outcome:
    settings = request.settings
    days = renewable_errors(request)
    if days.is_certain:
        return deterministic(request)
    closer = settings.model_copy(update={"gap": settings.gap / 4})
    first_stage = deterministic(replace(request, settings=closer, deadline=request.deadline.share(0.6)))
    (decision,) = first_stage.decisions

    detail = Detail(merged=FINE_SKETCH, hints=decision.hints)
    adversary = PhysicalAdversary(days, decision.commitments, settings.gap / 4, detail)
    side_by_side = (adversary.search_thoroughly, adversary.prepare_proof)
    in_parallel(lambda work, deadline: work(deadline), side_by_side, request.deadline)
    allowed = settings.gap * gap_base(adversary.worst.solution.money)
    unproved = adversary.worst.solution.total - adversary.lower_bound
    # The proof gets what the two solves have left of the gap, and at least a quarter of it.
    tolerance = max(PROOF_MARGIN * (allowed - first_stage.slack - unproved), allowed / 4)
    upper = adversary.prove(tolerance, request.deadline.share(0.9))
    corrected = worst_day_outcome([adversary], [decision.commitments], 0.0, upper - adversary.lower_bound)
    return replace(
        corrected,
        decisions=(replace(corrected.decisions[0], schedule=decision.schedule),),
        slack=first_stage.slack + corrected.slack,
        details={"first_stage": first_stage.objective, "second_stage": corrected.objective - first_stage.objective},
    )


def renewable_errors(request: PlanRequest) -> BudgetSet:
    """Eq. 19: PV and wind err together, within one budget."""
    problem, hours = request.problem, request.settings.reserve.budget_hours
    sources = tuple(source.name for source in problem.site.renewables)
    if hours is None:
        hours = max((problem.bands[name].budget_hours for name in sources), default=0.0)
    return BudgetSet(problem, (Budget(sources, hours),))
