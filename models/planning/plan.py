"""From problems to an audited plan, by any method, and whatever the solver does."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..assets.fleet.equations import has_large_fleet
from ..assets.registry import with_kinds
from ..core.arrays import Floats
from ..core.choices import USES_SCENARIOS, Method
from ..core.commitments import POSITION, planned_key
from ..core.errors import SolverError
from ..core.problem import Problem
from ..core.results import Status
from ..core.schedule import Schedule
from ..core.schema.settings import PlanSettings
from ..core.schema.site import Shift
from ..core.shortfall import total_kwh
from ..core.tolerances import ROUNDING, SOLVER_NOISE
from ..network.audit import audit
from ..program.highs import Deadline
from ..program.solve import gap_base
from ..program.threads import in_parallel
from ..tariff.energy_tiers import tariff_warnings
from .fallback import as_planned_kw, committed_to, fallback_schedule, forecast_day_total
from .groups import BATCH, independent_groups
from .last_dispatch import last_dispatch
from .methods.deterministic import deterministic
from .methods.dro import dro
from .methods.hybrid import hybrid
from .methods.interval import interval
from .methods.outcome import Decision, Outcome, PlanRequest
from .methods.reserve import reserve
from .methods.robust import robust
from .methods.stochastic import stochastic
from .shortfall import describe, start_warnings
from .site_plan import SitePlan
from .status import MORE_TIME, NO_CLOSER_BOUND, UNPROVED, proved_gap, status_of, unproved_warnings

METHODS: dict[Method, Callable[[PlanRequest], Outcome]] = {
    "deterministic": deterministic,
    "stochastic": stochastic,
    "robust": robust,
    "hybrid": hybrid,
    "dro": dro,
    "interval": interval,
    "reserve": reserve,
}
_PosedGroup = tuple[tuple[Problem, ...], tuple[Shift, ...]]
SHIFTS_LOAD = ("deterministic", "robust")
_COMMITS_ON_THE_FORECAST = ("deterministic", "reserve")
_FALLBACK = "This is the fallback: charge on arrival, least slack first, within the limits."
_COMPARING_SECONDS = 10.0
"""For a method to say what the fallback's commitments cost. With nothing to decide, that is seldom long."""
_LARGE_FLEET_TIME = 0.75
"""With a large fleet, the share of the time for a scenario method. The forecast day has then to be dispatched."""
_CLOSER_GAP_MARGIN = 0.95
"""A share of the gap at which groups are solved again, so that their sum is within the gap despite rounding."""


@dataclass(frozen=True, eq=False)
class Plan:
    method: Method
    status: Status
    objective: float
    gap: float | None
    """Proved; None if nothing was."""
    solve_seconds: float
    sites: tuple[SitePlan, ...]
    rounds: tuple[tuple[float, float], ...]
    details: Mapping[str, float]
    warnings: tuple[str, ...]
    shifting_cost: float
    complete: bool = True
    """Whether all that the method promises besides its gap was proved."""
    stopped: bool = False
    """Whether the time limit cut it short, so that solving again may give a better one."""

    @property
    def gap_amount(self) -> float | None:
        """The gap in money."""
        return None if self.gap is None else self.gap * gap_base(self.objective)

    @property
    def shortfall_kwh(self) -> float:
        return sum(total_kwh(site.shortfalls) for site in self.sites)


@dataclass(frozen=True, eq=False)
class _GroupPlan:
    """The plan of sites that have to be planned together."""

    outcome: Outcome
    sites: list[SitePlan]
    fallback: bool = False
    stopped: bool = False


def make_plan(problems: Sequence[Problem], settings: PlanSettings, shifts: Sequence[Shift] = ()) -> Plan:
    began = time.perf_counter()
    warnings = []
    if shifts and settings.method not in SHIFTS_LOAD:
        warnings.append(
            f"{settings.method} plans each site apart. Only deterministic and robust move load between sites."
        )
        shifts = ()
    posed = [problem.locking_all() if settings.lock_modes else problem for problem in problems]
    names = [problem.site.name for problem in problems]
    groups = [
        (tuple(posed[place] for place in group.sites), group.shifts) for group in independent_groups(names, shifts)
    ]
    group_plans = _plan_groups(groups, settings)
    by_name = {site.problem.site.name: site for group_plan in group_plans for site in group_plan.sites}
    sites = tuple(by_name[name] for name in names)
    outcomes = [group_plan.outcome for group_plan in group_plans]
    objective = sum(outcome.objective for outcome in outcomes)
    gap = proved_gap(objective, sum(outcome.slack for outcome in outcomes))
    complete = all(outcome.complete for outcome in outcomes)
    fallback = any(group_plan.fallback for group_plan in group_plans)
    stopped = any(group_plan.stopped for group_plan in group_plans)
    remedy = MORE_TIME if stopped else NO_CLOSER_BOUND
    status = status_of(gap, settings, complete=complete, fallback=fallback)
    unproved = unproved_warnings(status, gap, objective, sites[0], remedy)
    warnings += [*(warning for outcome in outcomes for warning in outcome.warnings), *unproved]
    for site in sites:
        site_warnings = [*start_warnings(site.problem), *tariff_warnings(site.problem.site.grid)]
        site_warnings += describe(site.problem, site.schedule, site.shortfalls)
        warnings += [f"{site.problem.site.name}: {warning}" if len(sites) > 1 else warning for warning in site_warnings]
    return Plan(
        method=settings.method,
        status=status,
        objective=objective,
        gap=gap,
        solve_seconds=time.perf_counter() - began,
        sites=sites,
        rounds=_rounds(outcomes),
        details=outcomes[0].details if len(outcomes) == 1 else {},
        warnings=tuple(warnings),
        shifting_cost=sum(outcome.shifting_cost for outcome in outcomes),
        complete=complete,
        stopped=stopped and status != "optimal",
    )


def join_plans(plans: Sequence[Plan], names: Sequence[str], settings: PlanSettings) -> Plan:
    """The plans of a portfolio's batches as one, with its sites in the order of `names`."""
    objective = sum(plan.objective for plan in plans)
    statuses = {plan.status for plan in plans}
    gap = proved_gap(objective, sum(np.inf if plan.gap_amount is None else plan.gap_amount for plan in plans))
    complete = all(plan.complete for plan in plans)
    stopped = any(plan.stopped for plan in plans)
    # Batches that are each within the gap miss it together only if one's earnings cancel another's costs.
    remedy = "A smaller plan.gap narrows it." if statuses == {"optimal"} else MORE_TIME if stopped else NO_CLOSER_BOUND
    status = status_of(gap, settings, complete=complete, fallback="fallback" in statuses)
    unproved = unproved_warnings(status, gap, objective, plans[0].sites[0], remedy)
    warnings = [warning for plan in plans for warning in plan.warnings if not warning.startswith(UNPROVED)]
    by_name = {site.problem.site.name: site for plan in plans for site in plan.sites}
    return Plan(
        method=settings.method,
        status=status,
        objective=objective,
        gap=gap,
        solve_seconds=max(plan.solve_seconds for plan in plans),
        sites=tuple(by_name[name] for name in names),
        rounds=_rounds(plans),
        details={},
        warnings=tuple(dict.fromkeys([*warnings, *unproved])),
        shifting_cost=sum(plan.shifting_cost for plan in plans),
        complete=complete,
        stopped=stopped and status != "optimal",
    )


def _plan_groups(groups: Sequence[_PosedGroup], settings: PlanSettings) -> list[_GroupPlan]:
    deadline = Deadline.after(settings.time_limit_seconds)

    def planned(chosen: Sequence[_PosedGroup], gap: float, sharing: int) -> list[_GroupPlan]:
        with_gap = settings.model_copy(update={"gap": gap})

        def plan_group(group: _PosedGroup, group_deadline: Deadline) -> _GroupPlan:
            return _plan_group(PlanRequest(*group, with_gap, group_deadline.watched_apart(), sharing))

        return in_parallel(plan_group, chosen, deadline)

    plans = planned(groups, settings.gap, min(len(groups), BATCH))
    outcomes = [plan.outcome for plan in plans]
    net_cost = gap_base(sum(outcome.objective for outcome in outcomes))
    if sum(outcome.slack for outcome in outcomes) <= settings.gap * net_cost + SOLVER_NOISE:
        return plans
    # Where one site's earnings cancel another's costs, each has to be solved more closely for their sum to be.
    gross_cost = sum(gap_base(outcome.objective) for outcome in outcomes)
    narrowing = 1.0 if gross_cost <= net_cost + ROUNDING else _CLOSER_GAP_MARGIN * net_cost / gross_cost
    closer_gap = settings.gap * narrowing
    again = [
        number
        for number, outcome in enumerate(outcomes)
        if outcome.rough or closer_gap < (outcome.slack - SOLVER_NOISE) / gap_base(outcome.objective) <= settings.gap
    ]
    for number, replanned in zip(again, planned([groups[number] for number in again], closer_gap, 1), strict=True):
        closest = min(plans[number], replanned, key=lambda plan: plan.outcome.slack)
        plans[number] = replace(closest, stopped=closest.stopped or replanned.stopped)
    return plans


def _plan_group(request: PlanRequest) -> _GroupPlan:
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


def _dispatched(outcome: Outcome, request: PlanRequest) -> _GroupPlan:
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
    return _GroupPlan(replace(outcome, complete=outcome.complete and all(finished)), list(sites), stopped=stopped)


def _fallback(request: PlanRequest, reason: str) -> _GroupPlan:
    sites = []
    for problem in (replace(problem, locked={}) for problem in request.problems):
        schedule = fallback_schedule(problem)
        sites.append(SitePlan(problem, schedule, _targets(problem, schedule, {})))
    outcome = Outcome((), sum(sum(site.bill.values()) for site in sites), np.inf, warnings=(f"{reason} {_FALLBACK}",))
    return _GroupPlan(outcome, sites, fallback=True, stopped=request.deadline.has_stopped_work)


def _is_better(fallback: _GroupPlan, optimised: _GroupPlan, request: PlanRequest) -> bool:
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


def _rounds(outcomes: Sequence[Outcome] | Sequence[Plan]) -> tuple[tuple[float, float], ...]:
    """Added up over independent sites; one that has finished stays at its last values."""
    longest = max(len(outcome.rounds) for outcome in outcomes)
    padded = []
    for outcome in outcomes:
        last = outcome.rounds[-1] if outcome.rounds else (outcome.objective, outcome.objective)
        padded.append([*outcome.rounds, *[last] * (longest - len(outcome.rounds))])
    return tuple((float(lower), float(upper)) for lower, upper in np.sum(padded, axis=0)) if longest else ()
