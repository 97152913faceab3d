"""Instants and lengths of time as the readers' notes and messages write them."""

import numpy as np

from ....models.core.timeline import DAY, HOUR, to_stamps


def instant_label(instant: float, zone: str | None) -> str:
    """An instant as an operator would write it."""
    return f"{to_stamps(np.array([instant]), zone or 'UTC')[0]:%Y-%m-%d %H:%M}" + ("" if zone else " UTC")


def duration_label(seconds: float) -> str:
    """A length of time in the largest unit that it fills, such as "15 min" or "1.25 h"."""
    for unit_seconds, unit in ((DAY, "d"), (HOUR, "h"), (60, "min")):
        if seconds >= unit_seconds:
            return f"{seconds / unit_seconds:.4g} {unit}"
    return f"{seconds:.4g} s"
