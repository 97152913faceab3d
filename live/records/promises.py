"""Gives sessions the promises of their bookings, and what `trigger` has said of them."""

import math
from collections.abc import Iterable

from ...models.assets.fleet.keys import Fleet
from ...models.core.schema.state import VehicleState
from ...models.core.sessions import Sessions
from ...models.core.timeline import HOUR
from ..chargers.session import Session
from .memory import Memory

_EARLY_SECONDS = HOUR
"""A vehicle that plugs in at a booked charger up to this long before the booking is taken to be the booked one."""


def remaining_kwh(fleet: Fleet, session: Session) -> float | None:
    """Of what its battery was promised."""
    if session.promised_kwh is None:
        return None
    return max(session.promised_kwh - session.energy_kwh * fleet.charge_efficiency, 0.0)


def apply_bookings(fleet: Fleet, bookings: Sessions, sessions: list[Session], memory: Memory, now: float) -> None:
    """A session takes the id and the promise of the booking for its charger."""
    bookings = bookings[(bookings.departure > now) & (bookings.arrival - _EARLY_SECONDS <= now)]
    taken = {session.id for session in sessions}
    for row in bookings.arrival.argsort().tolist():
        name, connector, begins = str(bookings.session[row]), bookings.connector[row], bookings.arrival[row]
        for session in sessions:
            is_there = session.charger == bookings.charger[row] and (
                math.isnan(connector) or connector == session.connector
            )
            is_in_time = session.arrival >= begins - _EARLY_SECONDS or now >= begins
            is_new = name not in taken and session.promised_departure is None and is_there and is_in_time
            booked = [float(bookings.departure[row]), float(bookings.energy_kwh[row])]
            if is_new or (session.id == name and session.booked != booked):
                # A vehicle that comes back within its booking has had some of its energy.
                earlier = memory.left_since(session.charger, float(begins) - _EARLY_SECONDS)
                had_kwh = fleet.charge_efficiency * sum(other.energy_kwh for other in earlier if other.id == name)
                session.id, session.booked, session.is_rated = name, booked, bool(bookings.mode[row] == "rated")
                session.promised_departure, session.promised_kwh = booked[0], booked[1] - had_kwh
                taken.add(name)
                memory.keep_session(session)


def session_meant(vehicle: VehicleState, sessions: Iterable[Session]) -> Session | None:
    """By its id, or else by where it stands."""
    sessions = list(sessions)
    named = [session for session in sessions if session.id == vehicle.session]
    there = [one for one in sessions if one.charger == vehicle.charger and vehicle.connector in (None, one.connector)]
    return named[0] if named else there[0] if len(there) == 1 else None


def apply_statement(fleet: Fleet, vehicle: VehicleState, session: Session) -> None:
    """What the statement leaves out stays as it was."""
    if vehicle.departure is not None:
        session.promised_departure = vehicle.departure.timestamp()
    if vehicle.remaining_kwh is not None:
        session.promised_kwh = session.energy_kwh * fleet.charge_efficiency + vehicle.remaining_kwh
    if vehicle.mode is not None:
        session.is_rated = vehicle.mode == "rated"
    if vehicle.stated_departure is not None:
        session.stated_departure = vehicle.stated_departure.timestamp()
    if vehicle.stated_energy_kwh is not None:
        session.stated_energy_kwh = vehicle.stated_energy_kwh
