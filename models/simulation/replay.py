"""A controller that runs a simulated site, as a policy for `play`.

The controller gets what it gets in live operation: a state of past readings, made into an observation by the same
code. It runs at each step's start. Without a guard it also runs in the minute after a vehicle has plugged in.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ..control.decide import Control, decide
from ..control.guard.commands import Commands
from ..control.guard.tick import guard
from ..control.last_run import LastRun
from ..control.meters import Meters
from ..control.observation import OPEN_HORIZON_HOURS, Outset, observe, situation_of
from ..control.screening import screened
from ..control.situation import Situation, first_run
from ..core.arrays import Flags, Floats
from ..core.choices import Knowledge
from ..core.problem import Problem
from ..core.schedule import Schedule
from ..core.sessions import Sessions
from ..core.start import Start
from ..core.timeline import HOUR
from ..core.tolerances import AUDIT_TOLERANCE
from ..forecast.logs import same_stay
from ..planning.site_plan import Guide, SitePlan
from .site.readings import GuardsEye, state_now
from .site.running_step import RunningStep
from .site.ticks import TICK_SECONDS, Ticks


@dataclass
class Controlled:
    """The policy of a site that a controller runs."""

    outset: Outset
    knowledge: Knowledge = "exact"
    is_ideal: bool = False
    """Whether meters show the running step's own means and devices obey at once, as the papers assume."""
    controller: Callable[[Situation], Control] = decide
    ticks: Ticks = field(default_factory=lambda: Ticks(0))
    bookings: Mapping[str, Sessions] = field(default_factory=dict)
    """By fleet."""
    answered: Counter[str] = field(default_factory=Counter)
    """How many steps each controller, or the fallback, decided."""
    latest: Control | None = None
    """The decision with which the last step began, with all that it foresaw."""
    step: RunningStep | None = None
    """The step that was played last."""
    overran: bool = False
    """Whether its mean broke a limit, so that the site's own protection had to cut in."""
    _last_run: LastRun | None = None
    _commands: Commands | None = None
    _window_kwh: dict[int, float] = field(default_factory=dict)
    _since_last_run: tuple[float, float] | None = None
    """The instant of the last run, and the net import from then until the running step began."""

    def __call__(self, rest: Problem, measured_ticks_kw: Mapping[str, Floats] | None = None) -> Schedule:
        """The first step of `rest`, whose forecast is the truth. Some assets may have been measured in each tick."""
        begin, end = rest.timeline.edges[:2]
        means_kw = {name: float(kw[0]) for name, kw in rest.forecast.power_kw.items()}
        ticks_kw = {name: np.array([kw]) for name, kw in means_kw.items()}
        if not self.is_ideal:
            ticks_kw = self.ticks.of_step(means_kw, begin, round((end - begin) / TICK_SECONDS), measured_ticks_kw or {})
        is_promised = {name: self._is_promised(name, sessions) for name, sessions in rest.forecast.sessions.items()}
        self.step = step = RunningStep(rest, ticks_kw, is_promised, self.step)
        is_guarded = self.outset.settings.guard and not self.is_ideal
        eye = GuardsEye(step, self._earlier_kwh(rest)) if is_guarded else None

        runs = np.array([begin]) if is_guarded else self._runs(rest)
        instants = np.union1d(
            runs, [] if self.is_ideal else np.append(runs + TICK_SECONDS, np.append(runs[1:], end) - TICK_SECONDS)
        )
        instants = (
            np.arange(begin, end, TICK_SECONDS) if is_guarded else instants[(instants >= begin) & (instants < end)]
        )
        decisions: list[Control] = []
        at_step_start = None
        for now, until in zip(instants.tolist(), [*instants[1:].tolist(), end], strict=True):
            step.equipment.obey()
            if now in runs:
                control, start = self._decided(step, at_step_start)
                at_step_start = at_step_start or start
                decisions.append(control)
                step.follow(control, 0.0 if self.is_ideal else TICK_SECONDS, guarded=is_guarded)
            if eye:
                self._commands = guard(decisions[0].orders, eye.view(), self._commands)
                step.equipment.tell(eye.rows, self._commands.kw)
            elif self.is_ideal:
                step.equipment.obey()
            step.run_until(until)

        self.latest = decisions[0]
        controllers = [decision.controller for decision in decisions]
        self.answered["fallback" if "fallback" in controllers else controllers[0]] += 1
        return self._finished(step)

    def horizon_needed(self, rest: Problem) -> float:
        """The instant that the controller's day has to cover for the vehicles that are there, as far as it is told."""
        now = rest.timeline.start
        return max(
            (
                float(np.where(self._is_promised(name, there), there.departure, now + OPEN_HORIZON_HOURS * HOUR).max())
                for name, sessions in rest.forecast.sessions.items()
                if (there := sessions[sessions.arrival <= now])
            ),
            default=0.0,
        )

    def _is_promised(self, fleet: str, sessions: Sessions) -> Flags:
        """A booking is always exact."""
        if self.knowledge == "exact":
            return np.ones(len(sessions), dtype=bool)
        return same_stay(sessions, self.bookings.get(fleet, sessions[:0]))

    def _runs(self, rest: Problem) -> Floats:
        timeline = rest.timeline
        arrivals = np.concatenate([[], *(sessions.arrival for sessions in rest.forecast.sessions.values())])
        reruns = first_run(arrivals[arrivals > timeline.start], timeline, self.outset.settings)
        return np.union1d([timeline.start], reruns[reruns < timeline.edges[1]])

    def _decided(self, step: RunningStep, at_step_start: Start | None) -> tuple[Control, Start]:
        """The decision, and the start that it was made from."""
        outset = self.outset
        if not self.is_ideal:
            delay_seconds = max(outset.settings.delay_seconds, TICK_SECONDS)
            outset = replace(outset, settings=outset.settings.model_copy(update={"delay_seconds": delay_seconds}))
        written, start = state_now(step, self.knowledge, self._readings_kw(step), metered=not self.is_ideal)
        state = written if self.is_ideal else screened(outset.day, written)[0]
        step_kwh = max(step.net_kwh, 0.0) if step.now > step.begin else None
        observation = observe(outset.day, state, state, self._last_run, step_kwh)
        if self.is_ideal:
            # Its meters show even what a curtailed source could give, and every vehicle takes what it is offered.
            meters = Meters(power_kw=self._readings_kw(step), open_share=observation.meters.open_share)
            observation = observation.model_copy(update={"meters": meters})
        situation = situation_of(
            outset, observation, replace(start, import_kw=step.rest.start.import_kw), at_step_start
        )
        control = self.controller(situation)
        meters = observation.meters
        plan = SitePlan(control.foreseen, control.ahead)
        self._last_run = LastRun(plan, state, meters.intakes, meters.open_share, control.orders is not None)
        self._since_last_run = step.now, -step.net_kwh
        return control, situation.start

    def _readings_kw(self, step: RunningStep) -> dict[str, float]:
        """The means of loads and sources as interval meters show them, and the grid's mean since the last run."""
        if self.is_ideal:
            return {name: float(kw[0]) for name, kw in step.ticks_kw.items()}
        readings_kw = dict(step.means_kw)
        if self._since_last_run:
            since, kwh = self._since_last_run
            readings_kw["grid"] = (kwh + step.net_kwh) * HOUR / (step.now - since)
        return readings_kw

    def _earlier_kwh(self, rest: Problem) -> dict[int, float]:
        site, timeline = rest.site, rest.timeline
        lengths = {charge.window(site.step_minutes) for charge in site.grid.charges}
        self._window_kwh = {
            minutes: self._window_kwh.get(minutes, 0.0)
            * (timeline.clock_edge(timeline.start, minutes) < timeline.start)
            for minutes in lengths
        }
        return self._window_kwh

    def _finished(self, step: RunningStep) -> Schedule:
        powers = step.so_far()
        self.overran = any(
            limit.highest_kw > 0 and powers.through_kw(limit.point) > limit.highest_kw + AUDIT_TOLERANCE
            for limit in powers.limits
        )
        schedule = powers.balanced()
        net_kwh = float(schedule.power_kw["grid"][0] * schedule.timeline.hours[0])
        self._window_kwh = {minutes: kwh + max(net_kwh, 0.0) for minutes, kwh in self._window_kwh.items()}
        if self._since_last_run:
            since, kwh = self._since_last_run
            self._since_last_run = since, kwh + net_kwh
        return schedule


def under_plan(schedule: Schedule, guide: Guide | None) -> Schedule:
    """A played schedule with the commitments that it is billed against."""
    planned = guide.commitments_on(schedule.timeline) if guide else {}
    return replace(schedule, commitments={**planned, **schedule.commitments})
