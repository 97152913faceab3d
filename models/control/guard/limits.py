"""Holds every metered point within its limits, whatever was ordered or promised."""

import numpy as np

from ...core.arrays import Floats
from ...core.tolerances import SOLVER_NOISE
from .commands import Commands
from .sharing import given_way, raised
from .view import View

_MOST_ROUNDS = 6
"""A battery that helps one point may feed too much into another. It then helps less, and vehicles give way instead."""


def within_limits(
    kw: Floats, kept_kw: Floats, minimum_kw: Floats, rank: Floats, view: View, last: Commands, turns: Floats | None
) -> Floats:
    """The offers `kw`, each counted in full, since a vehicle may begin to draw its offer at any moment."""
    limits, kw = view.limits, kw.copy()
    lowest_kw = np.where(last.is_vehicle, np.minimum(kept_kw, 0.0), view.devices.least_kw)
    for is_first in [True] + [False] * (_MOST_ROUNDS - 1):
        through = limits.weights @ kw + limits.other
        if underloaded := np.flatnonzero(through < limits.lowest - SOLVER_NOISE).tolist():
            before_kw, kw = kw, _with_less_feed_in(kw, underloaded, rank, view, last)
            through = limits.weights @ kw + limits.other
            if not is_first:
                lowest_kw = np.where(kw > before_kw, np.minimum(kw, 0.0), lowest_kw)
                kept_kw = np.maximum(kept_kw, lowest_kw)
        overloaded = np.flatnonzero(through > limits.highest + SOLVER_NOISE).tolist()
        if not overloaded or not (is_first or underloaded):
            break
        behind = {row: limits.behind(row) for row in overloaded}
        # From the innermost point outwards, since a cut there relieves the outer ones too.
        for row in sorted(overloaded, key=lambda row: len(behind[row][0])):
            (at, weight), room = behind[row], limits.highest[row] - limits.other[row]
            for floor_kw in (kept_kw, lowest_kw):
                if len(at) and (excess := weight @ kw[at] - room) > SOLVER_NOISE:
                    on_since, order = last.on_since[at], None if turns is None else turns[at]
                    kw[at] = given_way(kw[at], floor_kw[at], minimum_kw[at], rank[at], on_since, weight, excess, order)
    return kw


def _with_less_feed_in(kw: Floats, rows: list[int], rank: Floats, view: View, last: Commands) -> Floats:
    """Too much is fed in through these rows: batteries take it, and vehicles stop feeding in."""
    limits, kw = view.limits, kw.copy()
    ceiling_kw = np.where(last.is_vehicle, np.maximum(kw, 0.0), view.devices.most_kw)
    for row in reversed(rows):
        at, weight = limits.behind(row)
        if len(at) and (room := limits.lowest[row] - limits.other[row] - weight @ kw[at]) > SOLVER_NOISE:
            kw[at] = raised(kw[at], ceiling_kw[at], -rank[at], weight, room)
    return kw
