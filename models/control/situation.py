"""What a controller knows at one instant, and the problem that this leaves it with."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..arrays import Floats
from ..days import Day, Scenarios
from ..problem import Problem, Start
from ..schema.settings import ControlSettings
from ..sessions import Sessions
from ..timeline import HOUR, Timeline

_ERROR_HALF_LIFE_HOURS = 2.0
"""How fast the gap between a measurement and its forecast is taken to close."""


@dataclass(frozen=True, eq=False)
class Guide:
    """A day-ahead plan, as control sees it."""

    timeline: Timeline
    commitments: Mapping[str, Floats]
    target_kw: Mapping[str, Floats]

    def on(self, timeline: Timeline) -> Guide:
        """Commitments hold until midnight and targets to the plan's end. Beyond that they are NaN."""
        own = self.timeline
        covered = timeline.with_edges(timeline.edges[timeline.edges <= own.end])

        def fitted(values: Floats, until: float) -> Floats:
            result = np.full(len(timeline), np.nan)
            if len(covered) > 0:
                result[: len(covered)] = own.resample(np.nan_to_num(values), covered)
            return np.where(timeline.edges[:-1] < until, result, np.nan)

        # Locked modes were a way to plan, and bind nobody on the day.
        binding = {name: values for name, values in self.commitments.items() if not name.endswith(".inward")}
        return Guide(
            timeline,
            {name: fitted(values, own.day_end) for name, values in binding.items()},
            {name: fitted(values, own.end) for name, values in self.target_kw.items()},
        )


@dataclass(frozen=True, eq=False)
class Situation:
    day: Problem
    """The whole day as it was forecast, on a timeline that covers now."""
    now: float
    start: Start
    measured_kw: Mapping[str, float] = field(default_factory=dict)
    """By load, PV or wind. It is taken to hold for the rest of this step."""
    guide: Guide | None = None
    settings: ControlSettings = field(default_factory=ControlSettings)

    @cached_property
    def edges(self) -> Floats:
        """From now to the end of what was forecast."""
        edges = self.day.timeline.edges
        return np.append(self.now, edges[edges > self.now])

    def until(self, instant: float) -> Floats:
        """The edges from now until `instant` is covered, as far as there are any."""
        return self.edges[: max(int(np.searchsorted(self.edges, instant)), 1) + 1]

    def problem(self, edges: Floats, scenarios: Scenarios | None = None) -> Problem:
        """The problem on these edges, with its days corrected by what was measured and by who is there."""
        timeline, old = self.day.timeline.with_edges(edges), self.day.timeline
        days = [
            self._corrected(day, timeline, arrivals=number > 0)
            for number, day in enumerate(scenarios.days if scenarios else ())
        ]
        return replace(
            self.day,
            timeline=timeline,
            known={key: old.resample(values, timeline) for key, values in self.day.known.items()},
            start=self.start,
            forecast=days[0] if days else self._corrected(self.day.forecast, timeline, arrivals=False),
            bands={},
            scenarios=scenarios and replace(scenarios, days=tuple(days)),
            locked={},
            committed={},
        )

    def commitments(self, timeline: Timeline) -> dict[str, Floats]:
        """What still binds: all but the generators' on and off, which is a controller's to keep or change."""
        planned = self.guide.on(timeline).commitments if self.guide else {}
        return {
            name: np.nan_to_num(values) if name.endswith(":moved") else values
            for name, values in planned.items()
            if not name.endswith(".on")
        }

    def _corrected(self, day: Day, timeline: Timeline, *, arrivals: bool) -> Day:
        """With `arrivals`, rated sessions may begin within the first step. No other can get a set-point in time."""
        old, sources = self.day.timeline, {source.name for source in self.day.site.renewables}
        current = old.step_at(self.now)
        persistence = 0.5 ** ((timeline.edges[:-1] - self.now) / HOUR / _ERROR_HALF_LIFE_HOURS)
        power = {}
        for name, kw in day.power_kw.items():
            expected, resampled = self.day.forecast.power_kw[name], old.resample(kw, timeline)
            measured = self.measured_kw.get(name, expected[current])
            # Clouds scale the sun: their error fades with it.
            fading = (
                np.minimum(old.resample(expected, timeline) / max(expected[current], 1e-9), 1)
                if name in sources
                else 1.0
            )
            power[name] = np.maximum(resampled + (measured - kw[current]) * persistence * fading, 0)
            power[name][0] = measured
        sessions = {name: self._sessions(name, expected, timeline, arrivals) for name, expected in day.sessions.items()}
        return Day(power, sessions)

    def _sessions(self, fleet: str, expected: Sessions, timeline: Timeline, arrivals: bool) -> Sessions:
        """Those that are there, then those still to come."""
        present = self.start.vehicles.get(fleet, expected[:0])
        coming = expected[(expected.arrival > self.now) & (expected.arrival < timeline.end)]
        if len(present) and len(coming):
            here = set(present.session)
            coming = coming[np.array([session not in here for session in coming.session])]
        waits = (coming.mode != "rated") | (not arrivals)
        coming = replace(coming, arrival=np.where(waits, np.maximum(coming.arrival, timeline.edges[1]), coming.arrival))
        every = Sessions.join([present, coming[coming.departure > coming.arrival]])
        # What the horizon does not see of a stay takes its share of the energy.
        since = np.maximum(every.arrival, self.now)
        beyond = np.clip((every.departure - timeline.end) / (every.departure - since), 0, 1) * (every.mode != "rated")
        return replace(every, later_kwh=np.maximum(every.energy_kwh, 0) * beyond)
