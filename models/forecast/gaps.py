"""The gap rules. A short gap in a series is bridged, a long one stays; a hole in a log is not zero demand."""

import numpy as np

from ..core.arrays import Flags, Floats, Ints, ranges, runs
from ..core.timeline import HOUR
from ..core.tolerances import SAME_INSTANT_SECONDS
from ..core.trace import Trace

SHORT_GAP_HOURS = 2.0
"""The longest gap that is bridged. A longer limit keeps more days of history, and invents more of their shape."""
NOISE_SHARE = 0.02
"""A negative value within this share of a series' usual high is standby draw or sensor offset."""
HARMLESS_NEGATIVE = 0.01
"""And this little below zero is harmless even in a series that is zero throughout."""
HOLE_SESSIONS = 5.0
"""Days without arrivals are a hole once this many were due. Random arrivals do that less than once in a hundred."""
_USUAL_HIGH_QUANTILE = 0.99
"""The quantile that is a series' usual high, so that a few spikes do not set it."""
_SHORTEST_PIECE_SECONDS = 60.0
"""A gap is bridged in pieces as long as the reading before it, but no shorter than the shortest step."""
_NEARNESS_DAYS = 28
"""A day this far from an empty one weighs 1/e in the count that was due. Fewer follow growth, with more noise."""
_OTHER_WEEKDAY_WEIGHT = 1e-4
"""So small that other weekdays count only where the log has none of the same."""
_HOLE_ROUNDS = 3
"""How often the holes are judged. Each round can find those that other holes had hidden."""
_LEAST_WEIGHT = 1e-300
"""It keeps a day with nothing to judge by from dividing by zero. The weights of far days are tiny themselves."""


def select(trace: Trace, rows: Flags | Ints | slice) -> Trace:
    return Trace(trace.start[rows], trace.end[rows], trace.value[rows])


def around(trace: Trace, start: float, end: float) -> Trace:
    """The intervals that touch a period, and one more on each side to bridge a gap from."""
    first, stop = np.searchsorted(trace.end, start, side="right"), np.searchsorted(trace.start, end)
    return select(trace, slice(max(int(first) - 1, 0), int(stop) + 1))


def bridge_short_gaps(trace: Trace) -> tuple[Trace, Trace]:
    """The trace with straight lines across its short gaps, and those gaps with the mean that each was given."""
    length = trace.start[1:] - trace.end[:-1]
    before = np.flatnonzero((length > SAME_INSTANT_SECONDS) & (length <= SHORT_GAP_HOURS * HOUR + SAME_INSTANT_SECONDS))
    gaps = Trace(trace.end[before], trace.start[before + 1], (trace.value[before] + trace.value[before + 1]) / 2)
    if not len(gaps):
        return trace, gaps
    step = np.maximum((trace.end - trace.start)[before], _SHORTEST_PIECE_SECONDS)
    pieces = np.maximum(np.round(length[before] / step), 1).astype(np.intp)
    gap, piece = ranges(np.zeros_like(pieces), pieces)
    start, end = (gaps.start[gap] + length[before][gap] * (piece + side) / pieces[gap] for side in (0, 1))
    value = np.interp((start + end) / 2, (trace.start + trace.end) / 2, trace.value)
    at = before[gap] + 1
    bridged = Trace(np.insert(trace.start, at, start), np.insert(trace.end, at, end), np.insert(trace.value, at, value))
    return bridged, gaps


def materially_negative(values: Floats, series: Trace) -> Flags:
    """Judged against the whole series, so that standby draw in a calm week is not taken for a fault."""
    negative = values < 0
    if not negative.any():
        return negative
    usual_high = float(np.quantile(np.abs(series.value), _USUAL_HIGH_QUANTILE))
    return values < -max(NOISE_SHARE * usual_high, HARMLESS_NEGATIVE)


def log_holes(counts: Ints, weekdays: Ints) -> Flags:
    """Which of a log's consecutive days are empty because nothing was recorded, not because nobody came."""
    empty_runs = runs(counts == 0)
    hole = np.zeros(len(counts), dtype=bool)
    empty_days = np.flatnonzero(counts == 0)
    nearness = np.exp(-np.abs(empty_days[:, None] - np.arange(len(counts))) / _NEARNESS_DAYS)
    nearness *= np.where(weekdays[empty_days, None] == weekdays, 1, _OTHER_WEEKDAY_WEIGHT)
    # No stretch of empty days is judged by its own days.
    stretch = np.cumsum(counts > 0)
    nearness *= (counts > 0) | (stretch[empty_days, None] != stretch)
    # Other holes drag the usual count down, so each round judges by the days that the last one left standing.
    for _ in range(_HOLE_ROUNDS):
        due = np.zeros(len(counts))
        due[empty_days] = nearness @ counts / np.maximum(nearness @ ~hole, _LEAST_WEIGHT)
        for first, stop in empty_runs:
            hole[first:stop] |= due[first:stop].sum() >= HOLE_SESSIONS
    return hole
