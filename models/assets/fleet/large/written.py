"""Vehicles as variables of a linear program: which rules a solution breaks, and the bounds that would mend that.

A vehicle that charges below the minimum is held at or above it in that step, or at zero. One that charges and feeds in
at once loses the smaller of the two, and one that feeds in below its threshold loses that.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....core.arrays import Flags, Floats, Ints
from .minimum import NOISE_KWH, Minimum
from .on_or_off import on_and_off

NO_VARIABLE = -1


@dataclass(frozen=True, eq=False)
class WrittenVehicles:
    """Some vehicles of one fleet, with the variables of each slot's power."""

    minimum: Minimum
    charge: Ints
    discharge: Ints
    """`NO_VARIABLE` where it cannot feed in."""

    def among(self, columns: Ints) -> WrittenVehicles:
        """With the variables numbered by their place in `columns`, which is sorted."""
        discharge = np.where(self.discharge == NO_VARIABLE, NO_VARIABLE, np.searchsorted(columns, self.discharge))
        return WrittenVehicles(self.minimum, np.searchsorted(columns, self.charge), discharge)

    def flows_kwh(self, values: Floats) -> tuple[Floats, Floats]:
        """Per slot: what the battery gains, and what it loses."""
        stays = self.minimum.terms.stays
        fed_kw = np.where(self.discharge == NO_VARIABLE, 0.0, values[self.discharge])
        return values[self.charge] * self._kwh_per_kw, fed_kw * stays.hours / stays.fleet.discharge_efficiency

    def short_kwh(self, values: Floats) -> Floats:
        """Per vehicle: what it lacks of a promise."""
        terms, (gain, loss) = self.minimum.relaxed, self.flows_kwh(values)
        promised_kwh = -np.inf if terms.stays.fleet.may_decline else terms.need_kwh
        return np.maximum(promised_kwh - terms.stays.per_vehicle(gain - loss), 0)

    @property
    def columns(self) -> Ints:
        return np.append(self.charge, self.discharge[self.discharge != NO_VARIABLE])

    def only(self, vehicles: Flags) -> WrittenVehicles:
        terms = self.minimum.terms
        slots = vehicles[terms.stays.vehicle]
        return WrittenVehicles(Minimum(terms.only(vehicles)), self.charge[slots], self.discharge[slots])

    def are_valid(self, values: Floats) -> bool:
        return not any(len(columns) for columns in self.rounding(values, cautious=True))

    def rounding(self, values: Floats, *, cautious: bool) -> Bounds:
        """The next bounds for each vehicle that breaks a rule. `cautious` ones only set variables to zero."""
        terms, stays = self.minimum.terms, self.minimum.terms.stays
        gain, loss = self.flows_kwh(values)
        both = np.minimum(gain, loss) > NOISE_KWH
        too_low = (loss > NOISE_KWH) & (stays.running_sum(gain - loss) < terms.threshold_kwh[stays.vehicle] - NOISE_KWH)
        below = self.minimum.broken(gain - loss)
        on, off = np.zeros_like(below), below
        if below.any() and not cautious:
            on, off = on_and_off(self.minimum, gain, below)
        off = off | (both & (gain < loss))
        no_feed_in = too_low | (both & (gain >= loss))
        on &= ~off
        least_kw = self.minimum.least_kwh / self._kwh_per_kw
        return Bounds(
            np.concatenate([stays.vehicle[on], stays.vehicle[off], stays.vehicle[no_feed_in]]),
            np.concatenate([self.charge[on], self.charge[off], self.discharge[no_feed_in]]),
            np.concatenate([least_kw[on], np.zeros(off.sum() + no_feed_in.sum())]),
        )

    @property
    def _kwh_per_kw(self) -> Floats:
        stays = self.minimum.terms.stays
        return stays.hours * stays.fleet.charge_efficiency


class Bounds(NamedTuple):
    vehicle: Ints
    column: Ints
    least: Floats
    """The variable's new lower bound. Where it is 0, the variable is held at zero."""
