"""Which sites of a portfolio have to be planned together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from ..core.schema.site import Shift

BATCH = 12
"""So many independent groups are solved in one task, and share one gap. Fewer would mean more tasks to start."""


@dataclass(frozen=True)
class Group:
    sites: tuple[int, ...]
    """Their places in the portfolio."""
    shifts: tuple[Shift, ...]


def independent_groups(names: Sequence[str], shifts: Sequence[Shift]) -> list[Group]:
    """The sites that shifts tie together, with those shifts."""
    if not shifts:
        return [Group((place,), ()) for place in range(len(names))]
    places = {name: place for place, name in enumerate(names)}
    linked_places = np.array([[places[name] for name in shift.between] for shift in shifts])
    links = scipy.sparse.coo_array((np.ones(len(linked_places)), linked_places.T), shape=(len(names),) * 2)
    count, group_of_site = scipy.sparse.csgraph.connected_components(links)
    return [
        Group(
            tuple(np.flatnonzero(group_of_site == label).tolist()),
            tuple(
                shift
                for shift, place_of_shift in zip(shifts, linked_places[:, 0], strict=True)
                if group_of_site[place_of_shift] == label
            ),
        )
        for label in range(count)
    ]


def batches(names: Sequence[str], shifts: Sequence[Shift]) -> list[Group]:
    """Whole groups, in as few batches as will do, of nearly equal size."""
    groups = independent_groups(names, shifts)
    parts = np.array_split(np.arange(len(groups)), -(-len(groups) // BATCH))
    return [
        Group(
            tuple(sorted(place for number in part for place in groups[number].sites)),
            tuple(shift for number in part for shift in groups[number].shifts),
        )
        for part in parts
    ]
