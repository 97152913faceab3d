"""How long each row of a series holds."""

import numpy as np
import pandas as pd

from ....models.core.arrays import Floats
from ....models.core.timeline import DAY, HOUR
from ..tables.sheet import Sheet
from .labels import duration_label

_COARSER_RUN = 6
"""So many equal distances in a row, longer than the usual one, are a coarser step. Fewer are gaps."""
_FINER_RUN = 3
"""So many equal distances in a row, shorter than the usual one, are a finer step. A gap cannot explain those."""
_REGULAR_SHARE = 0.9
"""If more than this share of the distances are the same long step, one that is an hour off is a clock change."""
_LEAST_STEP_SHARE = 0.5
"""If less than this share of the distances are steps, the rest are too many to be gaps."""
_JITTER_SECONDS = 10
"""How far off the minute a logger may write a stamp that means the minute."""


def interval_seconds(sheet: Sheet, starts: Floats, stated: Floats | None, step: float | None) -> Floats:
    """Seconds for each of the sorted, distinct starts: from the step given, the stated ends, or the distances."""
    # Rounded to microseconds, so that equal steps compare as equal.
    until_next = np.append(np.round(np.diff(starts), 6), np.inf)
    if step is not None:
        return np.asarray(np.minimum(until_next, step))
    if stated is not None and (stated > 0).any():
        # An end written as 00:14 or 00:14:59 includes that minute or second.
        stated = np.where(stated % 60 == 59, stated + 1, np.where(stated % 300 == 240, stated + 60, stated))
        # Ends are often wrong next to a clock change, where a neighbour's length is the better guide.
        known = pd.Series(np.where(stated > 0, stated, np.nan)).ffill().bfill().to_numpy()
        return np.asarray(
            np.where((known == DAY) & (until_next == DAY + HOUR), until_next, np.minimum(until_next, known))
        )
    return _inferred(sheet, until_next[:-1])


def _inferred(sheet: Sheet, distances: Floats) -> Floats:
    """Each row's step, from the distances between stamps. A distance that is no step is a step and then a gap."""
    if not len(distances):
        raise sheet.fault("one time stamp does not show how long its value holds. Set step_minutes.")
    sizes, counts = np.unique(distances, return_counts=True)
    usual = sizes[np.argmax(counts)]
    run = np.cumsum(np.diff(distances, prepend=np.nan) != 0)
    run_length = np.bincount(run)[run]
    divides_hour = HOUR % distances == 0
    is_step = (distances == usual) | (
        divides_hour & (run_length >= np.where(distances < usual, _FINER_RUN, _COARSER_RUN))
    )
    if usual > 2 * HOUR:
        # A clock change makes one step an hour longer or shorter.
        is_step |= (np.abs(distances - usual) == HOUR) & (
            (usual == DAY) | (counts.max() > _REGULAR_SHARE * len(distances))
        )
    steps = pd.Series(np.append(np.where(is_step, distances, np.nan), np.nan)).ffill().bfill().to_numpy()
    finest = distances[is_step].min()
    off_grid = ~is_step & ((distances % np.minimum(finest, HOUR) != 0) | (distances < steps[:-1]))
    unproved = counts.max() < 2 and HOUR % usual != 0 and usual != DAY
    if off_grid.any() or is_step.mean() < _LEAST_STEP_SHARE or unproved:
        first_irregular = int(np.argmax(off_grid if off_grid.any() else ~is_step))
        raise sheet.fault(
            f"the stamps have no regular step: this one is {duration_label(distances[first_irregular])} from the next. "
            "Set step_minutes to the longest that a value holds.",
            first_irregular,
        )
    return np.asarray(steps)


def without_jitter(instants: Floats) -> Floats:
    """The instants put on the minute, if a logger wrote them all within a few seconds of it."""
    rounded = np.round(instants / 60) * 60
    near = (np.abs(instants - rounded) <= _JITTER_SECONDS).all() and len(np.unique(rounded)) == len(np.unique(instants))
    return rounded if near else instants
