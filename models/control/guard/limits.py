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
    limits = view.limits
    lowest_kw = np.where(last.is_vehicle, np.minimum(kept_kw, 0.0), view.devices.least_kw)
    for round_ in range(_MOST_ROUNDS):
        before_kw, kw = kw, _with_less_feed_in(kw, rank, view, last)
        if round_:
            lowest_kw = np.where(kw > before_kw, np.minimum(kw, 0.0), lowest_kw)
            kept_kw = np.maximum(kept_kw, lowest_kw)
        rows = np.flatnonzero(limits.weights @ kw + limits.other > limits.highest + SOLVER_NOISE).tolist()
        if not rows or (round_ and not (kw > before_kw).any()):
            break
        # From the innermost point outwards, since a cut there relieves the outer ones too.
        for row, (at, weight) in sorted(
            zip(rows, map(limits.behind, rows), strict=True), key=lambda row: len(row[1][0])
        ):
            room = limits.highest[row] - limits.other[row]
            for floor_kw in (kept_kw, lowest_kw):
                if len(at) and (excess := weight @ kw[at] - room) > SOLVER_NOISE:
                    waited, order = last.switched_at[at], None if turns is None else turns[at]
                    kw[at] = given_way(kw[at], floor_kw[at], minimum_kw[at], rank[at], waited, weight, excess, order)
    return kw


def _with_less_feed_in(kw: Floats, rank: Floats, view: View, last: Commands) -> Floats:
    """Where too much is fed in, batteries take it, and vehicles stop feeding in."""
    limits, kw = view.limits, kw.copy()
    if rows := np.flatnonzero(limits.weights @ kw + limits.other < limits.lowest - SOLVER_NOISE).tolist():
        ceiling_kw = np.where(last.is_vehicle, np.maximum(kw, 0.0), view.devices.most_kw)
        for row in reversed(rows):
            at, weight = limits.behind(row)
            if len(at) and (room := limits.lowest[row] - limits.other[row] - weight @ kw[at]) > SOLVER_NOISE:
                kw[at] = raised(kw[at], ceiling_kw[at], -rank[at], weight, room)
    return kw
