"""What a vehicle has to draw at once, whatever the level."""

import numpy as np

from ...core.arrays import Flags, Floats
from ...core.timeline import HOUR


def due_kw(rating_kw: Floats, needed_kwh: Floats, seconds_left: Floats, is_rated: Flags, lead_seconds: float) -> Floats:
    """For `Devices.due_kw`. `needed_kwh` is at the charger's meter; it and `seconds_left` are NaN unless promised.

    `lead_seconds` is how long it may take from now until the next tick's command is obeyed.
    """
    cannot_wait = (needed_kwh > 0) & (needed_kwh * HOUR >= rating_kw * (seconds_left - lead_seconds))
    return np.where(cannot_wait | is_rated, rating_kw, -np.inf)
