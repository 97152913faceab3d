"""A fleet's state is the vehicles that are plugged in, each with the energy that it still needs."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...core.schedule import Schedule
from ...core.schema.state import VehicleState
from ...core.sessions import Sessions
from ...core.timeline import HOUR, local
from ...core.tolerances import ROUNDING
from ..questions import Told
from .keys import Fleet


def sessions_of(fleet: Fleet, vehicles: Sequence[VehicleState], known: Sessions, now: float) -> Sessions:
    """The vehicles of a state. What it leaves out is taken from the `known` session of the same id."""
    row = {identity: number for number, identity in enumerate(known.identities)}
    blank = Sessions.of(session=[""], arrival=now)
    before = Sessions.join([known, blank])[
        np.array([row.get((vehicle.session, vehicle.expected), -1) for vehicle in vehicles], dtype=np.intp)
    ]
    departure = np.array([vehicle.departure.timestamp() for vehicle in vehicles], dtype=float)
    remaining_kwh = np.array([vehicle.remaining_kwh for vehicle in vehicles], dtype=float)
    # With no reading and nothing known, it may take all that its charger gives.
    unlimited_kwh = fleet.charger_kw * fleet.charge_efficiency * np.maximum((departure - now) / HOUR, 1)
    remaining_kwh = np.where(
        np.isnan(remaining_kwh), np.where(np.isnan(before.energy_kwh), unlimited_kwh, before.energy_kwh), remaining_kwh
    )
    before = before.after(np.nan_to_num(before.energy_kwh - remaining_kwh))

    def column(key: str, fallback: Sequence[object] | np.ndarray) -> list[object]:
        return [
            old if (new := getattr(vehicle, key)) is None else new
            for vehicle, old in zip(vehicles, fallback, strict=True)
        ]

    arrivals = [
        old if vehicle.arrival is None else vehicle.arrival.timestamp()
        for vehicle, old in zip(vehicles, before.arrival, strict=True)
    ]
    return Sessions.of(
        session=[vehicle.session for vehicle in vehicles],
        arrival=np.minimum(arrivals, now),
        departure=departure,
        energy_kwh=remaining_kwh,
        soc_arrival=column("soc", before.soc_arrival),
        taper_kwh=before.taper_kwh,
        # A booked port says nothing of a vehicle that stands at another charger.
        connector=column(
            "connector", np.where(before.charger == column("charger", before.charger), before.connector, np.nan)
        ),
        expected=[vehicle.expected for vehicle in vehicles],
        **{key: column(key, getattr(before, key)) for key in ("mode", "max_kw", "capacity_kwh", "charger", "phases")},
    ).overstaying(now, fleet.charger_kw, fleet.charge_efficiency)


def vehicle_states(fleet: str, sessions: Sessions, timezone: str) -> Iterator[VehicleState]:
    """The reverse of `sessions_of`."""

    def given(value: float) -> float | None:
        return None if np.isnan(value) else float(value)

    for row, mode in enumerate(sessions.mode):
        yield VehicleState(
            fleet=fleet,
            session=sessions.session[row],
            arrival=local(sessions.arrival[row], timezone),
            departure=local(sessions.departure[row], timezone),
            remaining_kwh=float(sessions.energy_kwh[row] if mode == "v2g" else max(sessions.energy_kwh[row], 0)),
            mode=mode,
            max_kw=given(sessions.max_kw[row]),
            capacity_kwh=given(sessions.capacity_kwh[row]),
            soc=given(np.clip(sessions.soc_arrival[row], 0, 1)),
            charger=sessions.charger[row] or None,
            connector=None if np.isnan(sessions.connector[row]) else int(sessions.connector[row]),
            phases=None if np.isnan(sessions.phases[row]) else int(sessions.phases[row]),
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
    return sessions.after(gained_kwh)[(sessions.arrival < instant) & (sessions.departure > instant)]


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
