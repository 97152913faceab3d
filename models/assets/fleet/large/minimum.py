"""What a charger's minimum asks of each vehicle, for checking and mending a schedule that was made without it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from ....core.arrays import Flags, Floats
from ....core.tolerances import SOLVER_NOISE
from ..terms import VehicleTerms

NOISE_KWH = 10 * SOLVER_NOISE
"""A pool keeps its offers in single precision, so a slot's energy may be off by this much."""


@dataclass(frozen=True, eq=False)
class Minimum:
    terms: VehicleTerms
    """With the minimum."""

    @cached_property
    def relaxed(self) -> VehicleTerms:
        return self.terms.without_minimum()

    @cached_property
    def least_kwh(self) -> Floats:
        """Per slot: what a vehicle gains at least, if it charges."""
        stays = self.terms.stays
        return self.terms.least_of(self.relaxed.charge_max_kw) * stays.hours * stays.fleet.charge_efficiency

    @cached_property
    def may_stop(self) -> Flags:
        """Per vehicle: whether a plan may rely on it to stop by itself, within the step in which it fills up."""
        return self.terms.needs_small_last_charge | self.terms.rated

    def broken(self, change_kwh: Floats) -> Flags:
        """The slots in which a schedule charges below the minimum."""
        stays = self.terms.stays
        is_full = stays.running_sum(change_kwh) >= self.terms.request_kwh[stays.vehicle] - NOISE_KWH
        is_low = (change_kwh > NOISE_KWH) & (change_kwh < self.least_kwh - NOISE_KWH)
        return is_low & ~(is_full & self.may_stop[stays.vehicle])
