"""A controller as a policy for `play`: it is handed the present step and the forecast, but not the rest of the day.

Power is taken as constant within a step, so a reading at a step's start is that step's value. A vehicle exists from
its arrival. Until its first set-point, at the next whole minute or else the next step, it charges only if it is rated
or cannot wait.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ..assets.fleet.keys import Fleet
from ..control.decide import Control, decide
from ..control.meters import vehicle_setpoints_kw
from ..control.situation import RecentWeeks, Situation, first_run
from ..control.within_step import anchored
from ..core.problem import Problem
from ..core.schedule import Schedule
from ..core.schema.settings import ControlSettings
from ..core.sessions import Sessions, VehicleKey
from ..core.tolerances import SOLVER_NOISE
from ..planning.play import play
from ..planning.site_plan import Guide
from .outcome import as_one_step, under_setpoints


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
        """The first step of `rest`. Control runs at its start, and again for each vehicle that plugs in during it."""
        timeline, by_fleet = rest.timeline, rest.forecast.sessions
        arrivals = np.concatenate([[], *(sessions.arrival for sessions in by_fleet.values())])
        reruns = np.unique(first_run(arrivals[arrivals > timeline.start], timeline, self.settings))
        reruns = reruns[reruns < timeline.edges[1]]
        decisions: list[Control] = []
        imported_kwh: list[float] = []

        def run(part: Problem) -> Schedule:
            # The meter's peak moves only when a step is over.
            now, start = part.timeline.start, part.start.with_peaks_of(rest.start)
            if imported_kwh:
                start = anchored(self.day.site, start, rest.start, sum(imported_kwh))
            part = replace(part, start=start)
            measured_kw = {name: float(kw[0]) for name, kw in part.forecast.power_kw.items()}
            known_start = start.with_states(self.seen(part))
            situation = Situation(
                self.day, now, known_start, measured_kw, self.guide, self.settings, self.recent, self.previous_kw
            )
            decisions.append(decide(situation))
            self.previous_kw = vehicle_setpoints_kw(decisions[-1].setpoints)
            outcome = under_setpoints(part, decisions[-1].setpoints, self._believed(part.forecast.sessions, now))
            imported_kwh.append(max(outcome.power_kw["grid"][0], 0.0) * outcome.timeline.hours[0])
            return outcome

        if len(reruns):
            parts = play(rest.on(timeline.with_edges(np.insert(timeline.edges, 1, reruns))), run, len(reruns) + 1)
            step = as_one_step(rest, parts, self._believed(by_fleet, timeline.start))
        else:
            step = run(rest)
        self.latest = decisions[0]
        controllers = [decision.controller for decision in decisions]
        self.answered["fallback" if "fallback" in controllers else controllers[0]] += 1
        return step

    def seen(self, rest: Problem) -> dict[str, Sessions]:
        """By fleet: the vehicles that are plugged in, as the controller is told of them."""
        now = rest.timeline.start
        present = {name: sessions[sessions.arrival <= now] for name, sessions in rest.forecast.sessions.items()}
        return self._believed(present, now)

    def _believed(self, sessions: Mapping[str, Sessions], now: float) -> dict[str, Sessions]:
        if not self.stated:
            return dict(sessions)
        return {fleet.name: _as_stated(fleet, sessions[fleet.name], now) for fleet in self.day.site.of(Fleet)}


def _as_stated(fleet: Fleet, sessions: Sessions, now: float) -> Sessions:
    departure = np.where(np.isnan(sessions.stated_departure), sessions.departure, sessions.stated_departure)
    energy_kwh = np.where(np.isnan(sessions.stated_energy_kwh), sessions.energy_kwh, sessions.stated_energy_kwh)
    # A charger notices when a car stops drawing.
    stated = replace(
        sessions, departure=departure, energy_kwh=np.where(sessions.energy_kwh > SOLVER_NOISE, energy_kwh, 0)
    )
    return stated.overstaying(now, fleet.charger_kw, fleet.charge_efficiency)


def under_plan(schedule: Schedule, guide: Guide | None) -> Schedule:
    """A played schedule with the commitments that it is billed against."""
    planned = guide.commitments_on(schedule.timeline) if guide else {}
    return replace(schedule, commitments={**planned, **schedule.commitments})
