"""An axis of instants, labelled in local time. Equal lengths on it are equal durations, whatever the clocks do."""

from __future__ import annotations

import datetime as dt
import math
from typing import TYPE_CHECKING

import numpy as np

from ..models.core.timeline import DAY, local, midnight, to_stamps

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SPACINGS_MINUTES = (1, 5, 15, 30, 60, 120, 180, 240, 360, 720)


def time_axis(axes: Axes, start: float, end: float, timezone: str, most_intervals: int = 8) -> None:
    ticks = time_ticks(start, end, timezone, most_intervals)
    axes.set_xticks(list(ticks), list(ticks.values()))
    axes.set_xlim(start, end)


def time_ticks(start: float, end: float, timezone: str, most_intervals: int = 8) -> dict[float, str]:
    """Round local times with their labels, for about `most_intervals` intervals or fewer. Midnight shows the date."""
    minutes = next(
        (spacing for spacing in _SPACINGS_MINUTES if (end - start) / 60 / spacing <= most_intervals + 0.5), None
    )
    if minutes is None:
        first = local(start, timezone).date()
        days = math.ceil((end - start) / DAY)
        dates = (first + dt.timedelta(days=count) for count in range(0, days + 1, math.ceil(days / most_intervals)))
        instants = [instant for date in dates if start <= (instant := midnight(date, timezone)) <= end]
    else:
        # Every zone is a whole number of quarter-hours from UTC.
        grain_seconds = min(minutes, 15) * 60.0
        candidates = (
            np.arange(math.ceil(start / grain_seconds), math.floor(end / grain_seconds) + 1, dtype=np.float64)
            * grain_seconds
        )
        clock = to_stamps(candidates, timezone)
        instants = candidates[(clock.hour * 60 + clock.minute) % minutes == 0].tolist()
        # An hour that comes twice would crowd an axis that is coarser than hours.
        instants = [instant for instant in instants if minutes <= 60 or not local(instant, timezone).fold]
    return {instant: _label(local(instant, timezone)) for instant in instants}


def clock_change(start: float, end: float, timezone: str) -> str:
    """A sentence about the clocks, if they differ between two instants."""
    before, after = (local(instant, timezone).utcoffset() or dt.timedelta() for instant in (start, end))
    minutes = (after - before).total_seconds() / 60
    return f"The clocks go {'forward' if minutes > 0 else 'back'} by {abs(minutes):g} minutes." if minutes else ""


def _label(moment: dt.datetime) -> str:
    return f"{moment:%H:%M}" if moment.hour or moment.minute else f"{moment.day} {moment:%b}"
