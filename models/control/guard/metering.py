"""Makes the guard's `Limits` from a site's wiring and what its meters show."""

from collections.abc import Mapping

import numpy as np

from ...assets.fleet.keys import Fleet
from ...core.arrays import Floats
from ...network.wiring import Plug, Wired
from .view import Limits


def limits_now(wired: Wired, step: int, drawn_kw: Floats, others_kw: Mapping[Plug, float], grid_kw: float) -> Limits:
    """The limits of one step of the known series, for the devices of `wired`, which draw `drawn_kw`.

    `others_kw` is the measured power of what the guard cannot move, with consumption positive. What the grid's meter
    shows beyond all that counts as balanced load: at the connection, and on the circuit of any asset with no reading.
    """
    rows = wired.rows
    measured_kw = np.array(list(others_kw.values()), dtype=float)
    other = rows.through(rows.sockets(others_kw), measured_kw)
    unexplained_kw = grid_kw - float(drawn_kw.sum() + measured_kw.sum())
    weights = rows.balanced_at_connection
    if unexplained_kw > 0:
        for asset in rows.site.assets:
            plug = Plug(asset.name)
            if asset.circuit and not isinstance(asset, Fleet) and plug not in others_kw:
                socket = rows.sockets([plug])
                if socket[0] not in wired.sockets:
                    weights = np.maximum(weights, rows.through(socket, np.ones(1)))
    connectors = wired.connectors if rows.site.chargers else None
    return Limits(wired.weights, other + unexplained_kw * weights, rows.lowest[step], rows.highest[step], connectors)
