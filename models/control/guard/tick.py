"""One tick of the guard."""

from functools import partial

import numpy as np

from ...core.tolerances import ROUNDING
from .commands import STARTING_KW, Commands
from .currents import in_whole_steps
from .level import within_level
from .limits import within_limits
from .orders import Orders
from .turns import is_resting, pausing_order
from .view import View

_STALE_SECONDS = 900.0
"""Orders hold this long after their step's end, so that one missed control run changes nothing."""
_LAGGING_SHARE = 0.7
"""Of its offer. A vehicle that draws less does not follow it: it is full, tapering, asleep or on fewer phases."""
_RAMPING_SECONDS = 90.0
"""A vehicle may take this long, beyond its charger's delay, to follow a higher offer."""
_HEADROOM = 1.25
"""A vehicle that does not follow is offered this multiple of what it draws, so that it can show when it wants more."""
_FOLLOWING_SHARE = 0.9
"""Of that lowered offer. A vehicle that draws this much gets its full offer again."""


def guard(orders: Orders | None, view: View, before: Commands | None = None) -> Commands:
    """What each battery and vehicle is to do now. `before` is the last tick's answer.

    With no orders, or stale ones, vehicles share evenly what the limits allow.
    """
    if orders and view.now > orders.until.timestamp() + _STALE_SECONDS:
        orders = None
    last, devices = Commands.carried_over(before, orders, view), view.devices
    ranking, is_vehicle, drawn_kw = last.ranking, last.is_vehicle, devices.drawn_kw
    minimum_kw = np.where(is_vehicle, np.minimum(np.maximum(devices.minimum_kw, STARTING_KW), devices.most_kw), 0.0)
    if connectors := view.limits.connectors:
        minimum_kw = np.where(connectors.is_listed, connectors.least_kw, minimum_kw)

    # A vehicle that leaves its offer unused gives the rest back. One that has stopped stays so while it has no offer.
    was_lagging = view.now - last.lagging_since >= _RAMPING_SECONDS + view.delay_seconds
    share = np.where(was_lagging, _FOLLOWING_SHARE, _LAGGING_SHARE)
    lags = is_vehicle & np.where(last.kw > 0, drawn_kw < share * last.kw, was_lagging)
    is_capped = lags & was_lagging
    takes_kw = np.where(is_capped, np.minimum(np.maximum(drawn_kw, 0.0), devices.most_kw), devices.most_kw)

    kept_kw = np.minimum(np.maximum(np.maximum(ranking.kept_kw, devices.due_kw), devices.least_kw), takes_kw)
    kw = np.minimum(np.maximum(ranking.kw, kept_kw), takes_kw)
    rank, is_idle = ranking.rank, is_capped & (drawn_kw < minimum_kw / 2)
    turns = pausing_order(rank, is_idle, view.now, last) if connectors else None
    if connectors:
        kw = np.where(connectors.is_listed & is_resting(view.now, last) & (kept_kw <= 0), np.minimum(kw, 0.0), kw)
    if orders:
        kw = within_level(kw, kept_kw, takes_kw, np.minimum(minimum_kw, takes_kw), view, last, turns)
    if is_capped.any():
        # What it does not draw costs nothing under the level, but it is the first to go where a limit binds.
        offer_kw = np.minimum(np.maximum(_HEADROOM * takes_kw, minimum_kw), devices.most_kw)
        kw = np.where(is_capped & (kw >= takes_kw - ROUNDING), offer_kw, kw)
        rank = np.where(is_idle, rank.min() - 1, rank)
    kw = np.where((kw > 0) & (kw < devices.minimum_kw), np.minimum(devices.minimum_kw, devices.most_kw), kw)
    if connectors:
        kw = np.where(connectors.is_listed & (kw > ROUNDING), np.maximum(kw, minimum_kw), kw)
    limited = partial(
        within_limits, kept_kw=kept_kw, minimum_kw=minimum_kw, rank=rank, view=view, last=last, turns=turns
    )
    kw, rounding = (limited(kw), None) if turns is None else in_whole_steps(kw, limited, turns, view, last)

    was_on, is_on = is_vehicle & (last.kw >= minimum_kw - ROUNDING), is_vehicle & (kw >= minimum_kw - ROUNDING)
    return Commands(
        last.keys,
        kw,
        np.where(was_on != is_on, view.now, last.switched_at),
        last.pauses + (was_on & ~is_on & ~is_capped),
        np.where(lags, np.minimum(last.lagging_since, view.now), np.inf),
        is_vehicle,
        orders,
        ranking,
        rounding,
    )
