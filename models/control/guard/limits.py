"""Holds every metered point within its limits, whatever was ordered or promised."""

import numpy as np

from ...core.arrays import Floats
from ...core.tolerances import ROUNDING
from .commands import Commands
from .sharing import given_way, raised
from .view import View


def within_limits(kw: Floats, kept_kw: Floats, minimum_kw: Floats, rank: Floats, view: View, last: Commands) -> Floats:
    """The offers `kw`, each counted in full, since a vehicle may begin to draw its offer at any moment."""
    limits, devices, kw = view.limits, view.devices, kw.copy()
    through = limits.weights @ kw + limits.other
    if underloaded := np.flatnonzero(through < limits.lowest - ROUNDING).tolist():
        # Too much is fed in: batteries take it, and vehicles stop feeding in.
        ceiling_kw = np.where(last.is_vehicle, np.maximum(kw, 0.0), devices.most_kw)
        for row in reversed(underloaded):
            at, weight = limits.behind(row)
            if len(at) and (room := limits.lowest[row] - limits.other[row] - weight @ kw[at]) > ROUNDING:
                kw[at] = raised(kw[at], ceiling_kw[at], -rank[at], weight, room)
        through = limits.weights @ kw + limits.other

    overloaded = {row: limits.behind(row) for row in np.flatnonzero(through > limits.highest + ROUNDING).tolist()}
    lowest_kw = np.where(last.is_vehicle, np.minimum(kept_kw, 0.0), devices.least_kw)
    # From the innermost point outwards, since a cut there relieves the outer ones too.
    for row, (at, weight) in sorted(overloaded.items(), key=lambda item: len(item[1][0])):
        for floor_kw in (kept_kw, lowest_kw):
            if len(at) and (excess := weight @ kw[at] + limits.other[row] - limits.highest[row]) > ROUNDING:
                kw[at] = given_way(kw[at], floor_kw[at], minimum_kw[at], rank[at], last.switched_at[at], weight, excess)
    return kw
