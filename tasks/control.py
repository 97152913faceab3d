"""The stages of an intraday run."""

import datetime as dt
import time
from collections import Counter
from dataclasses import replace

from pydantic import JsonValue

from ..data.plan_tables import plan_tables
from ..data.published import (
    publish,
    replan_path,
    site_plan,
)
from ..data.store import Store
from ..models.assets.states import initial_start, state_at
from ..models.control.caps import curtailed_kw
from ..models.control.decide import decide
from ..models.control.measured_state import start_from
from ..models.control.meters import with_other_load
from ..models.control.offers import counted_on
from ..models.control.recent import look_back
from ..models.control.replanning import rest_of_day
from ..models.control.situation import RecentWeeks, Situation
from ..models.control.within_step import anchored
from ..models.core.days import Day
from ..models.core.problem import Problem
from ..models.core.results import ControlSummary, PlanSummary
from ..models.core.schedule import Schedule
from ..models.core.schema.settings import ControlSettings, ForecastSettings, PlanSettings
from ..models.core.schema.site import Site
from ..models.core.schema.state import State
from ..models.core.shortfall import total_kwh
from ..models.core.start import Start
from ..models.core.timeline import HOUR, local
from ..models.planning.plan import make_plan
from ..models.planning.play import play
from ..models.planning.posing import told_apart
from ..models.planning.rules import safe_rule
from ..models.planning.shortfall import control_warnings
from ..models.planning.site_plan import SitePlan
from .inputs import input_troubles, inputs_of
from .observed import Observed
from .plan import plan_facts, plan_output
from .prepared import Prepared
from .present import Present, Recalled
from .stage import Output, stage


@stage("look back")
def recent_weeks(store: Store, site: Site, inputs: list[Output], day: dt.date, settings: ForecastSettings) -> Output:
    return Output(facts=look_back(site, inputs_of(inputs), day, settings).model_dump())


@stage("replan")
def replan(store: Store, prepared: Prepared, present: Present, plan: Output, settings: PlanSettings) -> Output:
    situation, warnings = _situation(prepared, present, plan, settings.control)
    situation = replace(situation, start=counted_on(situation.day.site, situation.start, situation.most_kw))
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
    files, current = publish(
        replan_path(store, owner, summary.name, summary.day), state.time, facts, solved.files, {}, method=summary.method
    )
    return Output(files=files, final=current)


@stage("control")
def control(
    store: Store,
    prepared: Prepared,
    present: Present,
    plan: Output,
    settings: ControlSettings,
    recent: dict[str, JsonValue],
) -> Output:
    began, site = time.perf_counter(), prepared.site
    situation, warnings = _situation(prepared, present, plan, settings)
    at_step_start = start_from(site, present.at_step_start, initial_start(site)) if present.at_step_start else None
    start = anchored(site, situation.start, at_step_start, present.step_kwh)
    decided = decide(replace(situation, start=start, recent=RecentWeeks.model_validate(recent)))
    problem = decided.foreseen
    sessions = {name: charging.sessions for name, charging in decided.ahead.vehicles.items()}
    ahead = SitePlan(replace(problem, forecast=Day(problem.forecast.power_kw, sessions)), decided.ahead)
    summary = ControlSummary(
        name=site.name,
        warnings=[*decided.warnings, *control_warnings(ahead.problem, ahead.schedule), *warnings],
        time=local(situation.now, site.timezone),
        until=local(decided.setpoints.timeline.end, site.timezone),
        controller=decided.controller,
        setpoints_kw={name: round(float(kw[0]), 4) + 0.0 for name, kw in decided.setpoints.power_kw.items()},
        vehicles_kw=_by_session(decided.setpoints),
        curtailed=list(curtailed_kw(ahead)),
        solve_seconds=time.perf_counter() - began,
    )
    if decided.controller == "fallback":
        summary = summary.troubled("fallback")
    if total_kwh(shortfall for shortfall in ahead.shortfalls if not shortfall.of_whole_day):
        summary = summary.troubled("shortfall")
    files = store.keep(plan_tables([ahead], extras=False))
    return Output(files=files, facts=summary.model_dump(mode="json"), final=decided.controller != "fallback")


def control_summary(
    observed: Observed, prepared: Prepared, recalled: Recalled, decided: Output, profiles: Output, replan_warning: str
) -> ControlSummary:
    """The controller's summary with what every step before it has to say, the most urgent first."""
    summary = ControlSummary.model_validate(decided.facts)
    of_inputs = [warning for output in (profiles, *prepared.outputs) for warning in output.warnings]
    warnings = [*observed.warnings, replan_warning, *summary.warnings, *recalled.warnings, *of_inputs]
    summary = summary.model_copy(update={"warnings": []}).warned(*filter(None, warnings))
    summary = summary.troubled(*input_troubles(observed.site, prepared.inputs, observed.day, observed.state.time))
    summary = summary.troubled("stale state") if observed.stale else summary
    return summary if recalled.plan.files else summary.troubled("no plan")


def _situation(
    prepared: Prepared, present: Present, plan: Output, settings: ControlSettings
) -> tuple[Situation, list[str]]:
    site, state, expected, now = prepared.site, present.state, present.expected, present.state.time.timestamp()
    departures = [vehicle.departure.timestamp() for own in (state, expected) if own for vehicle in own.vehicles or ()]
    day, warnings = prepared.problem(
        present.day_start, until=max((max(departure, now + HOUR) for departure in departures), default=0.0)
    )
    before = _unaided(day, now) if expected is None else start_from(site, expected, initial_start(site))
    most_kw = {(one.fleet, one.session): one.most_kw for one in present.meters.intakes if one.most_kw is not None}
    day, start = told_apart(day, start_from(site, state, before, dict(day.forecast.sessions)))
    day, measured_kw = with_other_load(day, present.meters)
    planned = site_plan(plan.files, site.name) if plan.files else None
    previous_kw = {(fleet, session): kw for fleet, session, kw in present.previous_kw}
    guide = planned.guide if planned else None
    return Situation(day, now, start, measured_kw, guide, settings, RecentWeeks(), previous_kw, most_kw), warnings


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
