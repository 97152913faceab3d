"""Plays a day step by step under a controller or a rule. A controller sees only what was known at the time.

Power is taken as constant within a step, so a reading at a step's start is that step's value. A vehicle exists from
its arrival. Until its first set-point it charges only if it is rated or cannot wait.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from .arrays import Floats, Ints
from .assets.vehicle_terms import Terms
from .carry import state_at
from .control.balance import Step
from .control.decide import Control, decide
from .control.situation import Guide, Situation
from .days import Day
from .problem import Problem
from .schedule import Charging, Schedule
from .schema.settings import ControlSettings
from .sessions import Sessions
from .timeline import HOUR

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
    answered: Counter[str] = field(default_factory=Counter)
    """How many steps each controller, or the fallback, decided."""
    latest: Control | None = None
    """The last decision, with all that it foresaw."""

    def __call__(self, rest: Problem) -> Schedule:
        now, site = rest.timeline.start, rest.site
        measured = {name: float(kw[0]) for name, kw in rest.forecast.power_kw.items()}
        start = replace(rest.start, vehicles=self.seen(rest))
        control = self.latest = decide(Situation(self.day, now, start, measured, self.guide, self.settings))
        self.answered[control.controller] += 1

        setpoints, step = control.setpoints, rest.on(control.setpoints.timeline)
        terms = {fleet.name: Terms.of(step, fleet, step.forecast.sessions[fleet.name]) for fleet in site.fleets}
        drawn = {
            name: _drawn_kw(own, rest, self._believed(own.stays.sessions, now), setpoints.vehicles[name])
            for name, own in terms.items()
        }
        power = {
            name: float(kw[0]) for name, kw in setpoints.power_kw.items() if name not in ("grid", "surplus", *terms)
        }
        power |= {load.name: measured[load.name] for load in site.loads}
        on = {unit.name: bool(setpoints.commitments[f"{unit.name}.on"][0] > 0.5) for unit in site.generators}
        return Step(step, power, terms, drawn, on).balanced()

    def seen(self, rest: Problem) -> dict[str, Sessions]:
        """By fleet: the vehicles that are plugged in, as the controller is told of them."""
        now = rest.timeline.start
        return {name: self._believed(own[own.arrival <= now], now) for name, own in rest.forecast.sessions.items()}

    def _believed(self, sessions: Sessions, now: float) -> Sessions:
        if not self.stated:
            return sessions
        departure = np.where(np.isnan(sessions.stated_departure), sessions.departure, sessions.stated_departure)
        energy = np.where(np.isnan(sessions.stated_energy_kwh), sessions.energy_kwh, sessions.stated_energy_kwh)
        # A charger notices when a car stops drawing.
        return replace(
            sessions, departure=departure, energy_kwh=np.where(sessions.energy_kwh > 1e-6, energy, 0)
        ).overstaying(now)


def under_plan(schedule: Schedule, guide: Guide | None) -> Schedule:
    """A played schedule with the commitments that it is billed against."""
    planned = guide.on(schedule.timeline).commitments if guide else {}
    return replace(schedule, commitments={**planned, **schedule.commitments})


def _drawn_kw(terms: Terms, rest: Problem, believed: Sessions, offered: Charging) -> Floats:
    """What each vehicle draws: its set-point while it is really there, and no more than it takes."""
    stays, sessions, fleet = terms.stays, terms.stays.sessions, terms.stays.fleet
    begin, end = stays.timeline.edges
    to_kwh = stays.hours * fleet.charge_efficiency
    can_wait = stays.rating_kw * fleet.charge_efficiency * _open_hours(rest, fleet.name, end, believed.departure)
    urgent = np.maximum(believed.energy_kwh - can_wait, 0) / to_kwh
    kw = np.where(terms.rated, stays.at_once_kw, np.where(urgent > 1e-6, np.maximum(urgent, terms.charge_min_kw), 0))
    offered_share = (np.minimum(offered.sessions.departure, end) - begin) / (end - begin)
    known = sessions.arrival <= begin
    kw[known] = offered.power_kw / offered_share * stays.share[known]
    most_kwh = np.where(sessions.departure <= end, terms.request_kwh, terms.ceiling_kwh)
    return np.asarray(np.clip(kw, -terms.discharge_max_kw, np.minimum(terms.charge_max_kw, most_kwh / to_kwh)))


def _open_hours(rest: Problem, fleet: str, begin: float, ends: Floats) -> Floats:
    """How long a fleet may charge from `begin` to each of `ends`."""
    edges, ends = rest.timeline.edges, np.maximum(ends, begin)
    closed = np.append(0, np.cumsum(rest.timeline.hours * (1 - rest.known.get(f"{fleet}.charge_window", 1.0))))
    return np.asarray((ends - begin) / HOUR - np.interp(ends, edges, closed) + np.interp(begin, edges, closed))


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
