"""From problems to an audited plan, by any method, and whatever the solver does."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .arrays import Floats
from .assets.solve_day import solve_day
from .audit import audit
from .choices import Method
from .control.rules import safe_rule
from .errors import SolverError
from .groups import BATCH, independent_groups
from .methods.deterministic import deterministic
from .methods.dro import dro
from .methods.hybrid import hybrid
from .methods.interval import interval
from .methods.outcome import Decision, Outcome, Request
from .methods.reserve import reserve
from .methods.robust import robust
from .methods.stochastic import stochastic
from .plausibility import doubtful_units
from .problem import Problem
from .program.highs import Deadline
from .program.solve import gap_base, relative_gap
from .replay import play
from .results import SitePlan, Status
from .schedule import Schedule
from .schema.settings import PlanSettings
from .schema.site import Shift
from .shortfall import describe, outside_bounds, total_kwh
from .threads import in_parallel

METHODS: dict[Method, Callable[[Request], Outcome]] = {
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
_UNPROVED = "The plan is feasible but not proved optimal"
_MORE_TIME = "A longer plan.time_limit_seconds may help."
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

    @property
    def shortfall_kwh(self) -> float:
        return sum(total_kwh(site.shortfalls) for site in self.sites)


@dataclass(frozen=True, eq=False)
class _Part:
    outcome: Outcome
    sites: list[SitePlan]
    fallback: bool = False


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
    status, unproved = _status(gap, settings, _MORE_TIME, complete=complete, fallback=fallback)
    warnings += [*(warning for outcome in outcomes for warning in outcome.warnings), *unproved]
    for site in sites:
        own = [*doubtful_units(site.problem), *outside_bounds(site.problem)]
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
    )


def join_plans(plans: Sequence[Plan], names: Sequence[str], settings: PlanSettings) -> Plan:
    """The plans of a portfolio's batches as one, with its sites in the order of `names`."""
    objective, statuses = sum(plan.objective for plan in plans), {plan.status for plan in plans}
    gap = _gap(objective, sum(np.inf if one.gap is None else one.gap * gap_base(one.objective) for one in plans))
    complete = all(plan.complete for plan in plans)
    # Batches that are each within the gap miss it together only if one's earnings cancel another's costs.
    remedy = "A smaller plan.gap narrows it." if statuses == {"optimal"} else _MORE_TIME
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
        return in_parallel(lambda group, its: _plan_group(Request(*group, own, its, sharing)), some, deadline)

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
        parts[number] = min(parts[number], part, key=lambda either: either.outcome.slack)
    return parts


def _plan_group(request: Request) -> _Part:
    method = request.settings.method
    try:
        outcome = METHODS[method](request)
        deadline = request.deadline.at_least(_LAST_DISPATCH_SECONDS)
        sites = in_parallel(
            lambda decision, own: _site_plan(decision, request.settings.gap, own), outcome.decisions, deadline
        )
        faults = [fault for site in sites for fault in audit(site.problem, site.problem.forecast, site.schedule)]
    except SolverError as error:
        faults = [str(error)]
    if not faults:
        return _Part(outcome, sites)
    sites = [_fallback(problem) for problem in request.problems]
    warning = (
        f"{method} gave no plan ({faults[0]}). "
        "This is the fallback: charge on arrival, least slack first, within the limits."
    )
    return _Part(
        Outcome((), sum(sum(site.bill.values()) for site in sites), np.inf, warnings=(warning,)), sites, fallback=True
    )


def _site_plan(decision: Decision, gap: float, deadline: Deadline) -> SitePlan:
    problem = decision.problem
    schedule = decision.schedule or solve_day(problem, problem.forecast, decision.commitments, gap, deadline).schedule
    return SitePlan(problem, schedule, _targets(problem, schedule, decision.reference_kw), decision.worst_errors_kw)


def _targets(problem: Problem, schedule: Schedule, reference_kw: Mapping[str, Floats]) -> dict[str, Floats]:
    """What was committed, else the method's reference, else the forecast day's dispatch."""
    targets = {name: reference_kw.get(name, kw) for name, kw in schedule.power_kw.items()}
    for name in targets:
        committed = schedule.commitments.get("grid.position_kw" if name == "grid" else f"{name}.planned_kw")
        if committed is not None:
            targets[name] = -committed if name in problem.start.generators else committed
    return targets


def _fallback(problem: Problem) -> SitePlan:
    problem = replace(problem, locked={})
    schedule = play(problem, safe_rule)
    if problem.site.grid.imbalance:
        binding = problem.committed.get("grid.position_kw", np.nan)
        position = np.where(np.isnan(binding), schedule.power_kw["grid"], binding)
        schedule = replace(schedule, commitments={**schedule.commitments, "grid.position_kw": position})
    return SitePlan(problem, schedule, _targets(problem, schedule, {}))


def _rounds(outcomes: Sequence[Outcome] | Sequence[Plan]) -> tuple[tuple[float, float], ...]:
    """Added up over independent sites; one that has finished stays at its last values."""
    longest = max(len(outcome.rounds) for outcome in outcomes)
    padded = [
        [*own.rounds, *[own.rounds[-1] if own.rounds else (own.objective,) * 2] * (longest - len(own.rounds))]
        for own in outcomes
    ]
    return tuple((float(lower), float(upper)) for lower, upper in np.sum(padded, axis=0)) if longest else ()
