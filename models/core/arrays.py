"""Array types, and the few array idioms that many modules share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.intp]
Flags = NDArray[np.bool_]
Texts = NDArray[np.object_]


def ranges(starts: Ints, counts: Ints) -> tuple[Ints, Ints]:
    """All the `range(start, start + count)` joined end to end.

    Returns two arrays: the number of the range that each item is from, and the item.
    """
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) + (starts - (np.cumsum(counts) - counts))[owner]


def sum_by(group: Ints, values: Floats, size: int) -> Floats:
    """The sum of `values` in each of `size` groups."""
    return np.bincount(group, weights=values, minlength=size).astype(float)


def runs(flags: Flags) -> list[tuple[int, int]]:
    """Each stretch of true values, as a start and an exclusive end."""
    changes = np.flatnonzero(np.diff(np.concatenate([[False], flags, [False]])))
    return list(zip(changes[::2].tolist(), changes[1::2].tolist(), strict=True))
