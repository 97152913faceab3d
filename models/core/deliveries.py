"""What vehicles really got, by a fleet's log, against what their drivers asked for.

A request is the log's stated energy, or else a booking of the same id whose stay overlaps. A stay belongs to the day
on which it ends, since a log holds no session that is still running. Without both figures, nothing is said.
"""

from __future__ import annotations

import datetime as dt
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from pydantic import BaseModel, ConfigDict

from .inputs import Inputs
from .schema.site import Site
from .sessions import Sessions
from .timeline import Timeline, local, local_label
from .words import counted

# Meters and their rounding differ by this much, and clocks and habits by this long. Assumptions.
_NOTICEABLE_SHARE, _NOTICEABLE_KWH, _EARLY_SECONDS = 0.01, 0.1, 15 * 60
_MOST_NAMED = 10
_ROW_NUMBER = re.compile(r"row \d+")
"""The reader's id for a row that has none."""


class Delivery(BaseModel):
    """One stay whose request is known."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    site: str
    fleet: str
    session: str
    arrival: dt.datetime
    departure: dt.datetime
    requested_kwh: float
    delivered_kwh: float
    shortfall_kwh: float
    """Zero if it is too small to tell from a meter's error."""
    left_early: bool
    """Whether it is known to have left well before the stated or booked time."""


class Deliveries(BaseModel):
    """A day's stays whose request is known."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    sessions: int
    requested_kwh: float
    delivered_kwh: float
    shortfall_kwh: float
    short: list[Delivery]
    """The largest shortfall first."""

    @classmethod
    def of(cls, every: Sequence[Delivery]) -> Deliveries | None:
        if not every:
            return None
        return cls(
            sessions=len(every),
            requested_kwh=sum(one.requested_kwh for one in every),
            delivered_kwh=sum(one.delivered_kwh for one in every),
            shortfall_kwh=sum(one.shortfall_kwh for one in every),
            short=sorted((one for one in every if one.shortfall_kwh), key=lambda one: -one.shortfall_kwh),
        )

    def warnings(self, timezone: str, *, with_site: bool) -> Iterator[str]:
        for one in self.short[:_MOST_NAMED]:
            who = f"{one.site}, {one.fleet}" if with_site else one.fleet
            when = local_label(one.departure.timestamp(), timezone) + ", earlier than announced," * one.left_early
            yield (
                f"{who}: {one.session} left at {when} with {round(one.delivered_kwh, 1):g} of the "
                f"{round(one.requested_kwh, 1):g} kWh requested."
            )
        if rest := self.short[_MOST_NAMED:]:
            kwh = round(sum(one.shortfall_kwh for one in rest), 1)
            yield f"{counted(len(rest), 'more session')} fell short, by {kwh:g} kWh in all; settlement.json names them."


def deliveries(site: Site, inputs: Inputs, day: Timeline) -> Iterator[Delivery]:
    for fleet in site.fleets:
        log, booked = (inputs.sessions.get(f"{fleet.name}.{key}", Sessions.of()) for key in ("history", "booked"))
        for session, logged, requested, announced in (*_stated(log, day), *_booked(log, booked, day)):
            delivered, departure = float(logged.energy_kwh.sum()), float(logged.departure.max())
            missing = round(requested - delivered, 6)
            yield Delivery(
                site=site.name,
                fleet=fleet.name,
                session=session,
                arrival=local(logged.arrival.min(), site.timezone),
                departure=local(departure, site.timezone),
                requested_kwh=requested,
                delivered_kwh=delivered,
                shortfall_kwh=missing if missing > max(_NOTICEABLE_SHARE * requested, _NOTICEABLE_KWH) else 0.0,
                left_early=bool(departure < announced - _EARLY_SECONDS),
            )


_Asked = tuple[str, Sessions, float, float]
"""A stay's id, its rows of the log, and the energy and the departure that were asked for."""


def _stated(log: Sessions, day: Timeline) -> Iterator[_Asked]:
    for row in np.flatnonzero(
        (log.departure > day.start) & (log.departure <= day.end) & ~np.isnan(log.stated_energy_kwh)
    ):
        yield log.session[row], log[row : row + 1], log.stated_energy_kwh[row], log.stated_departure[row]


def _booked(log: Sessions, booked: Sessions, day: Timeline) -> Iterator[_Asked]:
    """A vehicle may be plugged in again, so a booked stay is the sum of its rows and lasts at least as booked."""
    earliest = log.arrival[log.departure > day.start].min(initial=day.start)
    booked = booked[(booked.departure > earliest) & (booked.departure <= day.end)]
    rows: dict[str, set[int]] = defaultdict(set)
    log = log[(log.departure > booked.arrival.min(initial=np.inf)) & (log.arrival < day.end)]
    for row, name in enumerate(log.written_ids):
        if not _ROW_NUMBER.fullmatch(name):
            rows[name].add(row)
    for number, (name, written) in enumerate(zip(booked.session, booked.written_ids, strict=True)):
        until, own = booked.departure[number], log[np.array(sorted(rows[written]), dtype=np.intp)]
        own = own[(own.arrival < until) & (own.departure > booked.arrival[number])]
        if len(own) and np.isnan(own.stated_energy_kwh).all() and day.start < max(until, *own.departure) <= day.end:
            yield name, own, booked.energy_kwh[number], until
