"""What every reducer returns, and the distances that they share. Features have a row per day."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Floats, Ints

_SAME_DAY_SHARE = 1e-6
"""Of the largest distance. A smaller one is the rounding of single precision."""


@dataclass(frozen=True, eq=False)
class Selection:
    kept: Ints
    """The rows that stay."""
    labels: tuple[str, ...]
    stands_for: Ints
    """For each generated day, the place in `kept` of the day that takes its probability."""
    quality: Mapping[str, float]


def numbered(word: str, count: int) -> tuple[str, ...]:
    return tuple(f"{word} {number + 1}" for number in range(count))


def distance_matrix(features: Floats) -> Floats:
    """Euclidean distances between all days, exactly zero between equal ones."""
    from sklearn.metrics import euclidean_distances

    # Single precision halves the one array that grows with the square of the number of days.
    distances: Floats = euclidean_distances((features - features[0]).astype(np.float32))
    distances[distances < _SAME_DAY_SHARE * distances.max()] = 0
    return distances
