"""Drivers keep to the wall clock, whatever the length of the day."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np

from ..core.arrays import Floats
from ..core.schema.base import clock_hours

_DAYS = range(-1, 4)
"""Days from the drawn one: the day before for a window that is open at midnight, and three on for late departures."""


@dataclass(frozen=True)
class WallClock:
    """Turns clock hours, counted on from a day's midnight, into instants.

    An hour that the clocks skip shrinks to one instant, and one that they repeat stretches over both.
    """

    day: dt.date
    timezone: str

    @cached_property
    def _whole_hours(self) -> tuple[list[int], list[float]]:
        midnight = dt.datetime.combine(self.day, dt.time(), ZoneInfo(self.timezone))
        hours = list(range(24 * _DAYS.start, 24 * _DAYS.stop + 1))
        return hours, [(midnight + dt.timedelta(hours=hour)).timestamp() for hour in hours]

    @property
    def start(self) -> float:
        return float(np.interp(0, *self._whole_hours))

    @property
    def end(self) -> float:
        return float(np.interp(24, *self._whole_hours))

    def instants(self, hours: Floats) -> Floats:
        return np.asarray(np.interp(hours, *self._whole_hours))

    def within_day(self, hours: Floats) -> Floats:
        """As `instants`, moved to the day's first or last second where they lie outside it."""
        return np.clip(self.instants(hours), self.start, self.end - 1)

    def draw(self, hourly_shares: Sequence[float], shape: tuple[int, int], rng: np.random.Generator) -> Floats:
        """Instants of the day, spread evenly within each clock hour."""
        cumulative = np.cumsum([0.0, *hourly_shares])
        return self.within_day(np.asarray(np.interp(rng.random(shape) * cumulative[-1], cumulative, np.arange(25))))

    def seconds_open(self, window: tuple[dt.time, dt.time] | None, start: Floats, end: Floats) -> Floats:
        """How much of each span lies in a daily window."""
        if window is None:
            return end - start
        opens, closes = map(clock_hours, window)
        bounds = np.array([opens, closes if closes > opens else closes + 24])
        seconds = np.zeros_like(start)
        for day in _DAYS:
            first, last = self.instants(bounds + 24 * day)
            seconds += np.clip(end, first, last) - np.clip(start, first, last)
        return seconds
