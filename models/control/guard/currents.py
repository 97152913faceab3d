"""Rounds the guard's offers to the currents that chargers accept, and makes up for the rounding later."""

from collections.abc import Callable

import numpy as np
import scipy

from ...core.arrays import Floats
from ...core.timeline import HOUR
from ...core.tolerances import ROUNDING, SOLVER_NOISE
from ...network.filling import Filling
from .commands import Commands, Rounding
from .view import View

_MAKING_UP_SECONDS = 300.0
"""A vehicle gets one step of current more once it is owed that for this long. Each change is a message to a charger."""
_MOST_OWED_SECONDS = 1800.0
"""Of one step of current. What could not be made up within this is left to the controller."""
_MOST_ROUNDS = 3
"""Where a battery feeds a circuit to its limit, it has to give less by what the rounding takes off the vehicles."""


def in_whole_steps(
    wished_kw: Floats, limited: Callable[[Floats], Floats], turns: Floats, view: View, last: Commands
) -> tuple[Floats, Rounding]:
    """The offers, as `limited` cuts them, in currents that the chargers accept.

    What the cuts and the rounding leave over goes back: first to those that are owed, and then to those that would be
    the last to pause. Under a level, the offers never add up to more than was wished.
    """
    limits, connectors = view.limits, view.limits.connectors
    assert connectors is not None
    kw = limited(wished_kw)
    before = last.rounding or Rounding(view.now, np.zeros(len(kw)), np.zeros(len(kw)))
    step_kw, hours = connectors.step_kw, max(view.now - before.time, 0.0) / HOUR
    owed_kwh = np.clip(before.owed_kwh + before.withheld_kw * hours, 0, step_kw * _MOST_OWED_SECONDS / HOUR)
    down_kw = connectors.accepted_kw(kw)
    for _ in range(_MOST_ROUNDS):
        if (limits.weights @ down_kw + limits.other >= limits.lowest - SOLVER_NOISE).all():
            break
        down_kw = connectors.accepted_kw(limited(down_kw))
    room = limits.highest - limits.other - limits.weights @ down_kw
    filling = Filling(scipy.sparse.csc_array(limits.weights), room, connectors, down_kw)
    most_kw = float(wished_kw.sum()) if last.orders and last.orders.levels else np.inf

    is_making_up = (before.withheld_kw < -ROUNDING) & (owed_kwh > 0)
    is_owed = is_making_up | (owed_kwh >= step_kw * _MAKING_UP_SECONDS / HOUR)
    is_owed &= (down_kw > 0) & (kw > down_kw + ROUNDING)
    order = np.lexsort((-owed_kwh, ~is_making_up))
    next_kw = np.minimum(down_kw + step_kw, view.devices.most_kw)
    filling.raise_towards(next_kw, order[is_owed[order]], most_kw - filling.kw.sum())
    rounding = Rounding(view.now, owed_kwh, kw - filling.kw)

    order = np.argsort(-turns)
    was_cut = last.is_vehicle & (wished_kw > kw + ROUNDING) & (kw >= 0)
    filling.raise_towards(wished_kw, order[was_cut[order]], most_kw - filling.kw.sum())
    return filling.kw, rounding
