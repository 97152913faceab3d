"""Holds the mean import of each demand window at its level, by the window's end."""

import numpy as np

from ...core.arrays import Floats
from ...core.timeline import HOUR
from .commands import Commands
from .orders import Level, Orders
from .sharing import given_way, lowered, raised
from .turns import is_resting
from .view import View

_MOST_CATCHING_UP = 1.05
"""Of the level. What a window has left unused may be drawn later in it, but a burst would run on into the next."""
_DEAD_BAND_KW = 0.7
"""1 A on three phases. A vehicle's offer is not raised by less, since each change is a message to its charger."""


def allowed_kw(level: Level, view: View) -> float:
    """The import from now on with which the running window ends at its level."""
    seconds = 60.0 * level.window_minutes
    left_seconds = seconds - (view.now + view.utc_offset_seconds) % seconds - view.delay_seconds
    if left_seconds <= 0 or (drawn_kwh := view.window_kwh.get(level.window_minutes)) is None:
        return level.kw
    left_kwh = (level.kw * seconds - max(view.grid_kw, 0.0) * view.delay_seconds) / HOUR - drawn_kwh
    return min(max(left_kwh * HOUR / left_seconds, 0.0), _MOST_CATCHING_UP * level.kw)


def within_level(
    kw: Floats, kept_kw: Floats, most_kw: Floats, minimum_kw: Floats, view: View, last: Commands, turns: Floats | None
) -> Floats:
    """The powers `kw`, moved between `kept_kw` and `most_kw` so that import is what the orders want it to be."""
    orders, ranking, ones = last.orders, last.ranking, np.ones(len(kw))
    assert orders
    other_kw = view.grid_kw - float(view.devices.drawn_kw.sum())
    kw = _within_band(kw, kept_kw, most_kw, other_kw, orders, last)
    room_kw = min((allowed_kw(level, view) for level in orders.levels), default=np.inf) - other_kw - float(kw.sum())
    if room_kw < 0:
        return given_way(kw, kept_kw, minimum_kw, ranking.rank, last.on_since, ones, -room_kw, turns)

    spare_kw = np.minimum(
        np.where(ranking.spare_kw > 0, np.maximum(ranking.spare_kw, minimum_kw), ranking.spare_kw), most_kw
    )
    if orders.highest_import_kw is not None:
        spare_kw = np.where(last.is_vehicle, spare_kw, kw)
    if not (spare_kw > kw).any():
        return kw
    # Batteries go first here too. Then come the vehicles that charge already, so that none starts only to pause again.
    is_off = last.is_vehicle & (last.kw <= 0) & (kw <= 0)
    spare_kw[is_off & is_resting(view.now, last)] = 0.0
    rank = np.where(last.is_vehicle, ranking.rank - is_off * (np.ptp(ranking.rank) + 1), np.inf)
    more_kw = raised(kw, spare_kw, rank, ones, room_kw)
    is_slight = last.is_vehicle & (more_kw > last.kw) & (more_kw < np.minimum(last.kw + _DEAD_BAND_KW, spare_kw))
    more_kw = np.where(is_slight, np.maximum(kw, last.kw), more_kw)
    return np.where(more_kw < minimum_kw, np.where(last.is_vehicle, kw, more_kw), more_kw)


def _within_band(
    kw: Floats, kept_kw: Floats, most_kw: Floats, other_kw: float, orders: Orders, last: Commands
) -> Floats:
    """Only batteries hold the band."""
    import_kw = other_kw + float(kw.sum())
    if orders.highest_import_kw is not None and import_kw > orders.highest_import_kw:
        return lowered(kw, kept_kw, last.ranking.rank, 1.0 * ~last.is_vehicle, import_kw - orders.highest_import_kw)
    if orders.lowest_import_kw is not None and import_kw < orders.lowest_import_kw:
        return raised(kw, most_kw, last.ranking.rank, 1.0 * ~last.is_vehicle, orders.lowest_import_kw - import_kw)
    return kw
