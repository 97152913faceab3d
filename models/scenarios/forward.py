"""Fast forward selection: the probability-distance reduction that Wang et al. (2023), section 4.1, call for.

Days are kept one at a time, each the one that most lowers the Kantorovich distance

    Σ probability(day) × distance(day, nearest kept day)

and every other day gives its probability to the nearest kept one.
"""

import numpy as np

from ..core.arrays import Floats, Ints
from .selection import Selection, distance_matrix, numbered

DEFAULT_DAYS = 10
"""How many days are kept unless `keep` says. More stand for the rest better, and take longer to plan."""
_ROWS_AT_ONCE = 256
"""Rows of the distance matrix that are worked on together, which bounds the working memory."""


def reduce_forward(features: Floats, probabilities: Floats, keep: int | None) -> Selection:
    distances = distance_matrix(features)
    kept = select_forward(distances, probabilities, keep or DEFAULT_DAYS)
    final_distance, first_distance = (
        float(probabilities @ distances[:, days].min(axis=1)) for days in (kept, kept[:1])
    )
    return Selection(
        kept,
        numbered("scenario", len(kept)),
        distances[:, kept].argmin(axis=1),
        {"relative_distance": final_distance / first_distance if first_distance else 0.0},
    )


def select_forward(distances: Floats, probabilities: Floats, count: int) -> Ints:
    """Up to `count` days in the order in which they are chosen; fewer if they already stand for all days exactly."""
    nearest = np.full(len(distances), np.inf)
    # What the Kantorovich distance would be with each day added.
    with_day = _weighted_sum(distances, probabilities, nearest, np.arange(len(distances)))
    kept: list[int] = []
    while len(kept) < count and (nearest[probabilities > 0] > 0).any():
        kept.append(int(np.where(nearest > 0, with_day, np.inf).argmin()))
        # Only the days that the new one is nearest to change their part of the sum.
        now_nearest = np.flatnonzero(distances[kept[-1]] < nearest)
        with_day -= _weighted_sum(distances, probabilities, nearest, now_nearest)
        nearest[now_nearest] = distances[kept[-1], now_nearest]
        with_day += _weighted_sum(distances, probabilities, nearest, now_nearest)
    return np.array(kept, dtype=np.intp)


def _weighted_sum(distances: Floats, probabilities: Floats, nearest: Floats, days: Ints) -> Floats:
    total = np.zeros(len(distances))
    for rows in np.array_split(days, len(days) // _ROWS_AT_ONCE + 1):
        total += probabilities[rows] @ np.minimum(distances[rows], nearest[rows, None])
    return total
