"""One group of sites under one method: its audited plan, or else the fallback."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..assets.fleet.equations import has_large_fleet
from ..assets.registry import with_kinds
from ..core.arrays import Floats
from ..core.choices import USES_SCENARIOS, Method
from ..core.commitments import POSITION, planned_key
from ..core.errors import SolverError
from ..core.problem import Problem
from ..core.schedule import Schedule
from ..network.audit import audit
from ..program.highs import Deadline
from ..program.solution import gap_base
from ..program.threads import in_parallel
from .fallback import as_planned_kw, committed_to, fallback_schedule, forecast_day_total
from .last_dispatch import last_dispatch
from .methods.deterministic import deterministic
from .methods.dro import dro
from .methods.hybrid import hybrid
from .methods.interval import interval
from .methods.outcome import Decision, Outcome, PlanRequest
from .methods.reserve import reserve
from .methods.robust import robust
from .methods.stochastic import stochastic
from .site_plan import SitePlan

METHODS: dict[Method, Callable[[PlanRequest], Outcome]] = {
    "deterministic": deterministic,
    "stochastic": stochastic,
    "robust": robust,
    "hybrid": hybrid,
    "dro": dro,
    "interval": interval,
    "reserve": reserve,
}
_COMMITS_ON_THE_FORECAST = ("deterministic", "reserve")
_FALLBACK = "This is the fallback: charge on arrival, least slack first, within the limits."
_COMPARING_SECONDS = 10.0
"""For a method to say what the fallback's commitments cost. With nothing to decide, that is seldom long."""
_LARGE_FLEET_TIME = 0.75
"""With a large fleet, the share of the time for a scenario method. The forecast day has then to be dispatched."""


@dataclass(frozen=True, eq=False)
class GroupPlan:
    """The plan of sites that have to be planned together."""

    outcome: Outcome
    sites: list[SitePlan]
    fallback: bool = False
    stopped: bool = False


def plan_group(request: PlanRequest) -> GroupPlan:
    method = request.settings.method
    is_slow = method in USES_SCENARIOS and any(has_large_fleet(one, one.forecast) for one in request.problems)
    deadline = request.deadline.share(_LARGE_FLEET_TIME) if is_slow else request.deadline
    try:
        plan = _dispatched(METHODS[method](replace(request, deadline=deadline)), request)
        faults = [fault for site in plan.sites for fault in audit(site.problem, site.problem.forecast, site.schedule)]
    except SolverError as error:
        faults = [str(error)]
    if faults:
        return _fallback(request, f"{method} gave no plan ({faults[0]}).")
    if plan.stopped:
        fallback = _fallback(
            request, f"{method} stopped at its time limit with a plan that is worse than the fallback."
        )
        if _is_better(fallback, plan, request):
            return fallback
    return plan


def _dispatched(outcome: Outcome, request: PlanRequest) -> GroupPlan:
    """With the forecast day's dispatch. If that is cut short, the plan is not all that the method promises."""
    gap = request.settings.gap

    def site_plan(decision: Decision, deadline: Deadline) -> tuple[SitePlan, bool]:
        problem, schedule, finished = decision.problem, decision.schedule, True
        if schedule is None:
            day = last_dispatch(problem, problem.forecast, decision.commitments, gap, deadline)
            schedule, finished = day.schedule, day.solution.gap <= gap or not deadline.has_stopped_work
        targets = _targets(problem, schedule, decision.reference_kw)
        return SitePlan(problem, schedule, targets, decision.worst_errors_kw), finished

    sites, finished = zip(*in_parallel(site_plan, outcome.decisions, request.deadline.watched_apart()), strict=True)
    stopped = not all(finished) or (request.deadline.has_stopped_work and not outcome.is_within(gap))
    return GroupPlan(replace(outcome, complete=outcome.complete and all(finished)), list(sites), stopped=stopped)


def _fallback(request: PlanRequest, reason: str) -> GroupPlan:
    sites = []
    for problem in (replace(problem, locked={}) for problem in request.problems):
        schedule = fallback_schedule(problem)
        sites.append(SitePlan(problem, schedule, _targets(problem, schedule, {})))
    outcome = Outcome((), sum(sum(site.bill.values()) for site in sites), np.inf, warnings=(f"{reason} {_FALLBACK}",))
    return GroupPlan(outcome, sites, fallback=True, stopped=request.deadline.has_stopped_work)


def _is_better(fallback: GroupPlan, optimised: GroupPlan, request: PlanRequest) -> bool:
    """Whether the fallback costs less, penalties included, both on the forecast day and by the method's measure.

    A plan that guards against other days pays for that on the forecast day, so that day alone must not condemn it.
    """
    outcome, settings = optimised.outcome, request.settings
    if forecast_day_total(fallback.sites) >= forecast_day_total(optimised.sites) + outcome.shifting_cost:
        return False
    if settings.method in _COMMITS_ON_THE_FORECAST or not any(decision.commitments for decision in outcome.decisions):
        return True
    fallback_request = PlanRequest(
        tuple(map(committed_to, fallback.sites)), (), settings, Deadline.after(_COMPARING_SECONDS)
    )
    try:
        of_fallback = METHODS[settings.method](fallback_request)
    except SolverError:
        return True
    allowed = settings.gap * gap_base(outcome.objective)
    return of_fallback.objective + of_fallback.penalty <= outcome.objective + outcome.penalty + allowed


def _targets(problem: Problem, schedule: Schedule, reference_kw: Mapping[str, Floats]) -> dict[str, Floats]:
    """What was committed, else the method's reference, else the forecast day's dispatch."""
    targets = {name: reference_kw.get(name, kw) for name, kw in schedule.power_kw.items()}
    if POSITION in schedule.commitments:
        targets["grid"] = schedule.commitments[POSITION]
    for asset, kind in with_kinds(problem.site):
        if (planned_kw := schedule.commitments.get(planned_key(asset.name))) is not None:
            targets[asset.name] = as_planned_kw(kind, planned_kw)
    return targets
