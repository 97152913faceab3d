"""Linear bounds on the currents of a three-phase circuit, with every device at unity power factor.

A current from a phase to neutral is in step with that phase's voltage. One between two phases leads the first by 30°
and lags the second by 30°, so a line carries less than the sum of its currents. Its limit is a circle in the phasor
plane, and the bounds here are the sides of a polygon inside that circle: never below the true current.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import Floats
from ..core.schema.wiring import THREE_PHASES, Leg

Phasors = NDArray[np.complex128]
"""The last axis is the three lines. Balanced load has 1 on each, at the angle of that line's own voltage."""

_VOLTAGES = np.exp(-2j * np.pi / 3 * np.arange(3))
_CORNERS_DEGREES = (-30.0, -15.0, 0.0, 15.0, 30.0)
"""Of the polygon. The bound is exact at each, and at most 0.9% too high between them. Loads stay within ±30°."""
_CORNERS_WITH_FEED_IN_DEGREES = (-90.0, *_CORNERS_DEGREES, 90.0)
"""Feed-in can cancel the part that is in step. With both signs of each bound, these close the polygon."""


def line_currents(legs: Sequence[Leg]) -> Phasors:
    """Of a device that draws the same current on each of these legs, as multiples of those of a balanced load."""
    currents = np.zeros(3, dtype=complex)
    for leg in legs:
        start, *end = (int(phase[1]) - 1 for phase in leg.split("-"))
        across = _VOLTAGES[start] - _VOLTAGES[end].sum()
        current = 3 / len(legs) / np.conj(across)
        currents[start] += current
        currents[end] -= current
    return np.asarray(currents / _VOLTAGES)


def primary_currents(secondary: Phasors) -> Phasors:
    """On the delta side of a delta-wye transformer, where each line feeds two windings."""
    windings = secondary * _VOLTAGES
    return np.asarray((windings - np.roll(windings, -1, axis=-1)) / (_VOLTAGES - np.roll(_VOLTAGES, -1)))


def bounds(currents: Phasors, *, with_feed_in: bool) -> Iterator[tuple[str, Floats]]:
    """Each bound's phase, and its weight for each kind of device. A line's current is at most its highest bound."""
    corners = np.radians(_CORNERS_WITH_FEED_IN_DEGREES if with_feed_in else _CORNERS_DEGREES)
    for phase, line in zip(THREE_PHASES, currents.T, strict=True):
        if np.allclose(line.imag, 0):
            yield phase, line.real
            continue
        for normal, half_width in zip((corners[1:] + corners[:-1]) / 2, np.diff(corners) / 2, strict=True):
            yield phase, (line * np.exp(-1j * normal)).real / np.cos(half_width)
