"""Takes a given power off the vehicles behind one metered point, by a fixed rule."""

from collections.abc import Mapping

import numpy as np

from ..assets.fleet.terms import VehicleTerms
from ..core.arrays import Floats
from ..core.timeline import HOUR
from ..core.tolerances import ROUNDING


def less_charging(
    terms: Mapping[str, VehicleTerms],
    vehicles_kw: Mapping[str, Floats],
    weights: Mapping[str, Floats],
    excess_kw: float,
    evenly: bool,
) -> dict[str, Floats]:
    """All by fleet and vehicle. Unless it is done evenly, those with least time to spare keep their power."""
    kw, weight = (np.concatenate([by_fleet[name] for name in terms]) for by_fleet in (vehicles_kw, weights))
    behind = np.flatnonzero(weight)
    minimum_kw = np.concatenate([fleet.charge_min_kw for fleet in terms.values()])[behind]
    drawn_kw, weight = np.maximum(kw[behind], 0), weight[behind]
    through_kw = (weight * drawn_kw).sum()
    room_kw = max(through_kw - excess_kw, 0)
    if evenly and not minimum_kw.any():
        allowed_kw = drawn_kw * room_kw / max(through_kw, ROUNDING)
    else:
        order = np.argsort(np.concatenate([*map(_laxity_hours, terms.values())])[behind], kind="stable")
        allowed_kw = np.empty(len(behind))
        allowed_kw[order] = np.diff(np.minimum(np.cumsum((weight * drawn_kw)[order]), room_kw), prepend=0)
        allowed_kw /= weight
        allowed_kw[allowed_kw < np.minimum(minimum_kw, drawn_kw) - ROUNDING] = 0
    kw[behind] = np.minimum(kw[behind], allowed_kw)
    return dict(zip(terms, np.split(kw, np.cumsum([len(vehicles_kw[name]) for name in terms])[:-1]), strict=True))


def _laxity_hours(terms: VehicleTerms) -> Floats:
    """Per slot: how long the vehicle could still wait and be full in time. It is 0 for a rated session."""
    stays = terms.stays
    needed_hours = terms.request_kwh / (stays.rating_kw * stays.fleet.charge_efficiency)
    spare_hours = (stays.sessions.departure - stays.timeline.start) / HOUR - needed_hours
    return np.asarray(np.where(terms.rated, 0, spare_hours)[stays.vehicle])
