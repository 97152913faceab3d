"""Decides where a vehicle that charges below the minimum is to charge at least that, and where not at all."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....core.arrays import Flags, Floats, Ints
from .minimum import NOISE_KWH, Minimum

_SMALL_LAST_CHARGE = 0.25
"""Of a step at full power. A smaller last charge is put off to a later step, and not given a cheap one."""


def on_and_off(minimum: Minimum, gain_kwh: Floats, below: Flags) -> tuple[Flags, Flags]:
    """The slots to hold at or above the minimum, and those to hold at zero. `below` has those that are too low."""
    slots = _Slots(minimum, gain_kwh)
    on, off = _raised(slots, below)
    steady, idle = _around_last_charge(slots)
    changes = slots.any_of((below & steady) | (idle & slots.in_use))
    stops = minimum.may_stop[minimum.terms.stays.vehicle] & slots.any_of(below) & changes
    return np.where(stops, steady, on), np.where(stops, idle, off)


@dataclass(frozen=True, eq=False)
class _Slots:
    """A schedule's charging. Every array has an entry for each slot, and every sum is over the slots of its vehicle."""

    minimum: Minimum
    gain_kwh: Floats

    @cached_property
    def in_use(self) -> Flags:
        return self.gain_kwh > NOISE_KWH

    @cached_property
    def total_kwh(self) -> Floats:
        return self.sum_of(self.gain_kwh)

    @cached_property
    def fit(self) -> Flags:
        """The fullest slots, as many as can all have the minimum without giving the vehicle too much."""
        return self.in_use & (self.fullest_up_to(self.minimum.least_kwh) <= self.total_kwh + NOISE_KWH)

    def sum_of(self, values: Floats) -> Floats:
        stays = self.minimum.terms.stays
        return stays.per_vehicle(values)[stays.vehicle]

    def any_of(self, flags: Flags) -> Flags:
        return self.sum_of(1.0 * flags) > 0

    def so_far(self, values: Floats) -> Floats:
        return self.minimum.terms.stays.running_sum(values)

    def any_later(self, flags: Flags) -> Flags:
        return self.sum_of(1.0 * flags) > self.so_far(1.0 * flags)

    def fullest_up_to(self, values: Floats) -> Floats:
        """The sum over this slot and those that are fuller."""
        sums = np.empty(len(values))
        sums[self._fullest_first] = self.so_far(values[self._fullest_first])
        return sums

    @cached_property
    def _fullest_first(self) -> Ints:
        fullness = self.gain_kwh / np.maximum(self.minimum.relaxed.gain_max_kwh, NOISE_KWH)
        return np.lexsort((-fullness, self.minimum.terms.stays.vehicle))


def _raised(slots: _Slots, below: Flags) -> tuple[Flags, Flags]:
    """A low slot is raised if the vehicle's other slots can give up that much. Zeroing it would only move it."""
    is_cramped = slots.sum_of(slots.minimum.relaxed.gain_max_kwh * slots.fit) < slots.total_kwh - NOISE_KWH
    # A small request may have filled the part of a step in which the vehicle comes or goes, and left too little.
    in_the_way = is_cramped & slots.any_of(below) & slots.in_use & ~below & (slots.minimum.terms.stays.share < 1)
    below = below & ~slots.any_of(in_the_way)
    return below & slots.fit, (below & ~slots.fit) | in_the_way


def _around_last_charge(slots: _Slots) -> tuple[Flags, Flags]:
    """For a vehicle that stops by itself: the slots of steady charging, and the idle ones.

    It keeps the fewest slots that can hold its energy, and fills up in the last of them.
    """
    least, most, total = slots.minimum.least_kwh, slots.minimum.relaxed.gain_max_kwh, slots.total_kwh
    kept = slots.in_use & (slots.fullest_up_to(most) - most < total - NOISE_KWH)
    whole = kept & slots.fit
    rest = total - slots.sum_of(least * whole)
    has_room_later = slots.sum_of(most * ~whole * ~slots.any_later(whole)) >= rest
    puts_off = slots.any_of(whole & (rest < _SMALL_LAST_CHARGE * most) & has_room_later)
    steady = np.where(puts_off, whole, kept & (slots.so_far(least * kept) <= total + NOISE_KWH))
    # A part of a step that cannot take the last charge alone would only share it with the step before.
    is_after_last = slots.so_far(1.0 * (kept & ~steady)) > (kept & ~steady)
    is_too_short = is_after_last & ~puts_off & (most < total - slots.sum_of(most * steady))
    return steady, ~steady & (slots.any_later(steady) | is_too_short)
