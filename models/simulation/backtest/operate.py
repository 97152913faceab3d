"""Runs a site through a stretch of days as it would run live: a plan each evening, and set-points each step."""

from __future__ import annotations

import datetime as dt
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from ...assets.fleet.bookings import bookings_of
from ...assets.states import state_at
from ...control.drivers import habits_of
from ...control.load_management import LoadManagement
from ...control.observation import Outset
from ...control.recent import look_back, measured_days
from ...core.billing_periods import BillingPeriod
from ...core.choices import USES_SCENARIOS, Knowledge
from ...core.commitments import POSITION
from ...core.days import Outlook, Scenarios
from ...core.errors import BadInput
from ...core.inputs import Inputs
from ...core.problem import Problem
from ...core.schedule import Schedule
from ...core.schema.settings import PlanSettings
from ...core.schema.site import Site
from ...core.sessions import VehicleKey
from ...core.start import Start
from ...core.timeline import local, midnight
from ...network.audit import audit
from ...planning.plan import Plan, make_plan
from ...planning.play import play
from ...planning.posing import pose
from ...planning.rules import uncontrolled
from ...planning.site_plan import SitePlan
from ..replay import Controlled, under_plan
from ..site.ticks import MeasuredTicks, Ticks
from .forecasts import PastForecasts
from .tally import DayTally
from .timetable import planning_time, prices_known_until


@dataclass(frozen=True, eq=False)
class _PlannedDay:
    outlook: Outlook
    scenarios: Scenarios | None
    """Reduced for the controller, and not for the plan."""
    plan: SitePlan


class Operator:
    """A policy for `play`. Without `settings` it leaves the site uncontrolled, and only nominates its position.

    With `by_rule` it makes no plan either, and ordinary load management runs the site under those settings.
    """

    def __init__(
        self,
        site: Site,
        inputs: Inputs,
        settings: PlanSettings | None,
        knowledge: Knowledge = "exact",
        *,
        by_rule: bool = False,
    ) -> None:
        self.site, self.inputs, self.settings, self.knowledge, self.by_rule = site, inputs, settings, knowledge, by_rule
        self.make_plan: Callable[[Sequence[Problem], PlanSettings], Plan] = make_plan
        """Sites between which load moves are given a joint planner."""
        self.forecasts = PastForecasts(site, inputs)
        self.tally: dict[dt.date, DayTally] = defaultdict(DayTally)
        self.handling: dict[VehicleKey, tuple[float, float]] = {}
        """By vehicle: how often its offer has changed, and how often it has been paused."""
        self._planned: dict[dt.date, _PlannedDay] = {}
        self._controlled: Controlled | None = None
        self._posed_with_prices_until: float | None = None
        self._measured_ticks = MeasuredTicks(site, inputs)

    def __call__(self, rest: Problem) -> Schedule:
        now = local(rest.timeline.start, self.site.timezone)
        today, tomorrow = now.date(), now.date() + dt.timedelta(1)
        if self.settings is None and not self.site.grid.imbalance:
            return self._audited(rest, today, uncontrolled(rest))
        if today not in self._planned:
            self._planned = {today: self._plan(today, rest.start)}
        if tomorrow not in self._planned and self._is_time_to_plan(tomorrow, rest):
            self._planned = {today: self._planned[today], tomorrow: self._plan(tomorrow, self._expected(today))}

        planned = self._planned[today]
        began = time.perf_counter()
        step = self._control(rest, planned, self.settings) if self.settings else uncontrolled(rest)
        self.tally[today].control_seconds += time.perf_counter() - began
        self._score_bands(rest, today, planned.outlook)
        return under_plan(self._audited(rest, today, step), planned.plan.guide)

    def _is_time_to_plan(self, day: dt.date, rest: Problem) -> bool:
        """At the latest in the eve's last step, since at midnight the plan would know how the day really begins."""
        now, step_end = rest.timeline.edges[:2]
        begins = self._midnight(day)
        return rest.timeline.end > begins and (now >= planning_time(self.site, day).timestamp() or step_end >= begins)

    def _plan(self, day: dt.date, start: Start) -> _PlannedDay:
        try:
            return self._plan_on_the_eve(day, start)
        except BadInput as error:
            remedy = f"A backtest has to forecast {day} from the days before it, so a later --from may help."
            raise BadInput(*(f"{fault} {remedy}" for fault in error.faults)) from None

    def _plan_on_the_eve(self, day: dt.date, start: Start) -> _PlannedDay:
        """With only the prices and the measurements that there were at its planning time."""
        site = self.site
        settings = self.settings or site.plan
        inputs = self._known(prices_known_until(site, planning_time(site, day).timestamp()))
        outlook = self.forecasts.outlook(day, settings)
        if self.settings is None or self.by_rule:
            problem = pose(site, inputs, outlook, None, start)[0]
            schedule = play(problem, uncontrolled, problem.timeline.day_steps)
            position = {POSITION: schedule.power_kw["grid"]} if site.grid.imbalance else {}
            return _PlannedDay(
                outlook, None, SitePlan(problem, replace(schedule, commitments={**schedule.commitments, **position}))
            )

        for_plan = None
        if settings.method in USES_SCENARIOS:
            for_plan = self.forecasts.scenarios(day, settings, settings.reduction)
        for_control = self.forecasts.scenarios(day, settings, settings.control.reduction)
        began = time.perf_counter()
        plan = self.make_plan([pose(site, inputs, outlook, for_plan, start)[0]], settings)
        self.tally[day].plan_seconds += time.perf_counter() - began
        self.tally[day].count_plan(plan.status)
        return _PlannedDay(outlook, for_control, plan.sites[0])

    def _expected(self, day: dt.date) -> Start:
        """The state at the day's end, as the last run foresaw it; or the plan, if that run did not look so far."""
        end = self._midnight(day + dt.timedelta(1))
        plan = self._planned[day].plan
        start = state_at(plan.problem, plan.schedule, end)
        if self._controlled and self._controlled.latest:
            problem, ahead = self._controlled.latest.foreseen, self._controlled.latest.ahead
            foreseen = state_at(problem, ahead, min(end, ahead.timeline.end))
            if ahead.timeline.end >= end:
                return foreseen
            if BillingPeriod.of(day, self.site.grid.billing_day).last > day:
                start = start.with_peaks_of(foreseen)
        return start

    def _control(self, rest: Problem, planned: _PlannedDay, settings: PlanSettings) -> Schedule:
        day = planned.plan.problem.timeline.day
        prices_end = prices_known_until(self.site, rest.timeline.start)
        controlled = self._controlled
        if controlled is None or controlled.outset.day.timeline.day != day:
            controlled = self._begin_day(rest, planned, settings)
        # A live run poses its problem each time. Only new prices or a later departure change it.
        until = controlled.horizon_needed(rest)
        if prices_end != self._posed_with_prices_until or until > controlled.outset.day.timeline.end:
            start = rest.start.with_states({name: sessions[:0] for name, sessions in rest.forecast.sessions.items()})
            self._posed_with_prices_until = prices_end
            posed = pose(self.site, self._known(prices_end), planned.outlook, planned.scenarios, start, until)[0]
            controlled.outset = replace(controlled.outset, day=posed)
        fallback_steps = controlled.answered["fallback"]
        schedule = controlled(rest, self._measured_ticks.of_step(rest.timeline))
        assert controlled.step
        tally, equipment = self.tally[day], controlled.step.equipment
        tally.fallback_steps += controlled.answered["fallback"] - fallback_steps
        tally.overruns += controlled.overran
        tally.reversal_cost += controlled.step.reversal_cost
        counts = zip(equipment.lasting.changes.tolist(), equipment.lasting.pauses.tolist(), strict=True)
        self.handling.update(zip(equipment.keys, counts, strict=True))
        return schedule

    def _begin_day(self, rest: Problem, planned: _PlannedDay, settings: PlanSettings) -> Controlled:
        site, problem = self.site, planned.plan.problem
        day = problem.timeline.day
        recent = look_back(site, self.inputs, day, settings.forecast)
        outset = Outset(
            problem,
            planned.plan.guide,
            settings.control,
            recent,
            {} if self.by_rule else habits_of(site, self.inputs, day),
        )
        self._controlled = controlled = self._controlled or Controlled(
            outset, self.knowledge, ticks=Ticks(settings.seed), bookings=bookings_of(site, self.inputs)
        )
        controlled.outset, self._posed_with_prices_until = outset, None
        if self.by_rule:
            paid = replace(problem, start=problem.start.with_peaks_of(rest.start))
            past = measured_days(site, self.inputs, day, settings.forecast) if site.grid.charges else []
            controlled.controller = LoadManagement.chosen(paid, past, promised=self.knowledge == "exact")
        return controlled

    def _known(self, until: float) -> Inputs:
        """The inputs without prices that were not yet published. A forecast hides later measurements by itself."""
        prices = {key for key, _, measures in self.site.terms() if measures.kind == "price"}
        traces = {key: trace.before(until) if key in prices else trace for key, trace in self.inputs.traces.items()}
        return replace(self.inputs, traces=traces)

    def _audited(self, rest: Problem, day: dt.date, step: Schedule) -> Schedule:
        problem = rest.first_step
        self.tally[day].violations += bool(audit(problem, problem.forecast, step, whole=False))
        return step

    def _score_bands(self, rest: Problem, day: dt.date, outlook: Outlook) -> None:
        step = outlook.timeline.step_at(rest.timeline.start)
        for name, kw in rest.forecast.power_kw.items():
            down_kw, up_kw = outlook.bands[name].down_kw[step], outlook.bands[name].up_kw[step]
            if down_kw + up_kw > 0:
                self.tally[day].banded_steps += 1
                error_kw = kw[0] - outlook.forecast.power_kw[name][step]
                self.tally[day].covered_steps += bool(-down_kw <= error_kw <= up_kw)

    def _midnight(self, day: dt.date) -> float:
        return midnight(day, self.site.timezone)
