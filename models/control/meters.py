"""What the meters say about now, when they are held against the last set-points.

- A source that was curtailed, and reads what it was told, says only that there was at least that much sun or wind.
- A vehicle that gains less than it was offered is no longer counted on for the rest.
- Import that no asset explains is load.
"""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from pydantic import Field

from ..assets.fleet.keys import Fleet
from ..assets.load.keys import Load
from ..core.days import Band, Day
from ..core.problem import Problem
from ..core.schedule import Schedule
from ..core.schema.base import Table
from ..core.schema.state import State, VehicleState
from ..core.sessions import VehicleKey
from ..core.timeline import HOUR
from ..forecast.curtailed import holds_cap
from .caps import curtailed_kw
from .intake import Intake
from .last_run import LastRun
from .unexplained import Balance

OTHER_LOAD = "other load"
"""The row for import that no load of the site can account for."""
_NOISE_KW = 0.5
"""Meters that differ by less than this agree."""
_RAMPING_SECONDS = 180
"""So soon after it has arrived, a vehicle's power says nothing of what it will draw."""


class Meters(Table):
    """What control takes to be true now."""

    power_kw: dict[str, float] = Field(default_factory=dict)
    """By load, PV or wind: what it wants or could give. Those that nothing tells of are left out."""
    other_load_kw: float = 0.0
    intakes: tuple[Intake, ...] = ()
    open_share: float = 0.0
    """Of the vehicles that were last seen: the share whose departure nobody had promised."""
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
    # A vehicle that was promised no energy shows that it is full by stopping.
    is_open = {(vehicle.fleet, vehicle.session): _has_open_energy(vehicle) for vehicle in state.vehicles or ()}
    warnings = [
        _intake_warning(intake)
        for intake in intakes
        if intake.most_kw is not None and not is_open.get((intake.fleet, intake.session))
    ]
    excess_kw = Balance(day, state, last, intakes).unexplained_kw()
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
    open_share = last.open_share if last else 0.0
    if real := [vehicle for vehicle in state.vehicles or () if not vehicle.expected]:
        booked = {
            name: set(sessions.session[~sessions.expected & ~sessions.is_open])
            for name, sessions in day.forecast.sessions.items()
        }
        if unbooked := [vehicle for vehicle in real if vehicle.session not in booked[vehicle.fleet]]:
            open_share = sum(vehicle.departure is None for vehicle in unbooked) / len(unbooked)
    return Meters(
        power_kw=power_kw, other_load_kw=other_kw, intakes=intakes, open_share=open_share, warnings=tuple(warnings)
    )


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
    told_kw = vehicle_setpoints_kw(last.plan.schedule) if last else {}
    if last and earlier:
        begin, end = last.plan.schedule.timeline.edges[:2]
        hours = (min(state.time.timestamp(), end) - begin) / HOUR
        for key, kw in told_kw.items():
            if key in earlier and key[0] in fleets:
                earlier[key] = earlier[key].after(kw, hours, fleets[key[0]].discharge_efficiency)
    if measured is None or measured.vehicles is None:
        yield from earlier.values()
        return
    for vehicle in (vehicle for vehicle in measured.vehicles if not vehicle.expected):
        key = vehicle.fleet, vehicle.session
        if vehicle.lacks_a_reading and key not in earlier:
            if (vehicle.session, False) not in day.forecast.sessions[vehicle.fleet].identities:
                yield Intake(fleet=vehicle.fleet, session=vehicle.session, remaining_kwh=None, most_kw=0.0)
            continue
        intake = earlier.get(key) or Intake(fleet=vehicle.fleet, session=vehicle.session, remaining_kwh=None)
        intake = _judged(intake, vehicle, fleets[vehicle.fleet], told_kw.get(key, 0.0), measured.time)
        yield intake if vehicle.pauses is None else intake.model_copy(update={"pauses": vehicle.pauses})


def _judged(intake: Intake, vehicle: VehicleState, fleet: Fleet, told_kw: float, now: dt.datetime) -> Intake:
    """By its power if that is read, and otherwise by its energy."""
    remaining_kwh = vehicle.remaining_kwh
    if _has_open_energy(vehicle) and vehicle.delivered_kwh is not None:
        remaining_kwh = -vehicle.delivered_kwh
    is_ramping = vehicle.arrival and (now - vehicle.arrival).total_seconds() < _RAMPING_SECONDS
    if vehicle.remaining_kwh is not None and vehicle.remaining_kwh <= 0:
        return intake.new_window(remaining_kwh)
    if vehicle.power_kw is not None and not is_ramping and not vehicle.lacks_a_reading:
        offered_kw = told_kw if vehicle.offered_kw is None else vehicle.offered_kw
        return intake.new_window(remaining_kwh, intake.most_by_power_kw(vehicle.power_kw, offered_kw))
    return intake if remaining_kwh is None else intake.judged(remaining_kwh, fleet.charge_efficiency)


def _has_open_energy(vehicle: VehicleState) -> bool:
    return vehicle.remaining_kwh is None and not vehicle.lacks_a_reading


def _intake_warning(intake: Intake) -> str:
    what = "has stopped drawing, so it is offered only what the others leave"
    if intake.remaining_kwh is None:
        what = "has not said what it needs, so it is offered only what the others leave"
    if intake.most_kw:
        what = f"draws less than it was offered, so it is counted on for {intake.most_kw:.1f} kW at most"
    return f"{intake.fleet}: session {intake.session} {what}."
