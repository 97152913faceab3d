"""The stages of an intraday run."""

import datetime as dt
import time
from collections import Counter
from dataclasses import replace

from ..data.plan_tables import plan_tables
from ..data.published import publish, replan_path, site_plan
from ..data.store import Store
from ..models.assets.states import initial_start, state_at
from ..models.control.caps import curtailed_kw
from ..models.control.decide import as_counted_on, decide
from ..models.control.drivers import habits_of
from ..models.control.guard.orders import Orders
from ..models.control.measured_state import start_from
from ..models.control.observation import OPEN_HORIZON_HOURS, Outset, situation_of
from ..models.control.recent import look_back
from ..models.control.replanning import rest_of_day
from ..models.control.situation import RecentWeeks, Situation
from ..models.control.wiring_warnings import wiring_warnings
from ..models.core.days import Day
from ..models.core.problem import Problem
from ..models.core.results import ControlSummary
from ..models.core.schedule import Schedule
from ..models.core.schema.settings import ControlSettings, ForecastSettings, PlanSettings
from ..models.core.schema.site import Site
from ..models.core.schema.state import State
from ..models.core.shortfall import total_kwh
from ..models.core.start import Start
from ..models.core.timeline import HOUR, local
from ..models.planning.plan import make_plan
from ..models.planning.play import play
from ..models.planning.rules import safe_rule
from ..models.planning.shortfall import control_warnings
from ..models.planning.site_plan import SitePlan
from .inputs import inputs_of
from .outputs import Output, Publication
from .plan import Solved, plan_document, plan_output
from .prepared import Fingerprints, Prepared
from .present import Present
from .stage import stage

_SETPOINT_DECIMALS = 4
"""Set-points are published to a tenth of a watt, which no device resolves and which hides the solver's noise."""


class LookedBack(Output):
    recent: RecentWeeks


class Decided(Output):
    """A controller's answer. Its files are the tables of its look ahead, whose first step is the set-points."""

    summary: ControlSummary
    orders: Orders | None = None
    """For the guard, if one runs."""


@stage("look back")
def recent_weeks(
    store: Store, site: Site, inputs: list[Output], day: dt.date, settings: ForecastSettings
) -> LookedBack:
    return LookedBack(recent=look_back(site, inputs_of(inputs), day, settings))


@stage("replan")
def solve_rest_of_day(
    store: Store, prepared: Prepared, present: Present, plan: Output, settings: PlanSettings
) -> Solved:
    situation, warnings = _situation(prepared, present, plan, settings.control, RecentWeeks())
    # The next set-points wait for this solve, so it gets no more time than a controller does.
    hurried = settings.model_copy(
        update={"time_limit_seconds": min(settings.time_limit_seconds, settings.control.time_limit_seconds)}
    )
    return plan_output(store, prepared.site.name, make_plan([rest_of_day(as_counted_on(situation))], hurried), warnings)


@stage("publish replan")
def publish_replan(
    store: Store, owner: str, solved: Solved, settings: PlanSettings, inputs: Fingerprints, revises: str, state: State
) -> Publication:
    """`revises` is the folder of the day-ahead plan."""
    summary = solved.summary
    document = {**plan_document(summary, settings, inputs), "revises": revises}
    path = replan_path(store, owner, summary.name, summary.day)
    files, is_current = publish(path, state.time, document, solved.files, {}, method=summary.method)
    return Publication(files=files, final=is_current, is_current=is_current)


@stage("control")
def control(
    store: Store,
    prepared: Prepared,
    present: Present,
    plan: Output,
    settings: ControlSettings,
    recent: RecentWeeks,
) -> Decided:
    began = time.perf_counter()
    site = prepared.site
    situation, warnings = _situation(prepared, present, plan, settings, recent)
    decided = decide(situation)
    problem = decided.foreseen
    sessions = {name: charging.sessions for name, charging in decided.ahead.vehicles.items()}
    ahead = SitePlan(replace(problem, forecast=Day(problem.forecast.power_kw, sessions)), decided.ahead)
    summary = ControlSummary(
        name=site.name,
        warnings=[*decided.warnings, *control_warnings(ahead.problem, ahead.schedule), *warnings],
        time=local(situation.now, site.timezone),
        until=local(decided.setpoints.timeline.end, site.timezone),
        controller=decided.controller,
        setpoints_kw={name: _rounded_kw(kw[0]) for name, kw in decided.setpoints.power_kw.items()},
        vehicles_kw=_by_session(decided.setpoints),
        connectors=list(decided.connectors),
        curtailed=list(curtailed_kw(ahead)),
        solve_seconds=time.perf_counter() - began,
    )
    if decided.controller == "fallback":
        summary = summary.troubled("fallback")
    if total_kwh(shortfall for shortfall in ahead.shortfalls if shortfall.is_measurable and not shortfall.of_whole_day):
        summary = summary.troubled("shortfall")
    files = store.keep(plan_tables([ahead], extras=False))
    return Decided(files=files, summary=summary, orders=decided.orders, final=decided.controller != "fallback")


def _situation(
    prepared: Prepared, present: Present, plan: Output, settings: ControlSettings, recent: RecentWeeks
) -> tuple[Situation, list[str]]:
    """What a controller or a replan is given, with warnings. The horizon runs on to the last departure."""
    site, state, expected = prepared.site, present.state, present.expected
    now = state.time.timestamp()
    departures = [
        vehicle.departure.timestamp() if vehicle.departure else now + OPEN_HORIZON_HOURS * HOUR
        for vehicle in (*(state.vehicles or ()), *((expected.vehicles or ()) if expected else ()))
    ]
    # A vehicle that has overstayed still gets an hour in which to charge.
    day, warnings = prepared.problem(present.day_start, until=max(*departures, now + HOUR) if departures else 0.0)
    before = _start_under_safe_rule(day, now) if expected is None else start_from(site, expected, initial_start(site))
    at_step_start = start_from(site, present.at_step_start, initial_start(site)) if present.at_step_start else None
    guide = planned.guide if plan.files and (planned := site_plan(plan.files, site.name)) else None
    habits = habits_of(site, inputs_of([prepared.inputs["sessions"]]), day.timeline.day)
    situation = situation_of(Outset(day, guide, settings, recent, habits), present, before, at_step_start)
    return situation, [*warnings, *wiring_warnings(site, state, situation.start)]


def _start_under_safe_rule(day: Problem, now: float) -> Start:
    """With nothing stored for today: where the forecast day would be by now under the fallback rule."""
    start = day.start
    if now > day.timeline.start:
        start = state_at(day, play(day, safe_rule, day.timeline.step_at(now) + 1), now)
    return replace(start.with_peaks_of(day.start), import_kw=None)


def _by_session(setpoints: Schedule) -> dict[str, float]:
    """The vehicles' set-points by session, or by fleet/session where two fleets use the same id."""
    rows = [
        (fleet, charging.sessions.session[vehicle], _rounded_kw(kw))
        for fleet, charging in setpoints.vehicles.items()
        for vehicle, kw in zip(charging.vehicle, charging.power_kw, strict=True)
    ]
    uses = Counter(session for _, session, _ in rows)
    return {session if uses[session] == 1 else f"{fleet}/{session}": kw for fleet, session, kw in rows}


def _rounded_kw(kw: float) -> float:
    return round(float(kw), _SETPOINT_DECIMALS) + 0.0  # adding zero turns -0.0 into 0.0
