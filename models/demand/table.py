"""From arrays that hold many days to a sessions table for each."""

from itertools import pairwise
from typing import Any

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.sessions import Sessions


def served(start: Floats) -> tuple[Ints, Ints]:
    """The row (day) and column (driver) of each finite start, by day and then by time."""
    order = np.argsort(start, axis=1, kind="stable")
    day, place = np.nonzero(np.isfinite(np.take_along_axis(start, order, axis=1)))
    return day, order[day, place]


def split_days(fleet_name: str, day: Ints, count: int, **columns: Any) -> list[Sessions]:
    """Cut columns that are sorted by `day` into `count` tables, and number each table's sessions."""
    first = np.searchsorted(day, np.arange(count + 1))
    names = np.array([f"{fleet_name}-{number + 1}" for number in range(np.diff(first).max())], dtype=object)
    sessions = Sessions.of(session=names[np.arange(len(day)) - first[day]], **columns)
    return [sessions[start:stop] for start, stop in pairwise(first)]
