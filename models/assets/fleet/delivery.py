"""What vehicles really got, by a fleet's log, against what their drivers asked for.

A request is the log's stated energy, or else a booking of the same id whose stay overlaps. A stay belongs to the day
on which it ends, since a log holds no session that is still running. Without both figures, nothing is said.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ...core.deliveries import Delivery
from ...core.inputs import Inputs
from ...core.schema.site import Site
from ...core.sessions import Sessions
from ...core.timeline import Timeline, local
from .keys import Fleet

_NOTICEABLE_SHARE, _NOTICEABLE_KWH = 0.01, 0.1
"""Meters and their rounding are assumed to differ by this share of a request, and by this much."""
_EARLY_SECONDS = 15 * 60
"""Clocks and habits are assumed to differ by this long."""
_ROW_NUMBER = re.compile(r"row \d+")
"""The reader's id for a row that has none."""


def deliveries(site: Site, inputs: Inputs, day: Timeline) -> Iterator[Delivery]:
    for fleet in site.of(Fleet):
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
