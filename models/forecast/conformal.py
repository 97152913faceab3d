"""Bands and budgets from ranks of past out-of-sample errors, which assumes no distribution."""

import numpy as np

from ..core.arrays import Floats
from ..core.tolerances import ROUNDING

CALIBRATION_DAYS = 84
"""The latest days whose errors are ranked. More give steadier bounds, and follow the seasons less well."""
ADAPTATION = 0.4
"""Each day moves a tail's level by this share of itself, times the miss rate's distance from its target."""
_WARM_UP_DAYS = 7
"""The days of errors that are needed before the tails begin to adapt."""
_SMALLEST_TAIL_DIVISOR = 10
"""A tail's level stays above its target divided by this, which limits how wide a bad spell makes the band."""
_LARGEST_TAIL_FACTOR = 3
"""And below this many times its target, which limits how narrow a calm spell makes it."""


def ranked_bounds(days_kw: Floats, coverage: float) -> tuple[Floats, Floats]:
    """For each step, the bounds that one more day falls between with probability `coverage`.

    Rank p × (n + 1) is the conformal one. With too few days for it, the bounds are the extremes.
    """
    levels = [(1 - coverage) / 2, (1 + coverage) / 2, coverage]
    low, high, one_sided = np.quantile(days_kw, levels, axis=0, method="weibull")
    # Nothing falls below zero, so there the upper bound may take all the misses.
    return low, np.where(low > 0, high, one_sided)


def adaptive_bounds(scores: list[Floats], coverage: float) -> tuple[float, float]:
    """Bounds for the next day's scores, from those of the days before, which are given in order.

    Errors drift with the seasons and come in spells, so plain ranks miss their coverage. As in adaptive conformal
    inference, the past is replayed, and each tail is widened after days on which it missed too much and narrowed after
    the others.
    """
    target = (1 - coverage) / 2
    tails = np.full(2, target)
    tail_limits = target / _SMALLEST_TAIL_DIVISOR, min(_LARGEST_TAIL_FACTOR * target, 0.5)

    def bounds(days: list[Floats]) -> Floats:
        ranked = np.sort(np.concatenate(days[-CALIBRATION_DAYS:]))
        outside = np.maximum(tails * (len(ranked) + 1), 1).astype(int)
        return np.array([ranked[outside[0] - 1], ranked[-outside[1]]])

    # The day before is not over when a day's bounds are set.
    for day in range(_WARM_UP_DAYS, len(scores)):
        low, high = bounds(scores[: day - 1])
        missed = np.array([np.mean(scores[day] < low), np.mean(scores[day] > high)])
        tails[:] = np.clip(tails + ADAPTATION * target * (target - missed), *tail_limits)
    low, high = bounds(scores)
    return float(low), float(high)


def budget_hours(errors_kw: Floats, down_kw: Floats, up_kw: Floats, hours: Floats, coverage: float) -> float:
    """The budget that suffices on `coverage` of the days in `errors_kw`, rounded up to whole steps.

    An hour at a bound or beyond uses an hour of it, and an hour halfway there half an hour.
    """
    bound_kw = np.where(errors_kw < 0, down_kw, up_kw)
    used_hours = np.minimum(np.abs(errors_kw), bound_kw) / np.where(bound_kw > 0, bound_kw, 1) @ hours
    return float(np.ceil(np.quantile(used_hours, coverage, method="weibull") / hours[0] - ROUNDING) * hours[0]) + 0.0
