"""What the meters say about now, when they are held against the last set-points.

- A source that was curtailed, and reads what it was told, says only that there was at least that much sun or wind.
- A vehicle that gains less than it was offered is no longer counted on for the rest.
- Import that no asset explains is load.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from pydantic import Field

from ..assets.answers import Role
from ..assets.files import readings_of
from ..assets.fleet.keys import Fleet
from ..assets.load.keys import Load
from ..assets.registry import AnyKind, with_kinds
from ..core.days import Band, Day
from ..core.problem import Problem
from ..core.schedule import Schedule
from ..core.schema.asset import Asset
from ..core.schema.base import Table
from ..core.schema.state import State, VehicleState
from ..core.sessions import VehicleKey
from ..core.timeline import HOUR
from ..forecast.curtailed import holds_cap
from ..planning.site_plan import SitePlan
from .caps import curtailed_kw
from .intake import Intake

OTHER_LOAD = "other load"
"""The row for import that no load of the site can account for."""
_NOISE_KW = 0.5
"""Meters that differ by less than this agree."""
_LONGEST_GAP_HOURS = 2.0
"""A mean import over a longer time says too little about the present."""
_LATE_SECONDS = 60
"""A run may start this late without a step having gone by uncontrolled."""


@dataclass(frozen=True, eq=False)
class LastRun:
    plan: SitePlan
    """The schedule as far as it looked ahead. The first step is its set-points."""
    state: State
    intakes: tuple[Intake, ...]


class Meters(Table):
    """What control takes to be true now."""

    power_kw: dict[str, float] = Field(default_factory=dict)
    """By load, PV or wind: what it wants or could give. Those that nothing tells of are left out."""
    other_load_kw: float = 0.0
    intakes: tuple[Intake, ...] = ()
    warnings: tuple[str, ...] = ()


def vehicle_setpoints_kw(schedule: Schedule) -> dict[VehicleKey, float]:
    return {
        (fleet, charging.sessions.session[vehicle]): float(kw)
        for fleet, charging in schedule.vehicles.items()
        for vehicle, kw in zip(charging.vehicle[charging.step == 0], charging.power_kw[charging.step == 0], strict=True)
    }


def read_meters(day: Problem, state: State, last: LastRun | None, measured: State | None) -> Meters:
    """`measured` is the state as it was written, if no earlier run has seen it. `state` may be moved on from that."""
    now = state.time.timestamp()
    power_kw = {name: kw for name, kw in state.measured_kw.items() if name != "grid" and kw is not None}
    for name in curtailed_kw(last.plan).keys() & power_kw.keys() if last else ():
        if last and holds_cap(power_kw[name], -last.plan.schedule.power_kw[name][0]):
            power_kw[name] = max(power_kw[name], float(day.forecast.power_kw[name][day.timeline.step_at(now)]))

    intakes = tuple(_intakes(day, state, last, measured))
    warnings = [_intake_warning(intake) for intake in intakes if intake.most_kw is not None]
    excess_kw = _Balance(day, state, last, intakes).unexplained_kw()
    other_kw = 0.0
    unmeasured_kw = {
        load.name: float(day.forecast.power_kw[load.name][day.timeline.step_at(now)])
        for load in day.site.fixed_loads
        if load.name not in power_kw
    }
    if unmeasured_kw and abs(excess_kw) > _NOISE_KW:
        weights = {name: kw + _NOISE_KW for name, kw in unmeasured_kw.items()}
        for name, kw in unmeasured_kw.items():
            power_kw[name] = max(kw + excess_kw * weights[name] / sum(weights.values()), 0.0)
    elif excess_kw > _NOISE_KW:
        other_kw = excess_kw
        warnings.append(
            f"The grid's meter shows {excess_kw:.1f} kW more than the assets explain. That is taken as load, and has "
            f"the row {_other_name(day)!r}. If it lasts, add the load to the site file or check the meters."
        )
    return Meters(power_kw=power_kw, other_load_kw=other_kw, intakes=intakes, warnings=tuple(warnings))


def with_other_load(day: Problem, meters: Meters) -> tuple[Problem, dict[str, float]]:
    """The day with a load for what no asset explains, if there is any; and the power of loads and sources now."""
    if not meters.other_load_kw:
        return day, meters.power_kw
    name = _other_name(day)
    zero_kw = np.zeros(len(day.timeline))

    def extended(possible: Day) -> Day:
        return Day({**possible.power_kw, name: zero_kw}, possible.sessions)

    extended_day = replace(
        day,
        site=day.site.with_assets([*day.site.assets, Load(name=name, forecast_kw=0.0)]),
        forecast=extended(day.forecast),
        bands={**day.bands, name: Band(zero_kw, zero_kw, 0.0)},
        scenarios=day.scenarios and replace(day.scenarios, days=tuple(map(extended, day.scenarios.days))),
    )
    return extended_day, {**meters.power_kw, name: meters.other_load_kw}


def _other_name(day: Problem) -> str:
    name = OTHER_LOAD
    while any(asset.name == name for asset in day.site.assets):
        name += "+"
    return name


def _intakes(day: Problem, state: State, last: LastRun | None, measured: State | None) -> Iterator[Intake]:
    fleets = {fleet.name: fleet for fleet in day.site.of(Fleet)}
    earlier = {(intake.fleet, intake.session): intake for intake in last.intakes} if last else {}
    if last and earlier:
        begin, end = last.plan.schedule.timeline.edges[:2]
        hours = (min(state.time.timestamp(), end) - begin) / HOUR
        for key, kw in vehicle_setpoints_kw(last.plan.schedule).items():
            if key in earlier and key[0] in fleets:
                earlier[key] = earlier[key].after(kw, hours, fleets[key[0]].discharge_efficiency)
    if measured is None or measured.vehicles is None:
        yield from earlier.values()
        return
    for vehicle in measured.vehicles:
        intake = earlier.get((vehicle.fleet, vehicle.session))
        if vehicle.expected:
            continue
        if vehicle.remaining_kwh is None:
            if intake:
                yield intake
            elif (vehicle.session, False) not in day.forecast.sessions[vehicle.fleet].identities:
                yield Intake(fleet=vehicle.fleet, session=vehicle.session, remaining_kwh=None, most_kw=0.0)
        elif intake:
            yield intake.judged(vehicle.remaining_kwh, fleets[vehicle.fleet].charge_efficiency)
        else:
            yield Intake(fleet=vehicle.fleet, session=vehicle.session, remaining_kwh=vehicle.remaining_kwh)


def _intake_warning(intake: Intake) -> str:
    what = "has stopped drawing, so it is offered only what the others leave"
    if intake.remaining_kwh is None:
        what = "has not said what it needs, so it is offered only what the others leave"
    if intake.most_kw:
        what = f"draws less than it was offered, so it is counted on for {intake.most_kw:.1f} kW at most"
    return f"{intake.fleet}: session {intake.session} {what}."


class _Balance:
    """The least and the most that each asset can have drawn, on average, since the last run."""

    def __init__(self, day: Problem, state: State, last: LastRun | None, intakes: tuple[Intake, ...]) -> None:
        self.day, self.state, self.last = day, state, last
        self.now = state.time.timestamp()
        self.since = last.plan.schedule.timeline.start if last else self.now - 60 * day.site.step_minutes
        self.most_kw = {
            (intake.fleet, intake.session): intake.most_kw for intake in intakes if intake.most_kw is not None
        }

    def unexplained_kw(self) -> float:
        """How far the grid's reading is above the most, or below the least, that the assets explain."""
        grid_kw = self.state.measured_kw.get("grid")
        if grid_kw is None or self.now - self.since > _LONGEST_GAP_HOURS * HOUR:
            return 0.0
        ranges_kw = list(self._ranges_kw())
        least_kw, most_kw = sum(min(kw) for kw in ranges_kw), sum(max(kw) for kw in ranges_kw)
        return grid_kw - min(max(grid_kw, least_kw), most_kw)

    def _ranges_kw(self) -> Iterator[list[float]]:
        site = self.day.site
        for load in site.fixed_loads:
            yield self._read_kw(load.name) or [self._forecast_kw(load.name)]
        for source in site.renewables:
            unread = self._told_kw(source.name) or [-self._forecast_kw(source.name), 0.0]
            yield [-kw for kw in self._read_kw(source.name)] or unread
        for asset, kind in with_kinds(site, Role.STORAGE, Role.GENERATION, Role.FLEXIBLE_LOAD):
            yield self._steered_kw(asset, kind)
        for fleet in site.of(Fleet):
            yield from self._vehicle_ranges_kw(fleet)

    def _read_kw(self, name: str) -> list[float]:
        """The asset's readings now and at the last run. Its mean is taken to lie between the two."""
        if (now_kw := self.state.measured_kw.get(name)) is None:
            return []
        then_kw = self.last.state.measured_kw.get(name) if self.last else None
        return [now_kw, self._forecast_kw(name) if then_kw is None else then_kw]

    def _forecast_kw(self, name: str) -> float:
        timeline = self.day.timeline
        since = max(self.since, timeline.start)
        period = timeline.with_edges(np.array([since, max(self.now, since + 1)]))
        return float(timeline.resample(self.day.forecast.power_kw[name], period)[0])

    def _told_kw(self, name: str) -> list[float]:
        """After its set-point has run out, an asset may have kept it or followed the look ahead."""
        if not self.last or name not in self.last.plan.schedule.power_kw:
            return []
        return [float(kw) for kw in self.last.plan.schedule.power_kw[name][: self._steps_since]]

    @property
    def _steps_since(self) -> int:
        """How many steps of the last run's schedule have begun."""
        return max(self.last.plan.schedule.timeline.step_at(self.now - _LATE_SECONDS), 0) + 1 if self.last else 0

    def _steered_kw(self, asset: Asset, kind: AnyKind) -> list[float]:
        """What it was told, or less if its reading shows that. Otherwise the difference would pass for less load."""
        if not (self.last and (told_kw := self._told_kw(asset.name))):
            bounds = kind.bounds(asset, self.day, {}, priced=False)
            return [float(np.min(bounds.least_kw)), float(np.max(bounds.most_kw))]
        reading = readings_of(self.state, kind).get(asset.name)
        before = self.last.plan.problem.start.assets.get(asset.name)
        is_comparable = reading is not None and kind.state_type and isinstance(before, kind.state_type)
        drawn_kw = kind.drawn_since_kw(asset, reading, before, self._hours) if is_comparable else None
        return told_kw if drawn_kw is None else [*told_kw, min(*told_kw, drawn_kw)]

    @property
    def _hours(self) -> float:
        return (self.now - self.since) / HOUR

    def _vehicle_ranges_kw(self, fleet: Fleet) -> Iterator[list[float]]:
        listed = {vehicle.session: vehicle for vehicle in self.state.vehicles or () if vehicle.fleet == fleet.name}
        charging = self.last.plan.schedule.vehicles.get(fleet.name) if self.last else None
        if self.state.vehicles is None or charging is None:
            count = len(listed) if self.state.vehicles is not None else len(self.day.forecast.sessions[fleet.name])
            told_kw = self._told_kw(fleet.name) or [-fleet.discharge_kw * count, fleet.charger_kw * count]
            yield [*told_kw, 0.0]
            return
        needed_kwh: Mapping[str, float] = dict(
            zip(charging.sessions.session, charging.sessions.energy_kwh, strict=True)
        )
        is_past = charging.step < self._steps_since
        for row in np.unique(charging.vehicle[is_past]):
            told_kw = [float(kw) for kw in charging.power_kw[is_past & (charging.vehicle == row)]]
            session = charging.sessions.session[row]
            yield self._drawn_kw(fleet, told_kw, needed_kwh[session], listed.pop(session, None))
        for vehicle in listed.values():
            plugged_hours = (self.now - vehicle.arrival.timestamp()) / HOUR if vehicle.arrival else 0.0
            yield [0.0, fleet.charger_kw * min(max(plugged_hours / self._hours, 0.0), 1.0)]

    def _drawn_kw(
        self, fleet: Fleet, told_kw: list[float], needed_kwh: float, reading: VehicleState | None
    ) -> list[float]:
        """What a vehicle draws beyond its set-point is not ours to steer, so it is left to count as load."""
        if reading and reading.remaining_kwh is not None and self.most_kw.get((fleet.name, reading.session)) == 0:
            return [0.0]
        # One that has left, or whose charger has not reported since, may have drawn all or nothing.
        if not reading or reading.remaining_kwh is None or reading.remaining_kwh >= needed_kwh:
            return [*told_kw, 0.0]
        drawn_kw = (needed_kwh - reading.remaining_kwh) / fleet.charge_efficiency / self._hours
        return [min(drawn_kw, max(told_kw))]
