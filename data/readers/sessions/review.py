"""What is said about sessions once they are read: their period, holes, and energies that look a thousand times off."""

import numpy as np

from ....models.core.arrays import Floats
from ....models.core.timeline import DAY
from ....models.core.words import counted
from ..tables.sheet import Sheet
from ..time.labels import duration_label, instant_label

_HOLE_DAYS = 7
"""A longer time with no arrival is noted, since a part of the log may be missing. A long weekend is not."""
_LEAST_MEDIAN_KWH, _MOST_MEDIAN_KWH = 0.1, 1000
"""The median session of any fleet, from bicycles to trucks, lies between these."""
_LARGEST_SESSION_KWH = 2000
"""More than the battery of a truck or a bus holds."""


def reviewed(
    sheet: Sheet, arrival: Floats, departure: Floats, energy_kwh: Floats, zone: str | None, strict: bool
) -> Sheet:
    """The sheet with notes about its sessions, which are given in order of arrival."""
    if not len(arrival):
        return sheet.noting("No sessions.")
    sheet = sheet.noting(
        f"{counted(len(arrival), 'session')} and {energy_kwh.sum():,.1f} kWh, arriving from "
        f"{instant_label(arrival[0], zone)} to {instant_label(arrival[-1], zone)}{f' ({zone})' if zone else ''}; "
        f"the median stay is {duration_label(np.median(departure - arrival))}."
    )
    waits = np.diff(arrival)
    if not strict and (holes := waits > _HOLE_DAYS * DAY).any():
        sheet = sheet.noting(
            f"{counted(holes.sum(), 'hole')} of over {_HOLE_DAYS} days with no arrival; the longest is "
            f"{duration_label(waits.max())} from {instant_label(arrival[np.argmax(waits)], zone)}."
        )
    return sheet


def energy_doubt(arrival: Floats, energy_kwh: Floats, zone: str | None) -> str | None:
    """A warning about energies that look to be in another unit."""
    if not energy_kwh.any():
        return None
    median_kwh = np.median(energy_kwh[energy_kwh > 0])
    if not _LEAST_MEDIAN_KWH <= median_kwh <= _MOST_MEDIAN_KWH:
        size = "large" if median_kwh > _MOST_MEDIAN_KWH else "small"
        return f"energies such as {median_kwh:.4g} kWh look a thousand times too {size}. Set energy_unit."
    if (outliers := energy_kwh > _LARGEST_SESSION_KWH).any():
        first = int(np.argmax(outliers))
        return (
            f"{counted(outliers.sum(), 'session')} may be a thousand times too large, first {energy_kwh[first]:.6g} "
            f"kWh at {instant_label(arrival[first], zone)}. Check whether the unit changes there."
        )
    return None
