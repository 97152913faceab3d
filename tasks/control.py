"""The stages of an intraday run."""

import hashlib
import time
from collections import Counter
from dataclasses import replace

from ..data.history import History
from ..data.plan_tables import plan_tables, plans_from
from ..data.published import Published, plan_path, publish_control
from ..data.store import Store, read_tables, write
from ..models.carry import state_at
from ..models.control.decide import decide
from ..models.control.rules import safe_rule
from ..models.control.situation import Situation
from ..models.days import Day
from ..models.measured_state import start_from, state_of
from ..models.problem import Problem, Start
from ..models.replay import play
from ..models.results import ControlSummary, SitePlan
from ..models.schedule import Schedule
from ..models.schema.settings import ControlSettings
from ..models.schema.site import Site
from ..models.schema.state import State
from ..models.shortfall import control_warnings
from ..models.timeline import HOUR, local
from ..reports.artifacts import control_markdown
from .prepared import Prepared
from .stage import Output, stage


def recall(store: Store, owner: str, site: Site, state: State) -> tuple[Output, State | None]:
    """The day's plan, and the state that was expected now. Never cached, since the store moves on."""
    now = state.time.timestamp()
    history, day = History(store, owner, site), local(now, site.timezone).date()
    plan, expected, tables = history.plan(day), history.state_at(now, day), {}
    if plan and {asset.name for asset in site.assets} <= plan.target_kw.keys():
        tables = Published.read(plan_path(store, owner, day)).tables
    else:
        cause = "The site has gained an asset since the plan" if plan else "There is no day-ahead plan"
        history.warnings.append(f"{cause} for {day}, so control runs without one. Run chargeahead plan --day {day}.")
    if expected:
        expected = replace(expected, peak_kw=max(expected.peak_kw, site.grid.peak_so_far_kw or 0.0))
    return Output(files=tables, warnings=history.warnings), state_of(site, expected, now) if expected else None


@stage("control")
def control(
    store: Store,
    prepared: Prepared,
    day_start: State,
    plan: Output,
    expected: State | None,
    state: State,
    settings: ControlSettings,
) -> Output:
    began, site, now = time.perf_counter(), prepared.site, state.time.timestamp()
    departures = [vehicle.departure.timestamp() for own in (state, expected) if own for vehicle in own.vehicles or ()]
    day, warnings = prepared.problem(
        day_start, until=max((max(departure, now + HOUR) for departure in departures), default=0.0)
    )
    before = _unaided(day, now) if expected is None else start_from(site, expected, Start.of(site))
    start = start_from(site, state, before, dict(day.forecast.sessions))
    measured = {name: max(kw, 0.0) for name, kw in state.measured_kw.items() if name != "grid" and kw is not None}
    planned = (
        next((one for one in plans_from(read_tables(plan.files)) if one.problem.site.name == site.name), None)
        if plan.files
        else None
    )
    situation = Situation(day, now, start, measured, planned.guide if planned else None, settings)

    decided = decide(situation)
    problem = situation.problem(decided.ahead.timeline.edges)
    sessions = {name: charging.sessions for name, charging in decided.ahead.vehicles.items()}
    ahead = SitePlan(replace(problem, forecast=Day(problem.forecast.power_kw, sessions)), decided.ahead)
    summary = ControlSummary(
        name=site.name,
        warnings=[*decided.warnings, *control_warnings(ahead.problem, ahead.schedule), *_gaps(site, state), *warnings],
        time=local(now, site.timezone),
        until=local(decided.setpoints.timeline.end, site.timezone),
        controller=decided.controller,
        setpoints_kw={name: round(float(kw[0]), 4) + 0.0 for name, kw in decided.setpoints.power_kw.items()},
        vehicles_kw=_by_session(decided.setpoints),
        solve_seconds=time.perf_counter() - began,
    )
    files = store.keep(plan_tables([ahead], extras=False))
    return Output(files=files, facts=summary.model_dump(mode="json"), final=decided.controller != "fallback")


@stage("publish set-points")
def publish_setpoints(store: Store, owner: str, decided: Output, summary: ControlSummary, state: State) -> Output:
    record = {"state": state.model_dump(mode="json", exclude_unset=True)}
    path, latest = publish_control(store, owner, summary.name, summary, decided.files, record)
    late = f"Newer set-points are published already, so these are only kept in {path}."
    # Which run is the latest depends on the others, so this stage is never reused.
    return Output(facts={"path": str(path)}, warnings=[] if latest else [late], final=False)


@stage("report set-points")
def report_setpoints(store: Store, decided: Output, summary: ControlSummary) -> Output:
    text = control_markdown(summary, plans_from(read_tables(decided.files))[0])
    return Output(files={"summary": write(store.tables / f"{hashlib.sha256(text.encode()).hexdigest()}.md", text)})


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
