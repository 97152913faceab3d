"""The stages of an intraday run."""

import datetime as dt
import time
from collections import Counter
from dataclasses import dataclass, replace

from pydantic import JsonValue

from ..data.history import History
from ..data.plan_tables import plan_tables, plans_from
from ..data.published import (
    Published,
    control_path,
    ocpp_path,
    publish,
    publish_latest,
    replan_path,
    setpoints_path,
    site_plan,
)
from ..data.store import Store, read_tables
from ..models.carry import state_at
from ..models.control.decide import decide
from ..models.control.recent import look_back
from ..models.control.rules import safe_rule
from ..models.control.situation import Recent, Situation
from ..models.control.step_so_far import StepSoFar
from ..models.days import Day
from ..models.measured_state import start_from, state_of
from ..models.planning import make_plan
from ..models.posing import told_apart
from ..models.problem import Problem, Start
from ..models.replanning import largest_deviation, rest_of_day
from ..models.replay import play
from ..models.results import ControlSummary, PlanSummary, SitePlan
from ..models.schedule import Schedule
from ..models.schema.settings import ControlSettings, ForecastSettings, PlanSettings
from ..models.schema.site import Site
from ..models.schema.state import State
from ..models.shortfall import control_warnings, total_kwh
from ..models.timeline import HOUR, local
from ..reports.artifacts import control_markdown
from .inputs import inputs_of
from .plan import plan_facts, plan_output
from .prepared import Prepared
from .stage import Output, stage


@dataclass(frozen=True)
class Recalled:
    plan: Output
    """The tables of the plan in force. There are none without one."""
    expected: State | None
    step: StepSoFar
    warnings: list[str]
    deviation: str = ""
    """Why the rest of the day has to be planned again, if it has."""
    day_ahead: str = ""
    """The folder of the day-ahead plan."""


def recall(store: Store, owner: str, site: Site, state: State) -> Recalled:
    """What the store says about now. Never cached, since the store moves on."""
    now = state.time.timestamp()
    history, day = History(store, owner, site), local(now, site.timezone).date()
    paths, grid_kw = history.plan_paths(day, now), state.measured_kw.get("grid")
    start, step = history.state_at(now, day, grid_kw), history.step_so_far(now, day, grid_kw)
    expected = state_of(site, start, now) if start else None
    plan = history.open(paths[-1]) if paths else None
    if not plan or not {asset.name for asset in site.assets} <= plan.target_kw.keys():
        cause = "The site has gained an asset since the plan" if plan else "There is no day-ahead plan"
        remedy = f"Run chargeahead plan --day {day}."
        warning = f"{cause} for {day}, so control runs without one. {remedy}"
        return Recalled(Output(), expected, step, [*history.warnings, warning])

    name, kw = largest_deviation(plan, now, state.measured_kw)
    threshold, deviation = site.operation.replan_above_kw, ""
    if threshold and abs(kw) > threshold:
        deviation = f"{name} is {abs(kw):.1f} kW {'above' if kw > 0 else 'below'} the plan"
    first, last = Published.read(paths[0]), Published.read(paths[-1])
    return Recalled(Output(files=last.tables), expected, step, history.warnings, deviation, first.document["folder"])


@stage("look back")
def recent_weeks(store: Store, site: Site, inputs: list[Output], day: dt.date, settings: ForecastSettings) -> Output:
    return Output(facts=look_back(site, inputs_of(inputs), day, settings).model_dump())


@stage("replan")
def replan(
    store: Store,
    prepared: Prepared,
    day_start: State,
    plan: Output,
    expected: State | None,
    state: State,
    settings: PlanSettings,
) -> Output:
    situation, warnings = _situation(prepared, day_start, plan, expected, state, settings.control)
    # The next set-points wait for it.
    hurried = settings.model_copy(
        update={"time_limit_seconds": min(settings.time_limit_seconds, settings.control.time_limit_seconds)}
    )
    return plan_output(store, prepared.site.name, make_plan([rest_of_day(situation)], hurried), warnings)


@stage("publish replan")
def publish_replan(
    store: Store, owner: str, solved: Output, settings: PlanSettings, inputs: JsonValue, revises: str, state: State
) -> Output:
    summary = PlanSummary.model_validate(solved.facts)
    facts = {**plan_facts(summary, settings, inputs), "revises": revises}
    files, current = publish(replan_path(store, owner, summary.name, summary.day), state.time, facts, solved.files, {})
    return Output(files=files, final=current)


@stage("control")
def control(
    store: Store,
    prepared: Prepared,
    day_start: State,
    plan: Output,
    expected: State | None,
    state: State,
    settings: ControlSettings,
    step: StepSoFar,
    recent: dict[str, JsonValue],
) -> Output:
    began, site = time.perf_counter(), prepared.site
    situation, warnings = _situation(prepared, day_start, plan, expected, state, settings)
    decided = decide(replace(situation, start=step.applied_to(situation.start), recent=Recent.model_validate(recent)))
    problem = decided.foreseen
    sessions = {name: charging.sessions for name, charging in decided.ahead.vehicles.items()}
    ahead = SitePlan(replace(problem, forecast=Day(problem.forecast.power_kw, sessions)), decided.ahead)
    summary = ControlSummary(
        name=site.name,
        warnings=[*decided.warnings, *control_warnings(ahead.problem, ahead.schedule), *_gaps(site, state), *warnings],
        time=local(situation.now, site.timezone),
        until=local(decided.setpoints.timeline.end, site.timezone),
        controller=decided.controller,
        setpoints_kw={name: round(float(kw[0]), 4) + 0.0 for name, kw in decided.setpoints.power_kw.items()},
        vehicles_kw=_by_session(decided.setpoints),
        solve_seconds=time.perf_counter() - began,
    )
    shiftable = {load.name for load in site.shiftable_loads}
    if decided.controller == "fallback":
        summary = summary.troubled("fallback")
    if total_kwh([one for one in ahead.shortfalls if one.asset not in shiftable]):
        summary = summary.troubled("shortfall")
    files = store.keep(plan_tables([ahead], extras=False))
    return Output(files=files, facts=summary.model_dump(mode="json"), final=decided.controller != "fallback")


@stage("publish set-points")
def publish_setpoints(
    store: Store,
    owner: str,
    decided: Output,
    ocpp: Output,
    summary: ControlSummary,
    state: State,
    measured_at: dt.datetime | None,
) -> Output:
    """The facts are the paths that the summary still lacks."""
    facts = summary.model_dump(mode="json", exclude={"stages", "setpoints", "ocpp"})
    facts["measured_at"] = measured_at and measured_at.isoformat()
    kept = control_path(store, owner, summary.name, summary.time)
    publish(
        kept, summary.time, {**facts, "state": state.model_dump(mode="json", exclude_unset=True)}, decided.files, {}
    )

    latest, profiles = setpoints_path(store, owner, summary.name), ocpp_path(store, owner, summary.name)
    files = {profiles: ocpp.files["ocpp.json"].read_bytes().decode()} if ocpp.files else {}
    # Which run is the latest depends on the others, so this stage is never reused.
    if publish_latest(latest, summary.time, facts, files):
        return Output(facts={"setpoints": str(latest), "ocpp": str(profiles) if files else None}, final=False)
    late = f"Newer set-points are published already, so these are only kept in {kept}."
    return Output(facts={"setpoints": str(kept)}, warnings=[late], final=False)


@stage("report set-points")
def report_setpoints(store: Store, decided: Output, summary: ControlSummary) -> Output:
    text = control_markdown(summary, plans_from(read_tables(decided.files))[0])
    return Output(files={"summary": store.keep_file(text, ".md")})


def _situation(
    prepared: Prepared, day_start: State, plan: Output, expected: State | None, state: State, settings: ControlSettings
) -> tuple[Situation, list[str]]:
    site, now = prepared.site, state.time.timestamp()
    departures = [vehicle.departure.timestamp() for own in (state, expected) if own for vehicle in own.vehicles or ()]
    day, warnings = prepared.problem(
        day_start, until=max((max(departure, now + HOUR) for departure in departures), default=0.0)
    )
    before = _unaided(day, now) if expected is None else start_from(site, expected, Start.of(site))
    day, start = told_apart(day, start_from(site, state, before, dict(day.forecast.sessions)))
    measured = {name: max(kw, 0.0) for name, kw in state.measured_kw.items() if name != "grid" and kw is not None}
    planned = site_plan(plan.files, site.name) if plan.files else None
    return Situation(day, now, start, measured, planned.guide if planned else None, settings), warnings


def _unaided(day: Problem, now: float) -> Start:
    """With nothing stored for today: where the forecast day would be by now under the safe rule."""
    start = (
        state_at(day, play(day, safe_rule, day.timeline.step_at(now) + 1), now)
        if now > day.timeline.start
        else day.start
    )
    return replace(start, peak_kw=day.start.peak_kw, import_kw=None)


def _by_session(setpoints: Schedule) -> dict[str, float]:
    rows = [
        (fleet, charging.sessions.session[vehicle], round(float(kw), 4) + 0.0)
        for fleet, charging in setpoints.vehicles.items()
        for vehicle, kw in zip(charging.vehicle, charging.power_kw, strict=True)
    ]
    uses = Counter(session for _, session, _ in rows)
    return {session if uses[session] == 1 else f"{fleet}/{session}": kw for fleet, session, kw in rows}


def _gaps(site: Site, state: State) -> list[str]:
    """What the state leaves out that an operator may think it holds."""
    found = [
        f"measured_kw.{name} has no reading, so its forecast is used."
        for name, kw in state.measured_kw.items()
        if kw is None
    ]
    if site.fleets and state.vehicles is None:
        found.append("The state lists no vehicles, so those that the last run or the plan expected are assumed.")
    return found + [
        f"{vehicle.fleet}: session {vehicle.session} is past its departure. It is taken to leave in an hour."
        for vehicle in state.vehicles or ()
        if vehicle.departure <= state.time
    ]
