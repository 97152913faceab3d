"""Tells a message that comes late from a charger whose clock is wrong.

A backlog runs faster than real time, and a straggler runs backwards. Stamps that keep pace with their arrival show
the charger's clock.
"""

from collections import deque
from itertools import pairwise

LATE_SECONDS = 30.0
"""An older meter value counts towards its session's energy, but not as what flows now."""
JITTER_SECONDS = 2.0
"""Stamps are in whole seconds, and take a moment to arrive."""
_PACE_SECONDS = 15.0
"""Stamps must keep pace for this long to count as the charger's clock."""
_MOST_STAMPS = 50
"""So many are kept, which bounds the memory that a backlog takes."""


class Timing:
    def __init__(self) -> None:
        self.skew_seconds = 0.0
        """How far the charger's clock is ahead."""
        self._stamps: deque[tuple[float, float]] = deque(maxlen=_MOST_STAMPS)
        """Of the latest meter values, each with the time of its arrival."""

    def time_of(self, stamp: float | None, now: float) -> float:
        """By the link's clock."""
        return now if stamp is None else min(stamp - self.skew_seconds, now)

    def reconnected(self) -> None:
        self._stamps.clear()

    def observe(self, stamp: float, now: float) -> None:
        stamps = self._stamps
        stamps.append((stamp, now))
        while len(stamps) > 3 and now - stamps[1][1] >= _PACE_SECONDS:
            stamps.popleft()
        keeps_pace = all(
            0 <= later - earlier <= later_arrival - arrival + JITTER_SECONDS
            for (earlier, arrival), (later, later_arrival) in pairwise(stamps)
        )
        is_long_enough = len(stamps) >= 3 and now - stamps[0][1] >= _PACE_SECONDS
        if keeps_pace and is_long_enough and abs(stamp - now - self.skew_seconds) > JITTER_SECONDS:
            self.skew_seconds = stamp - now
