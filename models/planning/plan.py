"""From problems to an audited plan, by any method, and whatever the solver does."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..assets.registry import with_kinds
from ..core.arrays import Floats
from ..core.choices import Method
from ..core.commitments import POSITION, planned_key
from ..core.errors import SolverError
from ..core.problem import Problem
from ..core.results import Status
from ..core.schedule import Schedule
from ..core.schema.settings import PlanSettings
from ..core.schema.site import Shift
from ..core.shortfall import total_kwh
from ..network.audit import audit
from ..network.plausibility import doubtful_units
from ..program.highs import Deadline
from ..program.solve import gap_base, relative_gap
from ..program.threads import in_parallel
from .fallback import as_planned_kw, committed_to, fallback_schedule, forecast_day_total
from .groups import BATCH, independent_groups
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
from .solve_day import solve_day

METHODS: dict[Method, Callable[[PlanRequest], Outcome]] = {
    "deterministic": deterministic,
    "stochastic": stochastic,
    "robust": robust,
    "hybrid": hybrid,
    "dro": dro,
    "interval": interval,
    "reserve": reserve,
}
_Posed = tuple[tuple[Problem, ...], tuple[Shift, ...]]
_SHIFTS_LOAD = ("deterministic", "robust")
_COMMITS_ON_THE_FORECAST = ("deterministic", "reserve")
_UNPROVED = "The plan is feasible but not proved optimal"
_MORE_TIME = "A longer plan.time_limit_seconds may help."
_NO_CLOSER_BOUND = "It did not run out of time; the method has no closer bound for this site."
_FALLBACK = "This is the fallback: charge on arrival, least slack first, within the limits."
_COMPARING_SECONDS = 10.0
"""For a method to say what the fallback's commitments cost. With nothing to decide, that is seldom long."""
_LAST_DISPATCH_SECONDS = 20.0
"""A plan that was found in time is worth waiting this long for its forecast day's dispatch."""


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
    def shortfall_kwh(self) -> float:
        return sum(total_kwh(site.shortfalls) for site in self.sites)


@dataclass(frozen=True, eq=False)
class _Part:
    outcome: Outcome
    sites: list[SitePlan]
    fallback: bool = False
    stopped: bool = False


def make_plan(problems: Sequence[Problem], settings: PlanSettings, shifts: Sequence[Shift] = ()) -> Plan:
    began, warnings = time.perf_counter(), []
    if shifts and settings.method not in _SHIFTS_LOAD:
        warnings.append(
            f"{settings.method} plans each site apart. Only deterministic and robust move load between sites."
        )
        shifts = ()
    posed = [problem.locking_all() if settings.lock_modes else problem for problem in problems]
    names = [problem.site.name for problem in problems]
    groups = [(tuple(posed[place] for place in one.sites), one.shifts) for one in independent_groups(names, shifts)]
    parts = _plan_groups(groups, settings)
    by_name = {site.problem.site.name: site for part in parts for site in part.sites}
    sites, outcomes = tuple(by_name[name] for name in names), [part.outcome for part in parts]
    objective = sum(outcome.objective for outcome in outcomes)
    gap = _gap(objective, sum(outcome.slack for outcome in outcomes))
    complete, fallback = all(outcome.complete for outcome in outcomes), any(part.fallback for part in parts)
    stopped = any(part.stopped for part in parts)
    remedy = _MORE_TIME if stopped else _NO_CLOSER_BOUND
    status, unproved = _status(gap, settings, remedy, complete=complete, fallback=fallback)
    warnings += [*(warning for outcome in outcomes for warning in outcome.warnings), *unproved]
    for site in sites:
        own = [*doubtful_units(site.problem), *start_warnings(site.problem)]
        own += describe(site.problem, site.schedule, site.shortfalls)
        warnings += [f"{site.problem.site.name}: {warning}" if len(sites) > 1 else warning for warning in own]
    rounds, details = _rounds(outcomes), outcomes[0].details if len(outcomes) == 1 else {}
    return Plan(
        settings.method,
        status,
        objective,
        gap,
        time.perf_counter() - began,
        sites,
        rounds,
        details,
        tuple(warnings),
        sum(outcome.shifting_cost for outcome in outcomes),
        complete,
        stopped and status != "optimal",
    )


def join_plans(plans: Sequence[Plan], names: Sequence[str], settings: PlanSettings) -> Plan:
    """The plans of a portfolio's batches as one, with its sites in the order of `names`."""
    objective, statuses = sum(plan.objective for plan in plans), {plan.status for plan in plans}
    gap = _gap(objective, sum(np.inf if one.gap is None else one.gap * gap_base(one.objective) for one in plans))
    complete, stopped = all(plan.complete for plan in plans), any(plan.stopped for plan in plans)
    # Batches that are each within the gap miss it together only if one's earnings cancel another's costs.
    remedy = (
        "A smaller plan.gap narrows it." if statuses == {"optimal"} else _MORE_TIME if stopped else _NO_CLOSER_BOUND
    )
    status, unproved = _status(gap, settings, remedy, complete=complete, fallback="fallback" in statuses)
    warnings = [warning for plan in plans for warning in plan.warnings if not warning.startswith(_UNPROVED)]
    by_name = {site.problem.site.name: site for plan in plans for site in plan.sites}
    return Plan(
        settings.method,
        status,
        objective,
        gap,
        max(plan.solve_seconds for plan in plans),
        tuple(by_name[name] for name in names),
        _rounds(plans),
        {},
        tuple(dict.fromkeys([*warnings, *unproved])),
        sum(plan.shifting_cost for plan in plans),
        complete,
        stopped and status != "optimal",
    )


def _gap(objective: float, slack: float) -> float | None:
    return relative_gap(objective, objective - slack, objective) if np.isfinite(slack) else None


def _status(
    gap: float | None, settings: PlanSettings, remedy: str, *, complete: bool, fallback: bool
) -> tuple[Status, list[str]]:
    """With the warning that goes with it."""
    if fallback:
        return "fallback", []
    if complete and gap is not None and gap <= settings.gap + 1e-9:
        return "optimal", []
    reached = "nothing is proved about its cost" if gap is None else f"its proved gap is {gap:.2%}"
    return "feasible", [f"{_UNPROVED}: {reached}. {remedy}"]


def _plan_groups(groups: Sequence[_Posed], settings: PlanSettings) -> list[_Part]:
    deadline = Deadline.after(settings.time_limit_seconds)

    def each(some: Sequence[_Posed], gap: float, sharing: int) -> list[_Part]:
        own = settings.model_copy(update={"gap": gap})
        return in_parallel(
            lambda group, its: _plan_group(PlanRequest(*group, own, its.watched_apart(), sharing)), some, deadline
        )

    parts = each(groups, settings.gap, min(len(groups), BATCH))
    outcomes = [part.outcome for part in parts]
    whole, at_stake = gap_base(sum(one.objective for one in outcomes)), sum(gap_base(one.objective) for one in outcomes)
    if sum(one.slack for one in outcomes) <= settings.gap * whole + 1e-6:
        return parts
    # Where one site's earnings cancel another's costs, each has to be solved more closely for their sum to be.
    closer = settings.gap * (1.0 if at_stake <= whole + 1e-9 else 0.95 * whole / at_stake)
    again = [
        number
        for number, one in enumerate(outcomes)
        if one.rough or closer < (one.slack - 1e-6) / gap_base(one.objective) <= settings.gap
    ]
    for number, part in zip(again, each([groups[number] for number in again], closer, 1), strict=True):
        closest = min(parts[number], part, key=lambda either: either.outcome.slack)
        parts[number] = replace(closest, stopped=closest.stopped or part.stopped)
    return parts


def _plan_group(request: PlanRequest) -> _Part:
    method = request.settings.method
    try:
        part = _dispatched(METHODS[method](request), request)
        faults = [fault for site in part.sites for fault in audit(site.problem, site.problem.forecast, site.schedule)]
    except SolverError as error:
        faults = [str(error)]
    if faults:
        return _fallback(request, f"{method} gave no plan ({faults[0]}).")
    if part.stopped:
        fallback = _fallback(
            request, f"{method} stopped at its time limit with a plan that is worse than the fallback."
        )
        if _is_better(fallback, part, request):
            return fallback
    return part


def _dispatched(outcome: Outcome, request: PlanRequest) -> _Part:
    """With the forecast day's dispatch. If that is cut short, the plan is not all that the method promises."""
    gap = request.settings.gap

    def site_plan(decision: Decision, deadline: Deadline) -> tuple[SitePlan, bool]:
        problem, schedule, finished = decision.problem, decision.schedule, True
        if schedule is None:
            day = solve_day(problem, problem.forecast, decision.commitments, gap, deadline)
            schedule, finished = day.schedule, day.solution.gap <= gap or not deadline.has_stopped_work
        targets = _targets(problem, schedule, decision.reference_kw)
        return SitePlan(problem, schedule, targets, decision.worst_errors_kw), finished

    last = request.deadline.watched_apart().at_least(_LAST_DISPATCH_SECONDS)
    sites, finished = zip(*in_parallel(site_plan, outcome.decisions, last), strict=True)
    stopped = not all(finished) or (request.deadline.has_stopped_work and not outcome.is_within(gap))
    return _Part(replace(outcome, complete=outcome.complete and all(finished)), list(sites), stopped=stopped)


def _fallback(request: PlanRequest, reason: str) -> _Part:
    sites = []
    for problem in (replace(problem, locked={}) for problem in request.problems):
        schedule = fallback_schedule(problem)
        sites.append(SitePlan(problem, schedule, _targets(problem, schedule, {})))
    outcome = Outcome((), sum(sum(site.bill.values()) for site in sites), np.inf, warnings=(f"{reason} {_FALLBACK}",))
    return _Part(outcome, sites, fallback=True, stopped=request.deadline.has_stopped_work)


def _is_better(fallback: _Part, found: _Part, request: PlanRequest) -> bool:
    """Penalties included: on the forecast day, and by the method's own measure of the commitments.

    A plan that guards against other days pays for that on the forecast day, so that day alone must not condemn it.
    """
    outcome, settings = found.outcome, request.settings
    if forecast_day_total(fallback.sites) >= forecast_day_total(found.sites) + outcome.shifting_cost:
        return False
    if settings.method in _COMMITS_ON_THE_FORECAST or not any(decision.commitments for decision in outcome.decisions):
        return True
    held = PlanRequest(tuple(map(committed_to, fallback.sites)), (), settings, Deadline.after(_COMPARING_SECONDS))
    try:
        measured = METHODS[settings.method](held)
    except SolverError:
        return True
    allowed = settings.gap * gap_base(outcome.objective)
    return measured.objective + measured.penalty <= outcome.objective + outcome.penalty + allowed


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
    padded = [
        [*own.rounds, *[own.rounds[-1] if own.rounds else (own.objective,) * 2] * (longest - len(own.rounds))]
        for own in outcomes
    ]
    return tuple((float(lower), float(upper)) for lower, upper in np.sum(padded, axis=0)) if longest else ()
