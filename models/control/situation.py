"""What a controller knows at one instant, and the problem that this leaves it with."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from pydantic import Field

from ..core.arrays import Flags, Floats
from ..core.commitments import is_moved, is_on_key
from ..core.days import Day, Scenarios
from ..core.outcomes import Outcomes
from ..core.problem import Problem
from ..core.schema.base import Table
from ..core.schema.settings import ControlSettings
from ..core.schema.site import Site
from ..core.sessions import Sessions, VehicleKey
from ..core.start import Start
from ..core.timeline import HOUR, Timeline
from ..planning.site_plan import Guide
from .correction import JUST_BEGUN_SECONDS, Correction
from .level_trials import LevelTrial
from .margin import Rises


def net_load_kw(site: Site, power_kw: Mapping[str, Floats]) -> Floats:
    """The loads less the sources."""
    loads_kw, sources_kw = (
        sum(power_kw[asset.name] for asset in assets) for assets in (site.fixed_loads, site.renewables)
    )
    return np.asarray(loads_kw - sources_kw, dtype=float)


def first_run(arrival: Floats, timeline: Timeline, settings: ControlSettings) -> Floats:
    """When a vehicle gets its first set-point: at the next step, or at the next whole minute if that comes first."""
    step = timeline.edges[np.minimum(np.searchsorted(timeline.edges, arrival), len(timeline))]
    return np.asarray(np.minimum(step, (arrival // 60 + 1) * 60) if settings.on_plug_in else step)


class RecentWeeks(Table):
    """What the last weeks say about the time beyond the horizon."""

    floor_kw: dict[str, float] = Field(default_factory=dict)
    """By demand charge: what the running period's peak will very likely reach in any case."""
    next_floor_kw: dict[str, float] = Field(default_factory=dict)
    """The same for the period after it."""
    no_surplus: float = 0.0
    """The chance that tomorrow has no surplus to fill the batteries with."""
    rises: Rises | None = None
    """Of net load, on days from this part of the week."""
    heaviest_kw: dict[str, tuple[float, ...]] = Field(default_factory=dict)
    """By load and step from midnight: its power on the heaviest day from this part of the week."""
    trials: dict[str, tuple[LevelTrial, ...]] = Field(default_factory=dict)
    """By demand charge: what holding import at each of some levels would bring in the rest of the period."""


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
    recent: RecentWeeks = field(default_factory=RecentWeeks)
    previous_kw: Mapping[VehicleKey, float] = field(default_factory=dict)
    """The vehicles' last set-points."""
    most_kw: Mapping[VehicleKey, float] = field(default_factory=dict)
    """By vehicle that does not take what it is offered: what it can be counted on to draw."""
    pauses: Mapping[VehicleKey, int] = field(default_factory=dict)
    """By vehicle that has been paused: how often."""
    outcomes: Mapping[str, Outcomes] = field(default_factory=dict)
    """By fleet: how the stays may turn out for which nothing is promised. `start` holds a cautious estimate of each."""
    open_share: float = 0.0
    """Of the vehicles that are still to come unbooked: the share that is expected to promise no departure."""
    lost_share_per_hour: Mapping[str, float] = field(default_factory=dict)
    """By fleet: the share of its energy that such a vehicle is expected to go without, for each hour that it waits."""

    @cached_property
    def steady_margin_kw(self) -> Floats | None:
        """By step of the day: how far import stays under the demand level, for what readings cannot foretell."""
        if not (self.recent.rises and self.day.site.grid.charges):
            return None
        return self.recent.rises.margin_kw(self.day.timeline, guard=self.settings.guard)

    @cached_property
    def margin_kw(self) -> Floats | None:
        """The same, and without a guard also the usual rise from the step that was read to the one that begins now."""
        timeline, rises, margin_kw = self.day.timeline, self.recent.rises, self.steady_margin_kw
        current = timeline.step_at(self.now)
        has_just_begun = self.now - timeline.edges[current] < JUST_BEGUN_SECONDS
        if margin_kw is None or rises is None or self.settings.guard or not (has_just_begun and self.measured_kw):
            return margin_kw
        margin_kw = margin_kw.copy()
        margin_kw[current] = max(margin_kw[current] + rises.usual_at_kw(timeline.clock_hours[current]), 0.0)
        return margin_kw

    @cached_property
    def edges(self) -> Floats:
        """From now to the end of what was forecast."""
        edges = self.day.timeline.edges
        return np.append(self.now, edges[edges > self.now])

    @cached_property
    def first_step(self) -> Problem:
        """The problem of the step that gets set-points now."""
        return self.problem(self.edges[:2])

    def until(self, instant: float) -> Floats:
        """The edges from now until `instant` is covered, as far as there are any."""
        return self.edges[: max(int(np.searchsorted(self.edges, instant)), 1) + 1]

    def within(self, hours: float) -> Flags:
        """Which steps of the day's timeline have a part in the next `hours`."""
        edges = self.day.timeline.edges
        return (edges[1:] > self.now) & (edges[:-1] < self.now + hours * HOUR)

    def problem(self, edges: Floats, scenarios: Scenarios | None = None) -> Problem:
        """The problem on these edges, with the vehicles that are there. `scenarios` must agree with the readings."""
        day_timeline = self.day.timeline
        timeline = day_timeline.with_edges(edges)
        days = [
            self._on(day, timeline, arrivals=number > 0)
            for number, day in enumerate(scenarios.days if scenarios else [self._corrected_forecast])
        ]
        return replace(
            self.day,
            timeline=timeline,
            known=self.day.known.mapped(lambda values: day_timeline.resample(values, timeline)),
            start=self.start,
            forecast=days[0],
            bands={},
            scenarios=scenarios and replace(scenarios, days=tuple(days)),
            locked={},
            committed={},
            reserve_kwh={},
            margin_kw=None if self.margin_kw is None else day_timeline.resample(self.margin_kw, timeline),
            usual_peak_kw={
                name: max(kw, self.recent.next_floor_kw.get(name, 0.0)) for name, kw in self.day.usual_peak_kw.items()
            },
        )

    def corrected_kw(self, name: str, kw: Floats) -> Floats:
        """An asset's power on the day's timeline, a row for each day or just one, moved to agree with its reading."""
        if name not in self.measured_kw:
            return kw
        return self._corrections[name].applied(kw)

    def commitments(self, timeline: Timeline) -> dict[str, Floats]:
        """What still binds: all but the generators' on and off, which is a controller's to keep or change."""
        planned = self.guide.commitments_on(timeline) if self.guide else {}
        return {
            name: np.nan_to_num(values) if is_moved(name) else values
            for name, values in planned.items()
            if not is_on_key(name)
        }

    @cached_property
    def _corrections(self) -> dict[str, Correction]:
        return {name: Correction.of(self.day, name, self.now, kw) for name, kw in self.measured_kw.items()}

    @cached_property
    def _corrected_forecast(self) -> Day:
        forecast = self.day.forecast
        return Day({name: self.corrected_kw(name, kw) for name, kw in forecast.power_kw.items()}, forecast.sessions)

    def _on(self, day: Day, timeline: Timeline, *, arrivals: bool) -> Day:
        """With `arrivals`, rated sessions may begin within the first step. No other can get a set-point in time."""
        day_timeline = self.day.timeline
        power_kw = {name: day_timeline.resample(kw, timeline) for name, kw in day.power_kw.items()}
        for name, kw in power_kw.items():
            kw[0] = self._corrected_forecast.power_kw[name][day_timeline.step_at(self.now)]
        sessions = {name: self._sessions(name, expected, timeline, arrivals) for name, expected in day.sessions.items()}
        return Day(power_kw, sessions)

    def _sessions(self, fleet: str, expected: Sessions, timeline: Timeline, arrivals: bool) -> Sessions:
        """The vehicles that are there, then those still to come."""
        present = self.start.vehicles.get(fleet) or expected[:0]
        waits = (expected.mode != "rated") | (not arrivals)
        arrival = np.where(waits, np.maximum(expected.arrival, timeline.edges[1]), expected.arrival)
        comes = (expected.arrival > self.now) & (expected.arrival < timeline.end) & (expected.departure > arrival)
        sessions = present
        if comes.any():
            present_ids = set(present.identities)
            comes &= np.array([identity not in present_ids for identity in expected.identities])
            sessions = Sessions.join([present, replace(expected, arrival=arrival)[comes]])
        # The part of a stay that lies beyond the horizon takes its share of the energy, by time.
        since = np.maximum(sessions.arrival, self.now)
        share_beyond = np.clip((sessions.departure - timeline.end) / (sessions.departure - since), 0, 1) * (
            sessions.mode != "rated"
        )
        return replace(sessions, later_kwh=np.maximum(sessions.energy_kwh, 0) * share_beyond)
