"""What vehicles really got, by a fleet's log, against what their drivers asked for.

A request is the log's stated energy, or else a booking of the same id whose stay overlaps. A stay belongs to the day
on which it ends, since a log holds no session that is still running. Without both figures, nothing is said.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...core.deliveries import Delivery
from ...core.inputs import Inputs
from ...core.schema.site import Site
from ...core.sessions import Sessions
from ...core.timeline import Timeline, local
from ...core.tolerances import CHARGER_RESOLUTION_KWH
from .keys import Fleet

_METER_ERROR_SHARE = 0.01
"""Meters are assumed to differ by this share of a request, so a smaller shortfall counts as none."""
_KWH_DECIMALS = 6
"""The digits of a shortfall beyond these are floating-point rounding."""
_EARLY_SECONDS = 15 * 60
"""Clocks and habits are assumed to differ by this long."""
_ROW_NUMBER = re.compile(r"row \d+")
"""The reader's id for a row that has none."""


def deliveries(site: Site, inputs: Inputs, day: Timeline) -> Iterator[Delivery]:
    for fleet in site.of(Fleet):
        log, booked = (inputs.sessions.get(f"{fleet.name}.{key}", Sessions.of()) for key in ("history", "booked"))
        for session, logged, requested_kwh, announced in (*_stated(log, day), *_booked(log, booked, day)):
            delivered_kwh = float(logged.energy_kwh.sum())
            departure = float(logged.departure.max())
            missing_kwh = round(requested_kwh - delivered_kwh, _KWH_DECIMALS)
            meter_error_kwh = max(_METER_ERROR_SHARE * requested_kwh, CHARGER_RESOLUTION_KWH)
            yield Delivery(
                site=site.name,
                fleet=fleet.name,
                session=session,
                arrival=local(logged.arrival.min(), site.timezone),
                departure=local(departure, site.timezone),
                requested_kwh=requested_kwh,
                delivered_kwh=delivered_kwh,
                shortfall_kwh=missing_kwh if missing_kwh > meter_error_kwh else 0.0,
                left_early=bool(departure < announced - _EARLY_SECONDS),
            )


class _RequestedStay(NamedTuple):
    session: str
    logged: Sessions
    """Its rows of the log."""
    requested_kwh: float
    announced_departure: float


def _stated(log: Sessions, day: Timeline) -> Iterator[_RequestedStay]:
    ends_today = (log.departure > day.start) & (log.departure <= day.end)
    for row in np.flatnonzero(ends_today & ~np.isnan(log.stated_energy_kwh)):
        yield _RequestedStay(
            log.session[row], log[row : row + 1], log.stated_energy_kwh[row], log.stated_departure[row]
        )


def _booked(log: Sessions, booked: Sessions, day: Timeline) -> Iterator[_RequestedStay]:
    """A vehicle may be plugged in again, so a booked stay is the sum of its rows and lasts at least as booked."""
    earliest = log.arrival[log.departure > day.start].min(initial=day.start)
    booked = booked[(booked.departure > earliest) & (booked.departure <= day.end)]
    rows: dict[str, set[int]] = defaultdict(set)
    log = log[(log.departure > booked.arrival.min(initial=np.inf)) & (log.arrival < day.end)]
    for row, name in enumerate(log.written_ids):
        if not _ROW_NUMBER.fullmatch(name):
            rows[name].add(row)
    for number, (name, written) in enumerate(zip(booked.session, booked.written_ids, strict=True)):
        until = booked.departure[number]
        logged = log[np.array(sorted(rows[written]), dtype=np.intp)]
        logged = logged[(logged.arrival < until) & (logged.departure > booked.arrival[number])]
        has_no_stated_energy = np.isnan(logged.stated_energy_kwh).all()
        if len(logged) and has_no_stated_energy and day.start < max(until, *logged.departure) <= day.end:
            yield _RequestedStay(name, logged, booked.energy_kwh[number], until)
