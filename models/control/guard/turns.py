"""Who pauses when a limit cannot give every vehicle its minimum. Vehicles take turns, and none is switched often."""

import numpy as np

from ...core.arrays import Flags, Floats
from .commands import Commands

_LEAST_ON_SECONDS = 300.0
"""A vehicle that has begun to charge pauses last for this long. It needs up to a minute just to follow."""
_LEAST_OFF_SECONDS = 300.0
"""So soon after a pause, spare power restarts no vehicle, and at a listed charger only a promise does."""
_TURN_SECONDS = 1800.0
"""After this long, a vehicle gives way to one of its own rank that waits."""
_MOST_PAUSES = 3
"""A vehicle that has been paused this often keeps its turn. Some cars give up for good after five interruptions."""


def pausing_order(rank: Floats, is_idle: Flags, now: float, last: Commands) -> Floats:
    """By device: its place in the order in which vehicles pause, from 0. One that `is_idle` draws next to nothing."""
    is_on, seconds = last.kw > 0, now - last.switched_at
    has_had_its_turn = is_on & (seconds >= _TURN_SECONDS) & (last.pauses < _MOST_PAUSES)
    has_just_switched = np.where(is_on, 1 * (seconds < _LEAST_ON_SECONDS), -1 * (seconds < _LEAST_OFF_SECONDS))
    # Within a rank: those that have had their turn, then those that wait, and then those whose turn it is.
    stage = np.where(is_on, 2 * ~has_had_its_turn, 1)
    longest_first = np.where(is_on, last.switched_at, -last.switched_at)
    order = np.lexsort((longest_first, stage, rank, np.where(is_idle, -1, has_just_switched)))
    place = np.empty(len(rank))
    place[order] = np.arange(len(rank))
    return place


def is_resting(now: float, last: Commands) -> Flags:
    """The vehicles whose pause is too young to end."""
    return last.is_vehicle & (last.kw <= 0) & (now - last.switched_at < _LEAST_OFF_SECONDS)
