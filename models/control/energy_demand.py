"""Two estimates that need no solver: the energy that a site asks for, and the part that a vehicle cannot put off."""

import numpy as np

from ..core.arrays import Flags, Floats, Ints, sum_by
from ..core.sessions import Sessions


def demand_kwh(net_load_kwh: Floats, sessions: Sessions, is_counted: Flags, group: Ints) -> Floats:
    """By group, such as a step or a day: the net load, and all that the counted sessions of that group ask for."""
    return net_load_kwh + sum_by(group[is_counted], sessions.energy_kwh[is_counted], len(net_load_kwh))


def due_kwh(
    wanted_kwh: Floats,
    deliverable_later_kwh: Floats,
    *,
    is_rated: Flags | bool = False,
    least_kwh: Floats | float = 0.0,
    most_kwh: Floats | float = np.inf,
) -> Floats:
    """By vehicle: what it cannot put off beyond some instant, since its charger could not deliver that afterwards.

    A rated session puts nothing off. `most_kwh` is what the charger can deliver until the instant, and `least_kwh`
    is negative for a vehicle that could feed in until then.
    """
    return np.clip(np.where(is_rated, wanted_kwh, wanted_kwh - deliverable_later_kwh), least_kwh, most_kwh)
