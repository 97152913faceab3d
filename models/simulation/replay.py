"""Plays a day step by step under a controller or a rule. A controller sees only what was known at the time.

Power is taken as constant within a step, so a reading at a step's start is that step's value. A vehicle exists from
its arrival. Until its first set-point, at the next whole minute or else the next step, it charges only if it is rated
or cannot wait.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ..control.decide import Control, decide
from ..control.meters import vehicle_setpoints_kw
from ..control.situation import Guide, RecentWeeks, Situation, first_run
from ..core.arrays import Floats, Ints
from ..core.days import Day
from ..core.problem import Problem
from ..core.schedule import Charging, Schedule
from ..core.schema.asset import Fleet
from ..core.schema.settings import ControlSettings
from ..core.sessions import Sessions, VehicleKey
from ..planning.carry import state_at
from .outcome import as_one_step, under_setpoints

Policy = Callable[[Problem], Schedule]
"""From the true rest of the day to what happens in its first step. It may look only at that step's truth."""


def play(
    truth: Problem, policy: Policy, steps: int | None = None, progress: Callable[[int, int], None] | None = None
) -> Schedule:
    """What happens in the first `steps` steps of `truth`, a problem whose forecast is the real day."""
    timeline, every, start = truth.timeline, truth.forecast.sessions, truth.start
    gained = {name: np.zeros(len(sessions)) for name, sessions in every.items()}
    played: list[Schedule] = []
    owners: dict[str, list[Ints]] = {name: [] for name in every}
    steps = len(timeline) if steps is None else steps
    for step in range(steps):
        begin, end = timeline.edges[step : step + 2]
        there = {name: np.flatnonzero((own.arrival < end) & (own.departure > begin)) for name, own in every.items()}
        day = Day(
            {name: kw[step:] for name, kw in truth.forecast.power_kw.items()},
            {name: every[name][own].after(gained[name][own]) for name, own in there.items()},
        )
        known = {key: values[step:] for key, values in truth.known.items()}
        rest = Problem(truth.site, timeline.with_edges(timeline.edges[step:]), known, start, day)
        played.append(schedule := policy(rest))
        for fleet in truth.site.fleets:
            charging = schedule.vehicles[fleet.name]
            owners[fleet.name].append(own := there[fleet.name][charging.vehicle])
            gained[fleet.name][own] += charging.gained_kwh(schedule.timeline, fleet)
        now = replace(rest, timeline=schedule.timeline, known={key: values[:1] for key, values in known.items()})
        start = state_at(now, schedule, end)
        if progress:
            progress(step + 1, steps)
    return _joined(truth, played, owners)


@dataclass
class Controlled:
    """The policy of a site that a controller runs."""

    day: Problem
    """As it was forecast."""
    guide: Guide | None
    settings: ControlSettings
    stated: bool = False
    """Whether the controller gets what drivers said on arrival, instead of what they go on to do."""
    recent: RecentWeeks = field(default_factory=RecentWeeks)
    answered: Counter[str] = field(default_factory=Counter)
    """How many steps each controller, or the fallback, decided."""
    latest: Control | None = None
    """The decision with which the last step began, with all that it foresaw."""
    previous_kw: Mapping[VehicleKey, float] = field(default_factory=dict)
    """The vehicles' last set-points."""

    def __call__(self, rest: Problem) -> Schedule:
        timeline, sessions = rest.timeline, rest.forecast.sessions
        arrivals = np.concatenate([[], *(own.arrival for own in sessions.values())])
        runs = np.unique(first_run(arrivals[arrivals > timeline.start], timeline, self.settings))
        runs = runs[runs < timeline.edges[1]]
        answers: list[Control] = []
        imported_kwh: list[float] = []

        def run(part: Problem) -> Schedule:
            # Peaks, ramps and running times are those of whole steps.
            start = replace(rest.start, stored_kwh=part.start.stored_kwh, owed_kwh=part.start.owed_kwh)
            now, part = part.timeline.start, replace(part, start=start)
            measured = {name: float(kw[0]) for name, kw in part.forecast.power_kw.items()}
            known = replace(start, vehicles=self.seen(part), step_kwh=sum(imported_kwh) if imported_kwh else None)
            situation = Situation(
                self.day, now, known, measured, self.guide, self.settings, self.recent, self.previous_kw
            )
            answers.append(decide(situation))
            self.previous_kw = vehicle_setpoints_kw(answers[-1].setpoints)
            done = under_setpoints(part, answers[-1].setpoints, self._believed(part.forecast.sessions, now))
            imported_kwh.append(max(done.power_kw["grid"][0], 0.0) * done.timeline.hours[0])
            return done

        if len(runs):
            parts = play(rest.on(timeline.with_edges(np.insert(timeline.edges, 1, runs))), run, len(runs) + 1)
            step = as_one_step(rest, parts, self._believed(sessions, timeline.start))
        else:
            step = run(rest)
        self.latest, controllers = answers[0], [one.controller for one in answers]
        self.answered["fallback" if "fallback" in controllers else controllers[0]] += 1
        return step

    def seen(self, rest: Problem) -> dict[str, Sessions]:
        """By fleet: the vehicles that are plugged in, as the controller is told of them."""
        now = rest.timeline.start
        return self._believed({name: own[own.arrival <= now] for name, own in rest.forecast.sessions.items()}, now)

    def _believed(self, sessions: Mapping[str, Sessions], now: float) -> dict[str, Sessions]:
        if not self.stated:
            return dict(sessions)
        return {fleet.name: _as_stated(fleet, sessions[fleet.name], now) for fleet in self.day.site.fleets}


def _as_stated(fleet: Fleet, sessions: Sessions, now: float) -> Sessions:
    departure = np.where(np.isnan(sessions.stated_departure), sessions.departure, sessions.stated_departure)
    energy = np.where(np.isnan(sessions.stated_energy_kwh), sessions.energy_kwh, sessions.stated_energy_kwh)
    # A charger notices when a car stops drawing.
    stated = replace(sessions, departure=departure, energy_kwh=np.where(sessions.energy_kwh > 1e-6, energy, 0))
    return stated.overstaying(now, fleet.charger_kw, fleet.charge_efficiency)


def under_plan(schedule: Schedule, guide: Guide | None) -> Schedule:
    """A played schedule with the commitments that it is billed against."""
    planned = guide.commitments_on(schedule.timeline) if guide else {}
    return replace(schedule, commitments={**planned, **schedule.commitments})


def _joined(truth: Problem, played: list[Schedule], owners: Mapping[str, list[Ints]]) -> Schedule:
    def column(table: Callable[[Schedule], Mapping[str, Floats]]) -> dict[str, Floats]:
        names = dict.fromkeys(name for schedule in played for name in table(schedule))
        return {name: np.concatenate([table(schedule).get(name, np.zeros(1)) for schedule in played]) for name in names}

    vehicles = {
        name: Charging(
            truth.forecast.sessions[name],
            np.concatenate(own),
            np.repeat(np.arange(len(played)), [len(part) for part in own]),
            np.concatenate([schedule.vehicles[name].power_kw for schedule in played]),
        )
        for name, own in owners.items()
    }
    return Schedule(
        truth.timeline.with_edges(truth.timeline.edges[: len(played) + 1]),
        column(lambda schedule: schedule.power_kw),
        column(lambda schedule: schedule.stored_kwh),
        vehicles,
        column(lambda schedule: schedule.commitments),
    )
