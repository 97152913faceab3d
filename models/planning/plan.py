"""From problems to an audited plan, by any method, and whatever the solver does."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core.choices import Method
from ..core.problem import Problem
from ..core.results import Status
from ..core.schema.settings import PlanSettings
from ..core.schema.site import Shift
from ..core.shortfall import total_kwh
from ..core.tolerances import ROUNDING, SOLVER_NOISE
from ..program.highs import Deadline
from ..program.solution import gap_base
from ..program.threads import in_parallel
from ..tariff.energy_tiers import tariff_warnings
from .group_plan import GroupPlan, plan_group
from .groups import BATCH, independent_groups
from .methods.outcome import Outcome, PlanRequest
from .shortfall import describe, start_warnings
from .site_plan import SitePlan
from .status import MORE_TIME, NO_CLOSER_BOUND, UNPROVED, proved_gap, status_of, unproved_warnings

_PosedGroup = tuple[tuple[Problem, ...], tuple[Shift, ...]]
SHIFTS_LOAD = ("deterministic", "robust")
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


def _plan_groups(groups: Sequence[_PosedGroup], settings: PlanSettings) -> list[GroupPlan]:
    deadline = Deadline.after(settings.time_limit_seconds)

    def planned(chosen: Sequence[_PosedGroup], gap: float, sharing: int) -> list[GroupPlan]:
        with_gap = settings.model_copy(update={"gap": gap})

        def with_deadline(group: _PosedGroup, group_deadline: Deadline) -> GroupPlan:
            return plan_group(PlanRequest(*group, with_gap, group_deadline.watched_apart(), sharing))

        return in_parallel(with_deadline, chosen, deadline)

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


def _rounds(outcomes: Sequence[Outcome] | Sequence[Plan]) -> tuple[tuple[float, float], ...]:
    """Added up over independent sites; one that has finished stays at its last values."""
    longest = max(len(outcome.rounds) for outcome in outcomes)
    padded = []
    for outcome in outcomes:
        last = outcome.rounds[-1] if outcome.rounds else (outcome.objective, outcome.objective)
        padded.append([*outcome.rounds, *[last] * (longest - len(outcome.rounds))])
    return tuple((float(lower), float(upper)) for lower, upper in np.sum(padded, axis=0)) if longest else ()
