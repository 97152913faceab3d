"""The similar days of a session log, moved onto the forecast day."""

import datetime as dt
from dataclasses import replace

import numpy as np

from ..assets.fleet.keys import Fleet
from ..core.arrays import Flags, Floats, Ints, runs
from ..core.schema.base import clock_hours
from ..core.sessions import Sessions, expected_ids
from ..core.timeline import DAY, HOUR, midnight
from ..core.words import counted
from .clock import dates_of, from_wall, to_day, to_wall
from .gaps import log_holes
from .history import YEAR_DAYS
from .kinds import Calendar, similar_days
from .request import STALE_DAYS, ForecastRequest

FEWEST_DAYS_OF_A_KIND = 5
"""Fewer similar days than this are warned of."""
ENDED_SHARE = 0.95
"""A day is used once this share of a day's sessions has usually ended, and so is in the log."""
HALF_LIFE_DAYS = 21.0
"""A day this much older weighs half in choosing the typical one. Shorter follows growth sooner, with more noise."""
SAME_WEEKDAY_WEIGHT = 3.0
"""How many times more a day of the same weekday weighs. More follows weekly habits, and rests on fewer days."""


def logged_days(
    request: ForecastRequest, fleet: Fleet, file: str, booked: Sessions
) -> tuple[dict[dt.date, Sessions], Floats]:
    """The sessions of each similar day that were not booked, and how much each day says about the forecast day."""
    zone, remarks = request.site.timezone, request.remarks
    log = request.inputs.sessions[f"{fleet.name}.history"]
    log = log[log.departure <= request.issued.timestamp()]
    log = log[log.arrival >= log.arrival.max(initial=0) - (YEAR_DAYS + 1) * DAY]
    arrived = dates_of(log.arrival, zone)
    if not len(log) or arrived.min() > request.date - 2:
        remarks.warnings.append(
            f"{file}: {fleet.name}.history has no whole day before {request.issued:%Y-%m-%d %H:%M}, when the forecast "
            "is issued. Only booked vehicles are planned for; add earlier sessions or a demand model."
        )
        return {}, np.empty(0)
    # A longer log has just been cut, perhaps within a day.
    first = max(int(arrived.min()), int(arrived.max()) - YEAR_DAYS)
    last = max(_last_complete_date(request, log, arrived), first)
    if request.date - 1 - arrived.max() > STALE_DAYS:
        last = int(arrived.max())
    dates = np.append(np.arange(first, last + 1), request.date)
    weekdays, hole = weekdays_and_holes(request.calendar, dates[:-1], arrived, request.date)
    kinds = request.calendar.kinds(weekdays)
    rows = similar_days(dates, kinds, np.append(~hole, False), kinds[-1])
    _report(request, fleet, file, dates[:-1], hole, int(arrived.max()), int((kinds[rows] == kinds[-1]).sum()))

    bookings = request.inputs.sessions.get(f"{fleet.name}.booked", booked)
    wanted = np.isin(arrived, dates[rows])
    log, arrived = log[wanted], arrived[wanted]
    # An id that is booked for the day may be a vehicle's, which the log then holds once for each of its visits.
    today = set(booked.written_ids)
    unbooked = ~same_stay(log, bookings) & np.array([name not in today for name in log.written_ids], dtype=bool)
    log, arrived = _moved(request, fleet, log[unbooked], arrived[unbooked]), arrived[unbooked]
    weights = 0.5 ** ((dates[rows[-1]] - dates[rows]) / HALF_LIFE_DAYS)
    weights *= np.where(weekdays[rows] == weekdays[-1], SAME_WEEKDAY_WEIGHT, 1)
    return {to_day(date): as_expected(log[arrived == date], booked) for date in dates[rows]}, weights


def weekdays_and_holes(calendar: Calendar, dates: Ints, arrived: Ints, *later: int) -> tuple[Ints, Flags]:
    """The weekday that each of a log's consecutive `dates` and any `later` one behaves as, and which are holes."""
    within = arrived[(arrived >= dates[0]) & (arrived <= dates[-1])]
    counts = np.bincount(within - dates[0], minlength=len(dates))
    all_dates = np.array([*dates, *later])
    hole = log_holes(counts, calendar.weekdays(dates))
    weekdays = calendar.weekdays(all_dates, np.append(np.where(hole, np.nan, counts), [np.nan] * len(later)))
    return weekdays, hole


def same_stay(sessions: Sessions, others: Sessions) -> Flags:
    """Which sessions are also among the others: the same id, and stays that overlap."""
    is_among = np.zeros(len(sessions), dtype=bool)
    if len(sessions) and len(others):
        others = others[(others.departure > sessions.arrival.min()) & (others.arrival < sessions.departure.max())]
        stays: dict[str, list[tuple[float, float]]] = {}
        for name, arrival, departure in zip(others.written_ids, others.arrival, others.departure, strict=True):
            stays.setdefault(name, []).append((arrival, departure))
        is_among[:] = [
            any(start < departure and arrival < end for start, end in stays.get(name, ()))
            for name, arrival, departure in zip(sessions.written_ids, sessions.arrival, sessions.departure, strict=True)
        ]
    return is_among


def as_expected(drawn: Sessions, booked: Sessions) -> Sessions:
    """Drawn sessions in order of arrival, under ids that no booked one has."""
    return replace(
        drawn[np.argsort(drawn.arrival, kind="stable")],
        session=expected_ids(len(drawn), set(booked.session)),
        expected=np.ones(len(drawn), dtype=bool),
    )


def cut_at(fleet: Fleet, sessions: Sessions, end: float) -> Sessions:
    """The sessions, with those that stay beyond `end` leaving then, with no more energy than fits."""
    cut = replace(sessions, departure=np.minimum(sessions.departure, end))
    return replace(cut, energy_kwh=np.where(sessions.departure > end, _what_fits_kwh(fleet, cut), cut.energy_kwh))


def _what_fits_kwh(fleet: Fleet, sessions: Sessions) -> Floats:
    gain_kw = np.fmin(sessions.max_kw, fleet.charger_kw) * fleet.charge_efficiency
    return np.asarray(np.minimum(sessions.energy_kwh, gain_kw * (sessions.departure - sessions.arrival) / HOUR))


def _moved(request: ForecastRequest, fleet: Fleet, log: Sessions, arrived: Ints) -> Sessions:
    """The logged sessions at the same clock times on the forecast day. Their chargers tell where vehicles stand."""
    zone = request.site.timezone

    def on_the_day(instants: Floats) -> Floats:
        return from_wall(to_wall(instants, zone) + (request.date - arrived) * DAY, zone)

    arrival, departure = on_the_day(log.arrival), on_the_day(log.departure)
    # A short stay can vanish in, or run backwards through, the hour of a clock change.
    departure = np.where(departure > arrival, departure, arrival + log.departure - log.arrival)
    moved = replace(
        log,
        arrival=arrival,
        departure=np.minimum(departure, midnight(request.day + dt.timedelta(days=2), zone)),
        stated_departure=on_the_day(log.stated_departure),
        connector=np.full(len(log), np.nan),
    )
    # A vehicle that nobody has seen yet must not be reported as short of energy that no charger could give it.
    return replace(moved, energy_kwh=_what_fits_kwh(fleet, moved))


def _last_complete_date(request: ForecastRequest, log: Sessions, arrived: Ints) -> int:
    """Vehicles still plugged in are not in the log yet, so the latest days would look quieter than they were."""
    ended = np.quantile(to_wall(log.departure, request.site.timezone) - arrived * DAY, ENDED_SHARE)
    days_to_wait = int(np.ceil((ended - clock_hours(request.settings.issue_time) * HOUR) / DAY))
    return request.date - 1 - min(max(days_to_wait, 1), STALE_DAYS)


def _report(
    request: ForecastRequest, fleet: Fleet, file: str, dates: Ints, hole: Flags, latest: int, alike_days: int
) -> None:
    remarks = request.remarks
    if request.date - 1 - latest > STALE_DAYS:
        remarks.warnings.append(
            f"{file}: the last session of {fleet.name} is from {to_day(latest)}, {request.date - latest} days before "
            "the day. Its forecast may be out of date."
        )
    if holes := runs(hole):
        first, last = dates[holes[-1][0]], dates[holes[-1][1] - 1]
        remarks.add(
            f"{file}: {counted(len(holes), 'hole')} in the log of {fleet.name}, the latest from {to_day(first)} to "
            f"{to_day(last)}. Those days are left out, not read as zero demand.",
            urgent=last >= request.date - 1 - STALE_DAYS,
        )
    if alike_days < FEWEST_DAYS_OF_A_KIND:
        remarks.warnings.append(
            f"{file}: little history for {fleet.name}, with {counted(alike_days, 'day')} "
            f"of the same kind as {request.day}" + ("." if alike_days else ". Other days stand in.")
        )
