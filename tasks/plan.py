"""The stages that solve, audit, publish and report a day-ahead plan."""

import datetime as dt
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from pydantic import JsonValue

from ..data import published
from ..data.history import History
from ..data.plan_tables import plan_tables, plans_from, portable
from ..data.published import plan_path
from ..data.store import Store, read_tables, write
from ..models.control.caps import planned_caps
from ..models.control.measured_state import state_of
from ..models.core.commitments import POSITION
from ..models.core.errors import BadInput, SolverError
from ..models.core.results import MOVING_LOAD, PlanSummary
from ..models.core.schema.settings import PlanSettings
from ..models.core.schema.site import Portfolio, Shift
from ..models.core.schema.state import State
from ..models.core.shortfall import total_kwh
from ..models.core.timeline import midnight
from ..models.network import audit as rules
from ..models.planning.site_plan import SitePlan, joint_bill
from ..models.tariff.gate import gate_closure, is_fixed, with_position
from ..reports.artifacts import plan_markdown, plan_rows
from ..reports.csv import schedule_csv
from ..reports.plan_page import plan_page
from .artifacts import rows_file
from .prepared import Prepared
from .stage import Output, code_version, library_versions, stage

if TYPE_CHECKING:
    from ..models.planning.plan import Plan


def day_starts(store: Store, owner: str, sites: Sequence[Prepared], day: dt.date) -> tuple[list[State], list[str]]:
    """Each site's state when the day begins, with warnings. Never cached, since the store moves on."""
    states, warnings = [], []
    for prepared in sites:
        history, begins = History(store, owner, prepared.site), midnight(day, prepared.site.timezone)
        start = history.start_of(day)
        if start.vehicles:
            earlier = {name: booked[booked.arrival < begins] for name, booked in prepared.bookings().items()}
            start = history.with_new_bookings(start, earlier, begins, day - dt.timedelta(1))
        state = state_of(prepared.site, start, begins)
        states.append(state if start.vehicles else state.model_copy(update={"vehicles": None}))
        warnings += history.warnings
    return states, warnings


def unknown_peaks(portfolio: Portfolio, starts: Sequence[State], day: dt.date) -> list[str]:
    """A warning for each site whose peak charge starts from zero within a month."""
    return [
        f"{site.name}: no import is known for this month before {day}, so the plan pays the peak charge from 0 kW. "
        "Set grid.peak_so_far_kw for this first plan."
        for site, start in zip(portfolio.sites, starts, strict=True)
        if day.day > 1 and site.grid.peak_price_per_kw and site.grid.peak_so_far_kw is None and not start.peak_so_far_kw
    ]


def fixed_positions(
    store: Store, portfolio: Portfolio, day: dt.date, now: dt.datetime
) -> tuple[dict[str, list[float]], list[str]]:
    """By site, the published positions that can no longer change; and a warning for each gate that was missed."""
    positions, missed = {}, []
    for site in portfolio.sites:
        position = History(store, portfolio.name, site).position_kw(day)
        if position and is_fixed(site, day, now):
            positions[site.name] = position
        elif (gate := gate_closure(site, day)) and now >= gate:
            missed.append(
                f"{site.name}: the gate closed at {gate:%Y-%m-%d %H:%M}, and the store has no position from before it. "
                "This plan's position is kept from now on, but may not be the one that was traded."
            )
    return positions, missed


@stage("solve")
def solve(
    store: Store,
    name: str,
    sites: list[Prepared],
    starts: list[State],
    settings: PlanSettings,
    shifts: Sequence[Shift],
    positions: dict[str, list[float]] | None = None,
) -> Output:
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
    problems = [with_position(one, fixed[one.site.name]) if one.site.name in fixed else one for one, _ in posed]
    warnings = [warning for _, own in posed for warning in own]
    warnings += [f"{site}: its position can no longer change, so this plan keeps the published one." for site in fixed]
    return plan_output(store, name, make_plan(problems, settings, shifts), warnings)


@stage("join")
def join(store: Store, name: str, names: list[str], solved: list[Output], settings: PlanSettings) -> Output:
    """The batches of a large portfolio as one plan."""
    from ..models.planning.plan import Plan, join_plans

    plans = []
    for output in solved:
        one, sites = PlanSummary.model_validate(output.facts), tuple(plans_from(read_tables(output.files)))
        rounds = tuple((lower, np.inf if upper is None else upper) for lower, upper in one.rounds)
        figures = one.method, one.status, one.objective, one.gap, one.solve_seconds
        shifting, complete = one.bill.get(MOVING_LOAD, 0.0), bool(output.facts["complete"])
        stopped = bool(output.facts["stopped"])
        plans.append(Plan(*figures, sites, rounds, one.details, tuple(one.warnings), shifting, complete, stopped))
    return plan_output(store, name, join_plans(plans, names, settings), [])


def plan_output(store: Store, name: str, plan: "Plan", warnings: Sequence[str]) -> Output:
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
    # A fallback, or a stop at the time limit, says something about the machine's day and not about the inputs.
    return Output(
        files=store.keep(plan_tables(plan.sites)),
        facts={**summary.model_dump(mode="json"), "complete": plan.complete, "stopped": plan.stopped},
        final=plan.status != "fallback" and not plan.stopped,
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
    ocpp: Output,
    summary: PlanSummary,
    settings: PlanSettings,
    inputs: dict[str, JsonValue],
    now: dt.datetime,
) -> Output:
    plans = plans_from(read_tables(solved.files))
    facts = {**plan_facts(summary, settings, inputs), "sites": {one.problem.site.name: _carried(one) for one in plans}}
    files = {"schedule.csv": schedule_csv(plans)} | {
        name: ref.read_bytes().decode() for name, ref in ocpp.files.items()
    }
    path = plan_path(store, summary.name, summary.day)
    written, current = published.publish(path, now, facts, solved.files | audited.files, files, method=summary.method)
    late = f"A run that began later has published its plan already, so this one is only kept beside {path}."
    return Output(files=written, warnings=[] if current else [late], final=current)


def plan_facts(summary: PlanSummary, settings: PlanSettings, inputs: JsonValue) -> dict[str, Any]:
    """Its summary, and all that it takes to make the plan again."""
    return {
        **summary.model_dump(mode="json", exclude={"stages", "schedule", "vehicles", "report", "ocpp"}),
        "inputs": inputs,
        "settings": portable(settings.model_dump(mode="json")),
        "code": code_version(),
        "versions": library_versions(),
    }


def _carried(plan: SitePlan) -> dict[str, Any]:
    """What later runs need of a plan without opening its tables."""
    schedule, steps = plan.schedule, plan.schedule.timeline.day_steps
    position = schedule.commitments.get(POSITION)
    return {
        "peak_kw": float(schedule.power_kw["grid"][:steps].max(initial=0)),
        "peak_so_far_kw": plan.problem.site.grid.peak_so_far_kw,
        "position_kw": None if position is None else position[:steps].tolist(),
        "curtailed": [cap.model_dump() for cap in planned_caps(plan)],
    }


@stage("report")
def report(
    store: Store, solved: Output, summary: PlanSummary, description: str, notes: list[str], folder: str
) -> Output:
    """`folder` is the plan's, from the store's root."""
    plans, target = plans_from(read_tables(solved.files)), store.root / folder
    files = {
        "page": write(target / "report.html", plan_page(summary, plans, description, notes)),
        "summary": store.keep_file(plan_markdown(summary, plans), ".md"),
        "rows": rows_file(store, pd.DataFrame(plan_rows(plans))),
    }
    return Output(files=files)


def folder_of(store: Store, done: Output) -> str:
    """Where a stage has published its tables, from the store's root."""
    tables = [ref.path for ref in done.files.values() if ref.path.suffix == ".parquet"]
    return tables[0].parent.relative_to(store.root).as_posix()
