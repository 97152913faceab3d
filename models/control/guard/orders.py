"""What a controller tells the guard. It is published with the set-points."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from pydantic import AwareDatetime

from ...core.arrays import Floats
from ...core.schema.base import Table
from .view import Devices

BATTERIES_FIRST = -1.0
"""A rank below that of any vehicle. A battery answers at once, and does not mind how often it is asked."""


class Order(Table):
    """For one battery or vehicle. Consumption is positive."""

    asset: str
    session: str = ""
    """Empty for a battery. An order for a fleet with no session is for any vehicle that has none of its own."""
    kw: float
    """The set-point."""
    kept_kw: float
    """To hold the level, it gives way down to this. Only a limit takes it lower."""
    spare_kw: float
    """While import is under the level, it may take up to this."""
    rank: float = 0.0
    """The lowest gives way first. Equal ranks share evenly."""


class Level(Table):
    """The mean import that no window of a demand charge is to exceed."""

    kw: float
    window_minutes: int


class Orders(Table):
    until: AwareDatetime
    """The end of the step for which they were made."""
    devices: tuple[Order, ...]
    levels: tuple[Level, ...] = ()
    """Of the demand charges that are measured in this step."""
    lowest_import_kw: float | None = None
    """Batteries take up what would bring import below this, such as a surplus that is not worth exporting."""
    highest_import_kw: float | None = None
    """Batteries supply what would bring import above this."""


@dataclass(frozen=True, eq=False)
class Ranking:
    """The fields of each device's `Order`, as arrays in the order of `Devices`."""

    kw: Floats
    kept_kw: Floats
    spare_kw: Floats
    rank: Floats

    @classmethod
    def of(cls, orders: Orders | None, devices: Devices) -> Ranking:
        """With no order, a vehicle shares evenly what the limits allow, and a battery rests until one binds."""
        given = {(order.asset, order.session): order for order in orders.devices} if orders else {}
        rows = np.empty((len(devices.keys), 4))
        for row, (asset, session) in enumerate(devices.keys):
            if order := given.get((asset, session)) or given.get((asset, "")):
                rows[row] = order.kw, order.kept_kw, order.spare_kw, order.rank
            else:
                rows[row] = (np.inf, 0.0, np.inf, 0.0) if session else (0.0, -np.inf, 0.0, BATTERIES_FIRST)
        return cls(*rows.T.copy())
