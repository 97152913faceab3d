"""The forecast of one fleet: its bookings, and the most typical day of its log or demand model."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass

import numpy as np

from ..assets.fleet.keys import Fleet
from ..assets.fleet.stays import arrival_profile_kw
from ..core.arrays import Floats
from ..core.days import Band
from ..core.errors import BadInput
from ..core.sessions import LONGEST_STAY_DAYS, Sessions
from ..core.timeline import DAY, Timeline
from ..core.words import counted
from .conformal import ranked_bounds
from .logs import as_expected, logged_days
from .request import ForecastRequest

_TIE_DECIMALS = 6
"""Days whose distances, in kWh × hours, agree to this many decimals are equally typical. The weightier one wins."""


@dataclass(frozen=True, eq=False)
class Candidates:
    """A fleet's booked sessions, and the days that the others may be like."""

    booked: Sessions
    days: list[Sessions]
    weights: Floats
    dates: list[dt.date]
    """The date of each of the days, if they come from a log."""

    @property
    def last_departure(self) -> float:
        return max(float(sessions.departure.max(initial=0)) for sessions in (self.booked, *self.days))


def candidates(request: ForecastRequest, fleet: Fleet, day: Timeline, draws: int, seed: int) -> Candidates:
    booked = _booked(request, fleet, day)
    if fleet.history:
        logged, weights = logged_days(request, fleet, fleet.history.file.name, booked)
        return Candidates(booked, list(logged.values()), weights, list(logged))
    drawn = modelled_days(fleet, booked, day, draws, seed) if fleet.demand else []
    return Candidates(booked, drawn, np.ones(len(drawn)), [])


def modelled_days(fleet: Fleet, booked: Sessions, timeline: Timeline, draws: int, seed: int) -> list[Sessions]:
    """Draws of the fleet's demand model, the same however far the timeline runs past midnight."""
    from ..demand import draw_days

    return [as_expected(drawn, booked) for drawn in draw_days(fleet, timeline.until(0), draws, seed)]


def forecast_fleet(
    request: ForecastRequest, fleet: Fleet, options: Candidates, timeline: Timeline
) -> tuple[Sessions, Band]:
    sessions = options.booked
    kw = arrival_profile_kw(fleet, options.booked, timeline)
    bounds_kw = (kw, kw)
    errors_kw = np.empty((0, len(timeline)))
    note = counted(len(sessions), "booked session")
    if options.days:
        profiles_kw = kw + np.array([arrival_profile_kw(fleet, day, timeline) for day in options.days])
        typical = _most_typical(profiles_kw, options.weights, timeline)
        sessions = Sessions.join([sessions, options.days[typical]])
        kw = profiles_kw[typical]
        bounds_kw = ranked_bounds(profiles_kw, request.settings.coverage)
        errors_kw = profiles_kw - kw
        origin = f"those of {options.dates[typical]}, " if options.dates else ""
        among = counted(len(profiles_kw), "similar day" if options.dates else "draw")
        note += f" and {len(options.days[typical])} expected: {origin}the most typical of {among}"
    request.remarks.notes.append(f"{fleet.name}: {note}.")
    return sessions, request.band(fleet, timeline, kw, bounds_kw, errors_kw)


def _most_typical(profiles_kw: Floats, weights: Floats, timeline: Timeline) -> int:
    """The day whose running energy stays nearest to the weighted median.

    Compared step by step, the emptiest day would win wherever sessions are short and seldom at the same time.
    """
    energy = np.cumsum(profiles_kw * timeline.hours, axis=1)
    median = np.quantile(energy, 0.5, axis=0, weights=weights, method="inverted_cdf")
    distance = np.abs(energy - median) @ timeline.hours
    return int(np.lexsort((-weights, np.round(distance, _TIE_DECIMALS)))[0])


def _booked(request: ForecastRequest, fleet: Fleet, day: Timeline) -> Sessions:
    if fleet.booked is None:
        return Sessions.of()
    file = fleet.booked.file.name
    bookings = request.inputs.sessions[f"{fleet.name}.booked"]
    booked = bookings[(bookings.arrival >= day.start) & (bookings.arrival < day.day_end)]
    names, counts = np.unique(booked.session, return_counts=True)
    too_long = booked[booked.departure - booked.arrival > LONGEST_STAY_DAYS * DAY]
    faults = [
        f"{file}: session {name!r} stays until {day.label(departure)}, more than {LONGEST_STAY_DAYS} days. "
        "Correct its departure, or book the stay in parts."
        for name, departure in zip(too_long.session, too_long.departure, strict=True)
    ]
    faults += [
        f"{file}: session {name!r} is booked more than once on {day.day}. Give each session its own id."
        for name in names[counts > 1]
    ]
    if faults:
        raise BadInput(*faults)
    if len(bookings) and (last_departure := bookings.departure.max()) <= day.start:
        request.remarks.warnings.append(
            f"{file}: the last booking of {fleet.name} ended at {day.label(last_departure)}, so there is none "
            f"for {day.day}. Check that the file is up to date."
        )
    return booked
