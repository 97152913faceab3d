"""`reserve`: commit and dispatch on the forecast, then price the dearest error of PV and wind (Wang 2022, §2.3.4).

The correction moves generators at their regulation prices, shifts vehicles at their fee, and curtails.
"""

from dataclasses import replace

from ...assets.stage import FINE_SKETCH, Detail
from ...program.solve import gap_base
from ...program.threads import in_parallel
from ..worst_case.budgets import Budget, BudgetSet
from ..worst_case.physical import PhysicalAdversary
from .deterministic import deterministic
from .outcome import Outcome, PlanRequest
from .worst_day import worst_day_outcome


def reserve(request: PlanRequest) -> Outcome:
    settings, days = request.settings, renewable_errors(request)
    if days.is_certain:
        return deterministic(request)
    closer = settings.model_copy(update={"gap": settings.gap / 4})
    first = deterministic(replace(request, settings=closer, deadline=request.deadline.share(0.6)))
    (decision,) = first.decisions

    detail = Detail(merged=FINE_SKETCH, hints=decision.hints)
    adversary = PhysicalAdversary(days, decision.commitments, settings.gap / 4, detail)
    side_by_side = (adversary.search_thoroughly, adversary.prepare_proof)
    in_parallel(lambda work, deadline: work(deadline), side_by_side, request.deadline)
    allowed = settings.gap * gap_base(adversary.worst.solution.money)
    unproved = adversary.worst.solution.total - adversary.lower_bound
    upper = adversary.prove(max(0.98 * (allowed - first.slack - unproved), allowed / 4), request.deadline.share(0.9))
    second = worst_day_outcome([adversary], [decision.commitments], 0.0, upper - adversary.lower_bound)
    return replace(
        second,
        decisions=(replace(second.decisions[0], schedule=decision.schedule),),
        slack=first.slack + second.slack,
        details={"first_stage": first.objective, "second_stage": second.objective - first.objective},
    )


def renewable_errors(request: PlanRequest) -> BudgetSet:
    """Eq. 19: PV and wind err together, within one budget."""
    problem, hours = request.problem, request.settings.reserve.budget_hours
    sources = tuple(source.name for source in problem.site.renewables)
    if hours is None:
        hours = max((problem.bands[name].budget_hours for name in sources), default=0.0)
    return BudgetSet(problem, (Budget(sources, hours),))
