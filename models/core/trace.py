"""A series as it was read: values over intervals of any length, with gaps."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from .arrays import Floats
from .timeline import to_seconds, to_stamps
from .tolerances import SAME_INSTANT_SECONDS


@dataclass(frozen=True, eq=False)
class Trace:
    """Intervals in order, none overlapping, each with its mean value. A gap has no interval."""

    start: Floats
    end: Floats
    value: Floats

    @classmethod
    def from_frame(cls, frame: pd.DataFrame) -> Trace:
        """From the columns `time`, `end` and `value`. Rows with no value are gaps."""
        frame = frame[frame["value"].notna()]
        return cls(to_seconds(frame["time"]), to_seconds(frame["end"]), frame["value"].to_numpy(dtype=float))

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame({"time": to_stamps(self.start), "end": to_stamps(self.end), "value": self.value})

    def __len__(self) -> int:
        return len(self.value)

    def before(self, instant: float) -> Trace:
        """The intervals that had ended by `instant`."""
        count = np.searchsorted(self.end, instant, side="right")
        return Trace(self.start[:count], self.end[:count], self.value[:count])

    def mean(self, start: Floats, end: Floats) -> Floats:
        """The mean from each `start` to its `end`; NaN where any part of that is a gap."""
        if not len(self):
            return np.full(np.shape(start), np.nan)
        knots, area, covered = self._totals
        has_no_gap = (
            np.interp(end, knots, covered) - np.interp(start, knots, covered) >= end - start - SAME_INSTANT_SECONDS
        )
        mean = (np.interp(end, knots, area) - np.interp(start, knots, area)) / (end - start)
        # Within one interval the value is returned as read, free of the rounding of the running sum.
        first = np.maximum(np.searchsorted(self.start, start, side="right") - 1, 0)
        return np.where(has_no_gap, np.where(end <= self.end[first], self.value[first], mean), np.nan)

    @cached_property
    def _totals(self) -> tuple[Floats, Floats, Floats]:
        """Each interval's start and end, with the running sums of value × seconds and of seconds at those instants."""

        def running(amount: Floats) -> Floats:
            return np.concatenate([[0.0], np.repeat(np.cumsum(amount), 2)[:-1]])

        length = self.end - self.start
        return np.column_stack([self.start, self.end]).ravel(), running(self.value * length), running(length)
