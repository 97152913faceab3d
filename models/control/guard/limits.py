"""Holds every metered point within its limits, whatever was ordered or promised."""

import numpy as np

from ...core.arrays import Floats
from ...core.tolerances import ROUNDING
from .commands import Commands
from .sharing import given_way, raised
from .view import View


def within_limits(kw: Floats, kept_kw: Floats, minimum_kw: Floats, rank: Floats, view: View, last: Commands) -> Floats:
    """The offers `kw`, each counted in full, since a vehicle may begin to draw its offer at any moment."""
    limits, devices = view.limits, view.devices
    through = limits.weights @ kw + limits.other
    for row in np.flatnonzero(through < limits.lowest - ROUNDING):
        # Too much is fed in: batteries take it, and vehicles stop feeding in.
        weight = limits.weights[row]
        ceiling_kw = np.where(last.is_vehicle, np.maximum(kw, 0.0), devices.most_kw)
        kw = raised(kw, ceiling_kw, -rank, weight, max(limits.lowest[row] - limits.other[row] - weight @ kw, 0.0))
        through = limits.weights @ kw + limits.other

    overloaded = np.flatnonzero(through > limits.highest + ROUNDING)
    # From the innermost point outwards, since a cut there relieves the outer ones too.
    for row in sorted(overloaded, key=lambda row: np.count_nonzero(limits.weights[row])):
        weight = limits.weights[row]
        for floor_kw in (kept_kw, np.where(last.is_vehicle, np.minimum(kept_kw, 0.0), devices.least_kw)):
            if (excess := weight @ kw + limits.other[row] - limits.highest[row]) > ROUNDING:
                kw = given_way(kw, floor_kw, minimum_kw, rank, last.switched_at, weight, excess)
    return kw
