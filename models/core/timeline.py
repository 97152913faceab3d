"""Time. Inside the models an instant is seconds since 1970 UTC, which no clock change can disturb."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass
from functools import cached_property, lru_cache
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from .arrays import Flags, Floats, Ints

HOUR = 3600.0
DAY = 24 * HOUR


def to_seconds(stamps: pd.Series | pd.DatetimeIndex) -> Floats:
    """Zone-aware stamps as instants; a missing stamp is NaN."""
    since_1970 = pd.DatetimeIndex(stamps).tz_convert("UTC") - pd.Timestamp(0, tz="UTC")
    return np.asarray(since_1970 / pd.Timedelta(seconds=1), dtype=float)


def to_stamps(seconds: Floats, timezone: str = "UTC") -> pd.DatetimeIndex:
    known = np.isfinite(seconds)
    micros = np.round(np.where(known, seconds, 0) * 1e6).astype("datetime64[us]")
    return pd.DatetimeIndex(np.where(known, micros, np.datetime64("NaT", "us")), tz="UTC").tz_convert(timezone)


def midnight(day: dt.date, timezone: str) -> float:
    """The instant at which a local day starts."""
    return dt.datetime.combine(day, dt.time(), ZoneInfo(timezone)).timestamp()


def local(instant: float, timezone: str) -> dt.datetime:
    return dt.datetime.fromtimestamp(instant, ZoneInfo(timezone))


def utc_offset_seconds(instant: float, timezone: str) -> float:
    offset = local(instant, timezone).utcoffset()
    return offset.total_seconds() if offset else 0.0


def local_label(instant: float, timezone: str) -> str:
    """An instant as an operator would write it."""
    return f"{local(instant, timezone):%Y-%m-%d %H:%M}"


@dataclass(frozen=True, eq=False)
class Timeline:
    """The steps of a horizon: a local day, or the rest of one, and perhaps some hours past its midnight.

    Steps need not be equally long, so a controller can start within a step and look far ahead coarsely.
    """

    edges: Floats
    timezone: str
    day: dt.date

    @classmethod
    def of_day(cls, day: dt.date, timezone: str, step_minutes: int, until: float = 0.0) -> Timeline:
        """The local day, carried on in whole steps until the instant `until` is covered."""
        step = step_minutes * 60.0
        start, end = midnight(day, timezone), midnight(day + dt.timedelta(days=1), timezone)
        beyond = end + step * np.arange(max(np.ceil((until - end) / step), 0) + 1)
        return cls(np.concatenate([np.arange(start, end, step), beyond]), timezone, day)

    def __len__(self) -> int:
        return len(self.edges) - 1

    @property
    def start(self) -> float:
        return float(self.edges[0])

    @property
    def end(self) -> float:
        return float(self.edges[-1])

    @cached_property
    def hours(self) -> Floats:
        """The length of each step."""
        return np.diff(self.edges) / HOUR

    @cached_property
    def day_end(self) -> float:
        return midnight(self.day + dt.timedelta(days=1), self.timezone)

    @cached_property
    def day_steps(self) -> int:
        """How many steps start before the day's end."""
        return int(np.searchsorted(self.edges[:-1], self.day_end))

    @cached_property
    def times(self) -> pd.DatetimeIndex:
        """Each step's start, in local time."""
        return to_stamps(self.edges[:-1], self.timezone)

    @cached_property
    def clock_hours(self) -> Floats:
        """What the wall clock shows at each step's start, from 0 to 24."""
        return np.asarray(self.times.hour + self.times.minute / 60 + self.times.second / HOUR, dtype=float)

    @cached_property
    def day_index(self) -> Ints:
        """For each step, how many local midnights lie between the first step and it."""
        return np.searchsorted(self._midnights, self.edges[:-1], side="right")

    @cached_property
    def dates(self) -> list[dt.date]:
        """The local date for each value of `day_index`."""
        first = local(self.start, self.timezone).date()
        return [first + dt.timedelta(number) for number in range(self.day_index[-1] + 1)]

    @cached_property
    def ends_at_midnight(self) -> Flags:
        return np.isin(self.edges[1:], self._midnights)

    @cached_property
    def _midnights(self) -> list[float]:
        first = local(self.start, self.timezone).date()
        days = range(1, int((self.end - self.start) // DAY) + 3)
        return [midnight(first + dt.timedelta(days=count), self.timezone) for count in days]

    def within_clock(self, first: dt.time, last: dt.time) -> Flags:
        """The steps that begin from one clock time until the other, perhaps past midnight. Equal times mean all."""
        begins, ends = (time.hour + time.minute / 60 + time.second / HOUR for time in (first, last))
        return np.asarray((self.clock_hours - begins) % 24 < ((ends - begins) % 24 or 24))

    def clock_edge(self, instant: float, minutes: int) -> float:
        """The latest instant, up to this one, at which the local clock shows a multiple of so many minutes."""
        return self.day_end + 60.0 * minutes * ((instant - self.day_end) // (60.0 * minutes))

    def in_clock_steps(self, minutes: int) -> Timeline:
        """The same horizon in steps that are fixed to the clock. The first and the last may be cut short."""
        inner = np.arange(self.clock_edge(self.start, minutes), self.end, 60.0 * minutes)[1:]
        edges = np.concatenate([[self.start], inner, [self.end]])
        return self if np.array_equal(edges, self.edges) else self.with_edges(edges)

    def step_at(self, instant: float) -> int:
        return int(np.searchsorted(self.edges, instant, side="right")) - 1

    def with_edges(self, edges: Floats) -> Timeline:
        return Timeline(edges, self.timezone, self.day)

    def until(self, instant: float) -> Timeline:
        """The day, and as many of the later steps as it takes to cover `instant`."""
        return self.with_edges(self.edges[: np.searchsorted(self.edges, max(instant, self.day_end)) + 1])

    def resample(self, values: Floats, onto: Timeline) -> Floats:
        """The mean of per-step `values` over each step of a timeline that this one covers."""
        first, within_a_step, all_within = _overlap(self, onto)
        if all_within:
            return np.asarray(values[first], dtype=float)
        area = np.interp(onto.edges, self.edges, np.concatenate([[0.0], np.cumsum(values * self.hours)]))
        return np.where(within_a_step, values[first], np.diff(area) / onto.hours)

    def label(self, instant: float) -> str:
        return local_label(instant, self.timezone)

    def span(self, first: int, stop: int) -> str:
        """Steps `first` to `stop` (exclusive) as an operator would write them."""
        start, end = self.label(self.edges[first]), self.label(self.edges[stop])
        return f"{start} to {end[11:] if end[:10] == start[:10] else end}"


@lru_cache(maxsize=4)  # a problem's series are resampled one after the other
def _overlap(source: Timeline, onto: Timeline) -> tuple[Ints, Flags, bool]:
    """For each step of `onto`: the step of `source` in which it begins, and whether it ends there too.

    The third value says whether all of them do.
    """
    first = np.searchsorted(source.edges, onto.edges[:-1], side="right") - 1
    within_a_step = onto.edges[1:] <= source.edges[first + 1]
    return first, within_a_step, bool(within_a_step.all())
