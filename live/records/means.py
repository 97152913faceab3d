"""Mean power over the clock's windows, and since any recent instant."""

import bisect
import math
from collections import deque
from dataclasses import dataclass

from ...models.core.timeline import HOUR

_LONGEST_GAP_SECONDS = 120.0
"""A reading holds until the next, but no longer than this. A restart of the link takes less."""
_LEAST_COVERAGE = 2 / 3
"""Of a step. With fewer readings it stays a gap in the history, and is not guessed."""
_TRAIL_SECONDS = 2 * HOUR
"""Control does not compare a mean over more than this with its set-points."""


@dataclass
class WindowMean:
    """Of one power, in windows that are fixed to the local clock."""

    seconds: float
    start: float = -math.inf
    kw_seconds: float = 0.0
    covered_seconds: float = 0.0
    time: float = -math.inf
    kw: float | None = None
    """As last read, at `time`."""

    def add(self, now: float, kw: float | None, utc_offset_seconds: float) -> tuple[float, float] | None:
        """Returns the start and the mean of a window that has ended, if it was measured."""
        start, ended = now - (now + utc_offset_seconds) % self.seconds, None
        if start > self.start + self.seconds / 2:
            self._cover(self.time, min(now, self.start + self.seconds), now)
            if self.covered_seconds >= _LEAST_COVERAGE * self.seconds:
                ended = round(self.start), self.kw_seconds / self.covered_seconds
            self.start, self.kw_seconds, self.covered_seconds = start, 0.0, 0.0
        self._cover(max(self.time, self.start), now, now)
        self.time, self.kw = now, kw
        return ended

    @property
    def mean_kw(self) -> float | None:
        """Of the running window. What was not measured counts at the same power."""
        return self.kw_seconds / self.covered_seconds if self.covered_seconds else self.kw

    @property
    def kwh(self) -> float | None:
        return None if (kw := self.mean_kw) is None else kw * (self.time - self.start) / HOUR

    def _cover(self, begin: float, end: float, now: float) -> None:
        if self.kw is not None and end > begin and now - self.time <= _LONGEST_GAP_SECONDS:
            self.kw_seconds += self.kw * (end - begin)
            self.covered_seconds += end - begin


class Trail:
    """The running integral of one power."""

    def __init__(self) -> None:
        self._points: deque[tuple[float, float, float]] = deque()
        """Each has its time, and the kW × seconds and the measured seconds until then."""
        self._kw: float | None = None

    def add(self, now: float, kw: float | None) -> None:
        time, kw_seconds, covered_seconds = self._points[-1] if self._points else (now, 0.0, 0.0)
        if self._kw is not None and 0 < now - time <= _LONGEST_GAP_SECONDS:
            kw_seconds, covered_seconds = kw_seconds + self._kw * (now - time), covered_seconds + now - time
        self._points.append((now, kw_seconds, covered_seconds))
        self._kw = kw
        while now - self._points[0][0] > _TRAIL_SECONDS:
            self._points.popleft()

    def mean_since(self, instant: float) -> float | None:
        """None unless it is being measured now."""
        if self._kw is None:
            return None
        first = self._points[min(bisect.bisect_left(self._points, (instant,)), len(self._points) - 1)]
        seconds = self._points[-1][2] - first[2]
        return (self._points[-1][1] - first[1]) / seconds if seconds else self._kw
