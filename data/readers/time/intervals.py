"""How long each row of a series holds."""

import numpy as np
import pandas as pd

from ....models.core.arrays import Floats
from ....models.core.timeline import DAY, HOUR
from ..tables.sheet import Sheet
from .zones import duration

_RUN = 6
"""So many equal distances in a row are a coarser step. Fewer are gaps."""


def lengths(sheet: Sheet, starts: Floats, stated: Floats | None, step: float | None) -> Floats:
    """Seconds for each of the sorted, distinct starts: from the step given, the stated ends, or the distances."""
    room = np.append(np.round(np.diff(starts), 6), np.inf)
    if step is not None:
        return np.asarray(np.minimum(room, step))
    if stated is not None and (stated > 0).any():
        # An end written as 00:14 or 00:14:59 includes that minute or second.
        stated = np.where(stated % 60 == 59, stated + 1, np.where(stated % 300 == 240, stated + 60, stated))
        # Ends are often wrong next to a clock change, where a neighbour's length is the better guide.
        known = pd.Series(np.where(stated > 0, stated, np.nan)).ffill().bfill().to_numpy()
        return np.asarray(np.where((known == DAY) & (room == DAY + HOUR), room, np.minimum(room, known)))
    return _inferred(sheet, room[:-1])


def _inferred(sheet: Sheet, distances: Floats) -> Floats:
    if not len(distances):
        raise sheet.fault("one time stamp does not show how long its value holds. Set step_minutes.")
    sizes, counts = np.unique(distances, return_counts=True)
    usual = sizes[np.argmax(counts)]
    run = np.cumsum(np.diff(distances, prepend=np.nan) != 0)
    run_length = np.bincount(run)[run]
    divides_hour = HOUR % distances == 0
    is_step = (distances == usual) | (divides_hour & (run_length >= np.where(distances < usual, 3, _RUN)))
    if usual > 2 * HOUR:
        # A clock change makes one step an hour longer or shorter.
        is_step |= (np.abs(distances - usual) == HOUR) & ((usual == DAY) | (counts.max() > 0.9 * len(distances)))
    steps = pd.Series(np.append(np.where(is_step, distances, np.nan), np.nan)).ffill().bfill().to_numpy()
    finest = distances[is_step].min()
    off_grid = ~is_step & ((distances % np.minimum(finest, HOUR) != 0) | (distances < steps[:-1]))
    unproved = counts.max() < 2 and HOUR % usual != 0 and usual != DAY
    if off_grid.any() or is_step.mean() < 0.5 or unproved:
        at = int(np.argmax(off_grid if off_grid.any() else ~is_step))
        raise sheet.fault(
            f"the stamps have no regular step: this one is {duration(distances[at])} from the next. "
            "Set step_minutes to the longest that a value holds.",
            at,
        )
    return np.asarray(steps)


def without_jitter(instants: Floats) -> Floats:
    """Stamps that a logger wrote a few seconds off the minute, put on it."""
    rounded = np.round(instants / 60) * 60
    near = (np.abs(instants - rounded) <= 10).all() and len(np.unique(rounded)) == len(np.unique(instants))
    return rounded if near else instants
