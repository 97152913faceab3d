"""The ways in which a stay may turn out, for vehicles whose departure or energy nobody has promised."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .arrays import Flags, Floats, Ints


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Each array but `row` has a row for each vehicle, and a column for each of its outcomes."""

    row: Ints
    """By vehicle: its row among the fleet's sessions, rising."""
    stay_hours: Floats
    """From now until it leaves."""
    charge_hours: Floats
    """At its full power, until it is full."""
    chance: Floats
    """Each row adds up to 1."""

    def only(self, vehicles: Flags) -> Outcomes | None:
        """None if no vehicle is left."""
        return Outcomes(*(values[vehicles] for values in vars(self).values())) if vehicles.any() else None

    def quantile(self, values: Floats, share: float) -> Floats:
        """By vehicle: the value that this share of its outcomes does not exceed."""
        order = np.argsort(values, axis=1)
        below = (np.cumsum(np.take_along_axis(self.chance, order, axis=1), axis=1) < share).sum(axis=1)
        vehicles = np.arange(len(values))
        return np.asarray(values[vehicles, order[vehicles, np.minimum(below, values.shape[1] - 1)]])

    def mean(self, values: Floats) -> Floats:
        return np.asarray((self.chance * values).sum(axis=1))

    @property
    def spare_hours(self) -> Floats:
        """How long it could wait and still be full."""
        return self.stay_hours - self.charge_hours
