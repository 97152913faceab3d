"""`reserve`: commit and dispatch on the forecast, then price the dearest error of PV and wind (Wang 2022, §2.3.4).

The correction moves generators at their regulation prices, shifts vehicles at their fee, and curtails.
"""

from dataclasses import replace

from ..assets.stage import FINE_SKETCH, Detail
from ..program.highs import Deadline
from ..program.solve import gap_base
from ..threads import in_parallel
from ..worst_case.adversary import Adversary
from ..worst_case.budgets import Budget, BudgetSet
from ..worst_case.linear import locks_against_surplus, made_linear
from ..worst_case.marginal_cost import has_ramps
from ..worst_case.prover import Prover
from .deterministic import deterministic
from .outcome import Outcome, Request
from .worst_day import worst_day_outcome


def reserve(request: Request) -> Outcome:
    settings, problem = request.settings, request.problem
    if renewable_errors(request).is_certain:
        return deterministic(request)
    linear = replace(request, problems=(made_linear(problem),))
    closer = settings.model_copy(update={"gap": settings.gap / 4})
    first = deterministic(replace(linear, settings=closer, deadline=request.deadline.share(0.6)))
    (decision,) = first.decisions
    if locks := locks_against_surplus(renewable_errors(linear), decision.commitments, request.deadline):
        return reserve(replace(request, problems=(problem.locking(locks),)))

    adversary = Adversary(
        renewable_errors(linear),
        decision.commitments,
        settings.gap / 4,
        Detail(merged=FINE_SKETCH, hints=decision.hints),
    )

    def search(deadline: Deadline) -> None:
        adversary.search(deadline.share(0.4))
        adversary.shake(deadline.share(0.2))
        if has_ramps(problem):
            adversary.sweep(deadline.share(0.2))

    prover = Prover(adversary)
    in_parallel(lambda work, deadline: work(deadline), (search, prover.bound_by_moves), request.deadline)
    found = adversary.worst.solution
    tolerance = settings.gap * gap_base(found.money) - first.slack
    upper = prover.prove(max(0.98 * tolerance, settings.gap * gap_base(found.money) / 4), request.deadline.share(0.9))
    second = worst_day_outcome(request, [adversary], [decision.commitments], 0.0, upper, adversary.worst.solution.total)
    schedule = decision.schedule and decision.schedule.of_sessions(problem.forecast.sessions)
    return replace(
        second,
        decisions=(replace(second.decisions[0], schedule=schedule),),
        slack=first.slack + second.slack,
        details={"first_stage": first.objective, "second_stage": second.objective - first.objective},
    )


def renewable_errors(request: Request) -> BudgetSet:
    """Eq. 19: PV and wind err together, within one budget."""
    problem, hours = request.problem, request.settings.reserve.budget_hours
    sources = tuple(source.name for source in problem.site.renewables)
    if hours is None:
        hours = max((problem.bands[name].budget_hours for name in sources), default=0.0)
    return BudgetSet(problem, (Budget(sources, hours),))
