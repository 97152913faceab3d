"""Bookings from outside a day that bear on it: those that are still running, and those that come soon after it."""

from collections.abc import Mapping

import numpy as np

from ...core.inputs import Inputs
from ...core.schema.demands import Demands
from ...core.sessions import LONGEST_STAY_DAYS, Sessions
from ...core.start import Start
from ...core.timeline import DAY, HOUR
from .keys import Fleet

_SMALL_HOURS = 6.0
"""A booking that begins this soon after midnight may need a battery that was filled the evening before."""


def bookings_of(site: Demands, inputs: Inputs) -> dict[str, Sessions]:
    """By fleet."""
    return {fleet.name: inputs.sessions.get(f"{fleet.name}.booked", Sessions.of()) for fleet in site.of(Fleet)}


def bookings_after_midnight(
    site: Demands, inputs: Inputs, midnight: float, until: float, *, small_hours: bool
) -> dict[str, Sessions]:
    """By fleet: those of the next day that begin before `until`, when the last vehicle leaves, or in `small_hours`."""
    end = min(max(until, midnight + _SMALL_HOURS * HOUR * small_hours), midnight + DAY)
    return {
        # A stay that is too long is refused when its own day is planned.
        name: booked[
            (booked.arrival >= midnight)
            & (booked.arrival < end)
            & (booked.departure - booked.arrival <= LONGEST_STAY_DAYS * DAY)
        ]
        for name, booked in bookings_of(site, inputs).items()
    }


def with_running_bookings(
    start: Start, bookings: Mapping[str, Sessions], now: float, listed_at: float
) -> tuple[Start, dict[str, Sessions]]:
    """Add to `start` the booked vehicles that should be there now, and that it does not know of.

    Returns the new start, and the added vehicles by fleet. The vehicles were last listed at `listed_at`. One that was
    booked to come before then, and was not on the list, is taken not to have come.
    """
    vehicles, added = {}, {}
    for name, booked in bookings.items():
        present = start.vehicles.get(name, booked[:0])
        known = {session for session, expected in present.identities if not expected}
        unknown = np.array([session not in known for session in booked.session], dtype=bool)
        should_be_here = (booked.arrival > listed_at) & (booked.arrival <= now) & (booked.departure > now)
        if len(arrived := booked[unknown & should_be_here]):
            vehicles[name] = Sessions.join([present.apart_from(arrived), arrived])
            added[name] = arrived
    return start.with_states(vehicles), added
