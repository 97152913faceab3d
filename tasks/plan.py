"""The stages that solve, audit, publish and report a day-ahead plan."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from pydantic_core import to_jsonable_python

from ..data import published
from ..data.documents import PlannedSite
from ..data.history import History
from ..data.plan_tables import plan_tables, plans_from, portable
from ..data.published import plan_path
from ..data.store import Store, read_tables, write
from ..models.control.caps import planned_caps
from ..models.core.commitments import POSITION
from ..models.core.errors import BadInput, SolverError
from ..models.core.results import MOVING_LOAD, PlanSummary
from ..models.core.schema.settings import PlanSettings
from ..models.core.schema.site import Shift
from ..models.core.schema.state import State
from ..models.core.shortfall import total_kwh
from ..models.network import audit as rules
from ..models.planning.site_plan import SitePlan, joint_bill
from ..models.tariff.gate import with_position
from ..reports.artifacts import plan_markdown, plan_rows
from ..reports.csv import schedule_csv
from ..reports.plan_page import plan_page
from .artifacts import rows_file
from .ocpp import PROFILES_FILE
from .outputs import Output, Publication, Report, report_files
from .prepared import Fingerprints, Prepared
from .stage import code_version, library_versions, stage

if TYPE_CHECKING:
    from ..models.planning.plan import Plan


class Solved(Output):
    """A plan that is not yet published. Its files are the plan's tables."""

    summary: PlanSummary
    complete: bool
    """Whether all that the method promises besides its gap was proved."""
    stopped: bool
    """Whether the time limit cut the solve short."""


class PublishedPlan(Publication):
    @property
    def schedule(self) -> Path:
        return self.files["schedule"].path

    @property
    def vehicles(self) -> Path:
        return self.files["vehicles"].path

    @property
    def ocpp(self) -> Path | None:
        """The charging profiles, if a fleet asks for them."""
        return self.files[PROFILES_FILE].path if PROFILES_FILE in self.files else None


@dataclass(frozen=True)
class Replan:
    """An intraday run's attempt to plan the rest of the day again."""

    deviation: str
    """Why it was needed, in words."""
    solved: Solved
    folder: str = ""
    """Where the new plan was published, from the store's root. Empty if none was found in time."""

    @property
    def succeeded(self) -> bool:
        return bool(self.folder)


@stage("solve")
def solve(
    store: Store,
    name: str,
    sites: list[Prepared],
    starts: list[State],
    settings: PlanSettings,
    shifts: Sequence[Shift],
    positions: dict[str, list[float]] | None = None,
) -> Solved:
    """Plans the sites from their starts. `positions` are those that can no longer change, in kW by site."""
    from ..models.planning.plan import make_plan  # a cached run never needs the solvers

    posed = []
    faults: list[str] = []
    for site, start in zip(sites, starts, strict=True):
        try:
            posed.append(site.problem(start))
        except BadInput as error:
            faults += error.faults
    if faults:
        raise BadInput(*faults)
    fixed = positions or {}
    problems = [
        with_position(problem, fixed[problem.site.name]) if problem.site.name in fixed else problem
        for problem, _ in posed
    ]
    warnings = [warning for _, site_warnings in posed for warning in site_warnings]
    warnings += [f"{site}: its position can no longer change, so this plan keeps the published one." for site in fixed]
    return plan_output(store, name, make_plan(problems, settings, shifts), warnings)


@stage("join")
def join(store: Store, name: str, names: list[str], batches: list[Solved], settings: PlanSettings) -> Solved:
    """The batches of a large portfolio as one plan."""
    from ..models.planning.plan import join_plans

    return plan_output(store, name, join_plans([_plan_of(batch) for batch in batches], names, settings), [])


def _plan_of(solved: Solved) -> "Plan":
    """The reverse of `plan_output`."""
    from ..models.planning.plan import Plan

    summary = solved.summary
    return Plan(
        method=summary.method,
        status=summary.status,
        objective=summary.objective,
        gap=summary.gap,
        solve_seconds=summary.solve_seconds,
        sites=tuple(plans_from(read_tables(solved.files))),
        rounds=tuple((lower, np.inf if upper is None else upper) for lower, upper in summary.rounds),
        details=summary.details,
        warnings=tuple(summary.warnings),
        shifting_cost=summary.bill.get(MOVING_LOAD, 0.0),
        complete=solved.complete,
        stopped=solved.stopped,
    )


def plan_output(store: Store, name: str, plan: "Plan", warnings: Sequence[str]) -> Solved:
    """Puts a plan's tables into the cache, and sums it up."""
    timeline = plan.sites[0].schedule.timeline
    summary = PlanSummary(
        name=name,
        warnings=[*plan.warnings, *warnings],
        status=plan.status,
        method=plan.method,
        day=timeline.day,
        steps=timeline.day_steps,
        objective=plan.objective,
        gap=plan.gap,
        gap_amount=plan.gap_amount,
        shortfall_kwh=plan.shortfall_kwh,
        declined_kwh=sum(total_kwh(site.shortfalls, declined=True) for site in plan.sites),
        solve_seconds=plan.solve_seconds,
        currency=plan.sites[0].problem.site.currency,
        bill=joint_bill(plan.sites, shifting=plan.shifting_cost),
        details=dict(plan.details),
        rounds=[(lower, upper if np.isfinite(upper) else None) for lower, upper in plan.rounds if np.isfinite(lower)],
    )
    if plan.status == "fallback":
        summary = summary.troubled("fallback")
    if plan.shortfall_kwh > 0:
        summary = summary.troubled("shortfall")
    # A fallback, or a stop at the time limit, may be due to a busy machine, so the next run solves again.
    return Solved(
        files=store.keep(plan_tables(plan.sites)),
        summary=summary,
        complete=plan.complete,
        stopped=plan.stopped,
        final=plan.status != "fallback" and not plan.stopped,
    )


@stage("audit")
def audit(store: Store, solved: Output) -> Output:
    """Checks the tables that are about to be published, not the solver's own view of them."""
    plans = plans_from(read_tables(solved.files))
    faults_by_site = {
        plan.problem.site.name: rules.audit(plan.problem, plan.problem.forecast, plan.schedule) for plan in plans
    }
    if faults := [f"{site}, {fault}" for site, site_faults in faults_by_site.items() for fault in site_faults]:
        raise SolverError("the plan fails the audit, and is not published: " + "; ".join(faults))
    checked = {"site": list(faults_by_site), "steps": [len(plan.schedule.timeline) for plan in plans], "faults": 0}
    return Output(files=store.keep({"audit": pd.DataFrame(checked)}))


@stage("publish")
def publish(
    store: Store,
    solved: Output,
    audited: Output,
    profiles: Output,
    summary: PlanSummary,
    settings: PlanSettings,
    inputs: dict[str, Fingerprints],
    now: dt.datetime,
) -> PublishedPlan:
    """`inputs` are by site."""
    plans = plans_from(read_tables(solved.files))
    sites = {plan.problem.site.name: _planned_site(store, summary.name, plan).model_dump(mode="json") for plan in plans}
    document = {**plan_document(summary, settings, inputs), "sites": sites}
    files = {"schedule.csv": schedule_csv(plans)}
    files |= {name: ref.read_bytes().decode() for name, ref in profiles.files.items()}
    path = plan_path(store, summary.name, summary.day)
    tables = solved.files | audited.files
    written, is_current = published.publish(path, now, document, tables, files, method=summary.method)
    late = f"A run that began later has published its plan already, so this one is only kept beside {path}."
    return PublishedPlan(files=written, warnings=[] if is_current else [late], final=is_current, is_current=is_current)


def plan_document(
    summary: PlanSummary, settings: PlanSettings, inputs: Fingerprints | dict[str, Fingerprints]
) -> dict[str, Any]:
    """What plan.json and replan.json share: the plan's summary, and all that it takes to make the plan again."""
    return {
        **summary.model_dump(mode="json", exclude={"stages", "schedule", "vehicles", "report", "ocpp"}),
        "inputs": to_jsonable_python(inputs),
        "settings": portable(settings.model_dump(mode="json")),
        "code": code_version(),
        "versions": library_versions(),
    }


def _planned_site(store: Store, owner: str, plan: SitePlan) -> PlannedSite:
    site, schedule = plan.problem.site, plan.schedule
    steps = schedule.timeline.day_steps
    position_kw = schedule.commitments.get(POSITION)
    return PlannedSite(
        peak_kw=float(schedule.power_kw["grid"][:steps].max(initial=0)),
        peak_so_far_kw=site.grid.peak_so_far_kw,
        position_kw=None if position_kw is None else position_kw[:steps].tolist(),
        curtailed=tuple(planned_caps(plan)),
        so_far_kw={charge.name: charge.so_far_kw for charge in site.grid.charges if charge.so_far_kw is not None},
        final_peaks=History(store, owner, site).paid_peaks(schedule.timeline.start).final(),
    )


@stage("report")
def report(
    store: Store, solved: Output, summary: PlanSummary, description: str, notes: list[str], folder: str
) -> Report:
    """Writes the page into the plan's `folder`, which is given from the store's root."""
    plans = plans_from(read_tables(solved.files))
    files = report_files(
        page=write(store.root / folder / "report.html", plan_page(summary, plans, description, notes)),
        markdown=store.keep_file(plan_markdown(summary, plans), ".md"),
        rows=rows_file(store, pd.DataFrame(plan_rows(plans))),
    )
    return Report(files=files)
