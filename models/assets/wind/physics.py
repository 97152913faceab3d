"""Power from wind speed."""

from collections.abc import Sequence

import numpy as np

from ...core.arrays import Floats

GENERIC_CURVE = ((0.0, 0.0), (3.0, 0.0), (5.0, 0.1), (8.0, 0.45), (12.0, 1.0), (25.0, 1.0))
"""Pairs of m/s and share of the rating: a pitch-regulated turbine, for one whose size is learned from its meter."""


def wind_kw(curve: Sequence[tuple[float, float]], speed: Floats) -> Floats:
    speeds, kw = np.array(curve).T
    return np.asarray(np.interp(speed, speeds, kw, left=0.0, right=0.0))
