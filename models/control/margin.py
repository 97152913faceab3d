"""How far import stays under the demand level, for the rise of net load that a reading cannot foretell."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.schema.base import Table
from ..core.timeline import Timeline
from ..core.tolerances import ROUNDING

_QUARTERS = 96
_NEARBY_HOURS = 0.5
"""A rise at one time of day could as well come this much earlier or later."""
_SHARE_WITHOUT_A_GUARD = 0.75
"""Of the worst surprise. The few days that set a peak seldom bring that, and a margin uses up the battery too."""
_SHARE_BEYOND_THE_GUARD = 0.08
"""Of the worst rise. A guard answers all but what comes in a window's last two minutes of fifteen."""


class Rises(Table):
    """Of net load, from one step to the next. Each is by quarter of an hour from midnight."""

    usual_kw: tuple[float, ...]
    """The mean, as when a shift begins. It is negative where net load falls."""
    surprise_kw: tuple[float, ...]
    """The most by which a rise near that time has exceeded the usual one."""
    worst_kw: tuple[float, ...]
    """The highest near that time."""

    @classmethod
    def of(cls, days: Sequence[tuple[Timeline, Floats]], step_minutes: int) -> Rises:
        """From each day's net load, in steps of a quarter of an hour or more. `step_minutes` is the site's own."""
        hours = np.concatenate([timeline.clock_hours[1 : timeline.day_steps] for timeline, _ in days])
        rises_kw = np.concatenate([np.diff(kw[: timeline.day_steps]) for timeline, kw in days])
        quarter = _quarter(hours)
        counts = np.bincount(quarter, minlength=_QUARTERS)
        usual_kw = np.bincount(quarter, rises_kw, _QUARTERS) / np.maximum(counts, 1)
        is_near = np.abs((hours - np.arange(_QUARTERS)[:, None] / 4 + 12) % 24 - 12) <= _NEARBY_HOURS
        surprise_kw, worst_kw = (
            np.max(kw * is_near, axis=1, initial=0.0) for kw in (rises_kw - usual_kw[quarter], rises_kw)
        )
        # In a shorter step, a trend shows in proportion to the time, and a random walk strays with its root.
        share = min(step_minutes / 15, 1)
        return cls(
            usual_kw=(share * usual_kw).tolist(),
            surprise_kw=(np.sqrt(share) * surprise_kw).tolist(),
            worst_kw=(np.sqrt(share) * worst_kw).tolist(),
        )

    def margin_kw(self, timeline: Timeline, *, guard: bool) -> Floats:
        """By step."""
        share, kw = (_SHARE_BEYOND_THE_GUARD, self.worst_kw) if guard else (_SHARE_WITHOUT_A_GUARD, self.surprise_kw)
        return np.asarray(share * np.array(kw)[_quarter(timeline.clock_hours)])

    def usual_at_kw(self, clock_hours: float) -> float:
        return self.usual_kw[int(_quarter(np.array(clock_hours)))]


def _quarter(clock_hours: Floats) -> Ints:
    return (clock_hours * _QUARTERS / 24 + ROUNDING).astype(np.intp)
