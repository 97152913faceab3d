"""The stages that solve, audit, publish and report a day-ahead plan."""

import datetime as dt
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd
from pydantic import JsonValue

from ..data.history import History
from ..data.plan_tables import plan_tables, plans_from
from ..data.published import publish_plan
from ..data.store import Store, read_tables, write
from ..models import audit as rules
from ..models.errors import BadInput, SolverError
from ..models.measured_state import state_of
from ..models.planning import make_plan
from ..models.results import PlanSummary, SitePlan
from ..models.schema.settings import PlanSettings
from ..models.schema.site import Portfolio, Shift
from ..models.schema.state import State
from ..models.shortfall import total_kwh
from ..models.timeline import midnight
from ..reports.artifacts import plan_markdown, plan_rows
from ..reports.csv import schedule_csv
from ..reports.plan_page import plan_page
from .artifacts import rows_file
from .prepared import Prepared
from .stage import Output, code_version, library_versions, stage


def day_starts(store: Store, portfolio: Portfolio, day: dt.date) -> tuple[list[State], list[str]]:
    """Each site's state when the day begins, with warnings. Never cached, since the store moves on."""
    histories = [History(store, portfolio.name, site) for site in portfolio.sites]
    states = []
    for history in histories:
        start = history.start_of(day)
        state = state_of(history.site, start, midnight(day, history.site.timezone))
        states.append(state if start.vehicles else state.model_copy(update={"vehicles": None}))
    return states, [warning for history in histories for warning in history.warnings]


@stage("solve")
def solve(
    store: Store, name: str, sites: list[Prepared], starts: list[State], settings: PlanSettings, shifts: Sequence[Shift]
) -> Output:
    posed = []
    faults: list[str] = []
    for site, start in zip(sites, starts, strict=True):
        try:
            posed.append(site.problem(start))
        except BadInput as error:
            faults += error.faults
    if faults:
        raise BadInput(*faults)
    plan = make_plan([problem for problem, _ in posed], settings, shifts)
    timeline = plan.sites[0].schedule.timeline
    summary = PlanSummary(
        name=name,
        warnings=[*plan.warnings, *(warning for _, own in posed for warning in own)],
        status=plan.status,
        method=plan.method,
        day=timeline.day,
        steps=timeline.day_steps,
        objective=plan.objective,
        gap=plan.gap,
        shortfall_kwh=plan.shortfall_kwh,
        declined_kwh=sum(total_kwh(site.shortfalls, declined=True) for site in plan.sites),
        solve_seconds=plan.solve_seconds,
        currency=sites[0].site.currency,
        bill=total_bill(plan.sites, shifting=plan.shifting_cost),
        details=dict(plan.details),
        rounds=[(lower, upper if np.isfinite(upper) else None) for lower, upper in plan.rounds if np.isfinite(lower)],
    )
    # A fallback says something about the machine's day, not about the inputs.
    return Output(
        files=store.keep(plan_tables(plan.sites)),
        facts=summary.model_dump(mode="json"),
        final=plan.status != "fallback",
    )


@stage("audit")
def audit(store: Store, solved: Output) -> Output:
    """Checks the tables that are about to be published, not the solver's own view of them."""
    plans = plans_from(read_tables(solved.files))
    found = {plan.problem.site.name: rules.audit(plan.problem, plan.problem.forecast, plan.schedule) for plan in plans}
    if faults := [f"{site}, {fault}" for site, own in found.items() for fault in own]:
        raise SolverError("the plan fails the audit, and is not published: " + "; ".join(faults))
    checked = {"site": list(found), "steps": [len(plan.schedule.timeline) for plan in plans], "faults": 0}
    return Output(files=store.keep({"audit": pd.DataFrame(checked)}))


@stage("publish")
def publish(
    store: Store,
    solved: Output,
    audited: Output,
    summary: PlanSummary,
    settings: PlanSettings,
    inputs: dict[str, JsonValue],
) -> Output:
    record = {
        "inputs": inputs,
        "settings": settings.model_dump(mode="json"),
        "code": code_version(),
        "versions": library_versions(),
    }
    files = {"schedule.csv": schedule_csv(plans_from(read_tables(solved.files)))}
    return Output(files=publish_plan(store, summary, solved.files | audited.files, files, record))


@stage("report")
def report(
    store: Store, solved: Output, summary: PlanSummary, description: str, notes: list[str], folder: str
) -> Output:
    plans, target = plans_from(read_tables(solved.files)), store.day_folder(summary.name, summary.day) / folder
    files = {
        "page": write(target / "report.html", plan_page(summary, plans, description, notes)),
        "summary": write(target / "summary.md", plan_markdown(summary, plans)),
        "rows": rows_file(store, plan_rows(plans)),
    }
    return Output(files=files)


def total_bill(plans: Sequence[SitePlan], shifting: float = 0.0) -> dict[str, float]:
    items: Counter[str] = Counter({"moving load": shifting} if shifting else {})
    for plan in plans:
        items.update(plan.bill)
    return dict(items)
