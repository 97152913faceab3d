"""The wall clock, which habits follow. A *date* here is a count of local days since 1970."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.timeline import DAY, Timeline, to_seconds, to_stamps

_EPOCH = dt.date(1970, 1, 1)
FINEST_SLOT_MINUTES = 15
"""A day ahead nothing finer can be learned, and minute steps would cost fifteen times as much."""


def to_date(day: dt.date) -> int:
    return (day - _EPOCH).days


def to_day(date: int) -> dt.date:
    return _EPOCH + dt.timedelta(days=int(date))


def weekday(dates: Ints) -> Ints:
    """Monday is 0."""
    return (dates + _EPOCH.weekday()) % 7


def to_wall(instants: Floats, timezone: str) -> Floats:
    """What the local clock showed, in seconds since it showed 1970."""
    return to_seconds(to_stamps(instants, timezone).tz_localize(None).tz_localize("UTC"))


def from_wall(wall: Floats, timezone: str) -> Floats:
    """When the local clock showed that: the first time if it did twice, and the moment of the jump if never."""
    naive = to_stamps(wall).tz_localize(None)
    return to_seconds(naive.tz_localize(timezone, ambiguous=np.ones(len(wall), bool), nonexistent="shift_forward"))


def dates_of(instants: Floats, timezone: str) -> Ints:
    return (to_wall(instants, timezone) // DAY).astype(np.intp)


@dataclass(frozen=True, eq=False)
class DaySlots:
    """Dates by clock slots, so that a column is one time of day on both sides of a clock change."""

    dates: Ints
    slot_minutes: int
    timezone: str

    @property
    def slots(self) -> int:
        return 24 * 60 // self.slot_minutes

    @cached_property
    def start(self) -> Floats:
        """The instant at which each slot of each date begins."""
        wall = self.dates[:, None] * DAY + np.arange(self.slots) * self.slot_minutes * 60.0
        return from_wall(wall.ravel(), self.timezone).reshape(wall.shape)

    @property
    def end(self) -> Floats:
        return self.start + self.slot_minutes * 60.0

    def cells(self, timeline: Timeline) -> tuple[Ints, Ints]:
        """The row and the slot in which the middle of each step lies."""
        date, seconds = np.divmod(to_wall((timeline.edges[:-1] + timeline.edges[1:]) / 2, self.timezone), DAY)
        return np.searchsorted(self.dates, date), (seconds // (self.slot_minutes * 60)).astype(np.intp)
