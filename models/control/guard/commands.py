"""What the guard tells each device, and what it remembers of each from one tick to the next."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Flags, Floats, Ints
from .orders import Orders, Ranking
from .view import DeviceKey, View

STARTING_KW = 1.38
"""6 A on one phase of 230 V. No car charges on less, so a lower offer counts as a pause."""


@dataclass(frozen=True, eq=False)
class Rounding:
    """By device: what rounding its offers to whole steps of current has kept from it."""

    time: float
    owed_kwh: Floats
    """Until `time`."""
    withheld_kw: Floats
    """From then on. It is negative while the guard makes up for it."""

    def of(self, rows: Ints) -> Rounding:
        """Row -1 is a new device."""
        return Rounding(self.time, np.append(self.owed_kwh, 0.0)[rows], np.append(self.withheld_kw, 0.0)[rows])


@dataclass(frozen=True, eq=False)
class Commands:
    """Every array has an entry for each of `keys`."""

    keys: tuple[DeviceKey, ...]
    kw: Floats
    """A battery's power, or the most that a vehicle may draw."""
    switched_at: Floats
    """When a vehicle's offer last began or ended. Minus infinity if it has had none."""
    pauses: Floats
    """How often its offer has been taken away."""
    lagging_since: Floats
    """Since when it has drawn clearly less than it was offered. Infinity if it follows."""
    is_vehicle: Flags
    orders: Orders | None
    ranking: Ranking
    """`orders` for these devices, kept so that it is not made anew in each tick."""
    rounding: Rounding | None = None

    @property
    def on_since(self) -> Floats:
        """When each vehicle's offer began. Minus infinity for one that has none."""
        return np.where(self.kw > 0, self.switched_at, -np.inf)

    @classmethod
    def carried_over(cls, before: Commands | None, orders: Orders | None, view: View) -> Commands:
        """The last commands, for the devices and under the orders that there are now."""
        keys = view.devices.keys
        if before and before.orders is orders and before.keys == keys:
            return before
        row_of = {key: row for row, key in enumerate(before.keys)} if before else {}
        rows = np.array([row_of.get(key, -1) for key in keys], dtype=np.intp)
        earlier = (before.kw, before.switched_at, before.pauses, before.lagging_since) if before else (np.zeros(0),) * 4
        kw, switched_at, pauses, lagging_since = (
            np.append(values, if_new)[rows] for values, if_new in zip(earlier, (0.0, -np.inf, 0.0, np.inf), strict=True)
        )
        is_vehicle = np.array([bool(session) for _, session in keys], dtype=bool)
        rounding = before.rounding.of(rows) if before and before.rounding else None
        ranking = Ranking.of(orders, view.devices)
        return cls(keys, kw, switched_at, pauses, lagging_since, is_vehicle, orders, ranking, rounding)
