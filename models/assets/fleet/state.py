"""A fleet's state is the vehicles that are plugged in, each with the energy that it still needs."""

import datetime as dt
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...core.schedule import Schedule
from ...core.schema.state import VehicleState
from ...core.sessions import Sessions
from ...core.timeline import HOUR, local
from ...core.tolerances import ROUNDING
from ..questions import Told
from .keys import Fleet

_AS_GIVEN = ("mode", "max_kw", "capacity_kwh", "charger", "phases", "driver", "stated_departure")
"""The keys of a vehicle's state that are columns of `Sessions` as they stand."""


def sessions_of(fleet: Fleet, vehicles: Sequence[VehicleState], known: Sessions, now: float) -> Sessions:
    """The vehicles of a state. What it leaves out is taken from the `known` session of the same id.

    A vehicle whose departure or energy nobody has promised is described as one that charges at once.
    """
    row = {identity: number for number, identity in enumerate(known.identities)}
    blank = Sessions.of(session=[""], arrival=now, open_departure=True, open_energy=True)
    before = Sessions.join([known, blank])[
        np.array([row.get((vehicle.session, vehicle.expected), -1) for vehicle in vehicles], dtype=np.intp)
    ]

    def column(key: str, fallback: Any) -> Any:
        given = (getattr(vehicle, key) for vehicle in vehicles)
        values = [old if new is None else new for new, old in zip(given, fallback, strict=True)]
        return np.array(
            [value.timestamp() if isinstance(value, dt.datetime) else value for value in values], fallback.dtype
        )

    unknown = np.full(len(vehicles), np.nan)
    promised_kwh = np.where(before.open_energy, np.nan, before.energy_kwh)
    gained_kwh = column("delivered_kwh", before.delivered_kwh + promised_kwh - column("remaining_kwh", unknown))
    before = before.after(np.nan_to_num(gained_kwh - before.delivered_kwh))
    left_kwh = np.where(before.mode == "v2g", before.energy_kwh, np.maximum(before.energy_kwh, 0))
    remaining_kwh = column("remaining_kwh", np.where(before.open_energy, np.nan, left_kwh))
    departure = column("departure", np.where(before.open_departure, np.nan, before.departure))
    # With no reading and nothing known, it may take all that its charger gives.
    unlimited_kwh = fleet.charger_kw * fleet.charge_efficiency * np.fmax((departure - now) / HOUR, 1)
    lacks_a_reading = np.array([vehicle.lacks_a_reading for vehicle in vehicles], dtype=bool)
    return Sessions.of(
        session=[vehicle.session for vehicle in vehicles],
        arrival=np.minimum(column("arrival", before.arrival), now),
        departure=np.where(np.isnan(departure), now, departure),
        energy_kwh=np.where(np.isnan(remaining_kwh), unlimited_kwh, remaining_kwh),
        open_departure=np.isnan(departure),
        open_energy=np.isnan(remaining_kwh) & ~lacks_a_reading,
        delivered_kwh=before.delivered_kwh,
        stated_energy_kwh=column("stated_energy_kwh", before.stated_energy_kwh + before.delivered_kwh)
        - before.delivered_kwh,
        soc_arrival=column("soc", before.soc_arrival),
        taper_kwh=before.taper_kwh,
        # A booked port says nothing of a vehicle that stands at another charger.
        connector=column(
            "connector", np.where(before.charger == column("charger", before.charger), before.connector, np.nan)
        ),
        expected=[vehicle.expected for vehicle in vehicles],
        **{key: column(key, getattr(before, key)) for key in _AS_GIVEN},
    ).overstaying(now, fleet.charger_kw, fleet.charge_efficiency)


def vehicle_states(fleet: str, sessions: Sessions, timezone: str) -> Iterator[VehicleState]:
    """The reverse of `sessions_of`."""

    def given(value: float) -> float | None:
        return None if math.isnan(value) else float(value)

    def time(instant: float) -> dt.datetime | None:
        return None if math.isnan(instant) else local(instant, timezone)

    soc = np.clip(sessions.soc_arrival, 0, 1)
    remaining_kwh = np.where(sessions.mode == "v2g", sessions.energy_kwh, np.maximum(sessions.energy_kwh, 0))
    stated_kwh = np.maximum(sessions.stated_energy_kwh + sessions.delivered_kwh, 0)
    for row, mode in enumerate(sessions.mode):
        promised_energy: dict[str, Any] = (
            {} if sessions.open_energy[row] else {"remaining_kwh": float(remaining_kwh[row])}
        )
        yield VehicleState(
            fleet=fleet,
            session=sessions.session[row],
            arrival=time(sessions.arrival[row]),
            departure=None if sessions.open_departure[row] else time(sessions.departure[row]),
            **promised_energy,
            delivered_kwh=float(sessions.delivered_kwh[row]),
            driver=sessions.driver[row] or None,
            stated_departure=time(sessions.stated_departure[row]),
            stated_energy_kwh=given(stated_kwh[row]),
            mode=mode,
            max_kw=given(sessions.max_kw[row]),
            capacity_kwh=given(sessions.capacity_kwh[row]),
            soc=given(soc[row]),
            charger=sessions.charger[row] or None,
            connector=None if math.isnan(sessions.connector[row]) else int(sessions.connector[row]),
            phases=None if math.isnan(sessions.phases[row]) else int(sessions.phases[row]),
            expected=bool(sessions.expected[row]),
        )


def plugged_in_at(fleet: Fleet, schedule: Schedule, instant: float) -> Sessions:
    """The vehicles that are there at `instant`, and what they still need, if the schedule is followed until then."""
    charging, edges = schedule.vehicles[fleet.name], schedule.timeline.edges
    sessions = charging.sessions
    begin = np.maximum(edges[charging.step], sessions.arrival[charging.vehicle])
    end = np.minimum(edges[charging.step + 1], sessions.departure[charging.vehicle])
    done = np.clip((instant - begin) / np.maximum(end - begin, ROUNDING), 0, 1)
    gained_kwh = charging.per_vehicle(charging.gained_kwh(schedule.timeline, fleet) * done)
    return sessions.after(gained_kwh)[(sessions.arrival < instant) & sessions.not_gone(instant)]


def rolled_vehicles(fleet: Fleet, present: Sessions, told: Told[Sessions]) -> Sessions:
    """The vehicles after a period that no measurement covers.

    One that the schedule does not know gains nothing: it is safer to think it empty than full.
    """
    if told.schedule is None or told.states is None:
        return present
    before, after = told.states
    scheduled = Sessions.join([told.schedule.vehicles[fleet.name].sessions, before])
    needed_kwh, left_kwh = (
        dict(zip(sessions.identities, sessions.energy_kwh, strict=True)) for sessions in (scheduled, after)
    )
    gained_kwh = np.array(
        [needed_kwh[identity] - left_kwh[identity] if identity in left_kwh else 0.0 for identity in present.identities],
        dtype=float,
    )
    gained_kwh = np.where(present.mode == "v2g", gained_kwh, np.clip(gained_kwh, 0, np.maximum(present.energy_kwh, 0)))
    seen = {*present.identities, *before.identities}
    is_new = np.array([identity not in seen for identity in after.identities], dtype=bool)
    everyone = Sessions.join([present.after(gained_kwh), after[is_new & told.arrivals]])
    return everyone.apart_from(everyone)
