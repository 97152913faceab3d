"""Restores the chargers' minimum in a schedule that was made without it, while the fleet's power stays nearly as it is.

The steps are shared out in order. In each, the vehicles that lag most behind their own schedule charge, and the others
wait. A vehicle charges only in steps in which its schedule did, so it stays in the hours that are cheap for it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ....core.arrays import Flags, Floats, Ints
from ....core.tolerances import NOTICEABLE_KWH, TINY_DIVISOR
from .minimum import NOISE_KWH, Minimum

_FEWER_OR_MORE = np.array([[0], [-1], [1]])
"""The numbers of further steps that are weighed for a vehicle, against the number that its schedule suggests."""


def with_minimum(minimum: Minimum, change_kwh: Floats) -> Floats:
    """The energy gained in each slot. A few vehicles may end with less than before, or with more if they feed in."""
    stays, efficiency = minimum.terms.stays, minimum.terms.stays.fleet.discharge_efficiency
    corridor = _Corridor.around(minimum, change_kwh)
    wanted_kwh = stays.per_step(minimum.terms.power_kw(change_kwh)) * stays.timeline.hours
    restored_kwh, gained_kwh = np.zeros(len(change_kwh)), np.zeros(len(stays.sessions))
    for slots, metered_kwh in zip(stays.by_step, wanted_kwh, strict=False):
        feeding = slots[change_kwh[slots] < 0]
        if len(feeding):
            before_kwh = gained_kwh[stays.vehicle[feeding]]
            bounds = corridor.lowest[feeding] - before_kwh, corridor.highest[feeding] - before_kwh
            loss_max_kwh = minimum.relaxed.discharge_max_kw[feeding] * stays.hours[feeding] / efficiency
            restored_kwh[feeding] = np.clip(np.clip(change_kwh[feeding], *bounds), -loss_max_kwh, 0)
            metered_kwh = metered_kwh - efficiency * restored_kwh[feeding].sum()
        charging = slots[corridor.most[slots] > 0]
        if len(charging):
            total_kwh = metered_kwh * stays.fleet.charge_efficiency
            restored_kwh[charging] = corridor.shared(charging, gained_kwh[stays.vehicle[charging]], total_kwh)
        gained_kwh[stays.vehicle[slots]] += restored_kwh[slots]
    return restored_kwh


@dataclass(frozen=True, eq=False)
class _Corridor:
    """Where a vehicle's energy has to be after each slot, if it is to end as its schedule does. All are in kWh."""

    planned: Floats
    lowest: Floats
    highest: Floats
    least: Floats
    most: Floats
    """What it can gain in the slot, if it charges. Zero where its schedule does not."""
    next_least: Floats
    next_most: Floats
    """The same for the next slot in which it may charge."""
    stops_at_highest: Flags
    """Whether it may reach `highest` with less than the minimum."""

    @classmethod
    def around(cls, minimum: Minimum, change_kwh: Floats) -> _Corridor:
        terms, stays = minimum.relaxed, minimum.terms.stays
        vehicle, planned = stays.vehicle, stays.running_sum(change_kwh)
        most = terms.gain_max_kwh * (change_kwh > NOISE_KWH)
        fed_kwh = np.minimum(change_kwh, 0)
        floor = np.where(fed_kwh < 0, np.minimum(terms.threshold_kwh[vehicle], planned), -np.inf)
        ceiling = terms.ceiling_kwh[vehicle]
        # A rated session must not wait for another's sake.
        is_held = (terms.rated & (stays.per_vehicle(1.0 * minimum.broken(change_kwh)) == 0))[vehicle]
        floor, ceiling = np.where(is_held, planned, floor), np.where(is_held, planned, ceiling)

        lowest, highest, next_least, next_most = np.empty((4, len(planned)))
        low = stays.per_vehicle(change_kwh)
        low = np.where(np.abs(low - terms.need_kwh) < NOTICEABLE_KWH, terms.need_kwh, low)
        high, (then_least, then_most) = low.copy(), np.zeros((2, len(low)))
        for slots in reversed(stays.by_step):
            own = vehicle[slots]
            lowest[slots], highest[slots] = np.maximum(low[own], floor[slots]), np.minimum(high[own], ceiling[slots])
            low[own], high[own] = lowest[slots] - most[slots] - fed_kwh[slots], highest[slots] - fed_kwh[slots]
            next_least[slots], next_most[slots] = then_least[own], then_most[own]
            charging = slots[most[slots] > 0]
            then_least[vehicle[charging]], then_most[vehicle[charging]] = minimum.least_kwh[charging], most[charging]
        stops = minimum.may_stop[vehicle] & (highest >= terms.request_kwh[vehicle] - NOISE_KWH)
        return cls(planned, lowest, highest, minimum.least_kwh, most, next_least * ~stops, next_most, stops)

    def shared(self, slots: Ints, gained_kwh: Floats, total_kwh: float) -> Floats:
        """What each of a step's vehicles gains in it. They add up to `total_kwh`, as nearly as they can."""
        lag = self.planned[slots] - gained_kwh
        least, most, can_charge = self._range(slots, gained_kwh, lag)
        must_charge = can_charge & (self.lowest[slots] - gained_kwh > NOISE_KWH)
        gain = np.minimum(np.maximum(lag, least), most) * can_charge
        order = np.argsort(np.where(must_charge, -np.inf, -lag / self.most[slots]), kind="stable")
        is_on = np.empty(len(slots), dtype=bool)
        is_on[order] = (np.cumsum(gain[order]) - gain[order] / 2 <= total_kwh) & (
            np.cumsum((least * can_charge)[order]) <= total_kwh + NOISE_KWH
        )
        is_on = (is_on & can_charge) | must_charge
        gain *= is_on
        missing_kwh = total_kwh - gain.sum()
        room = ((most if missing_kwh > 0 else least) - gain) * is_on
        return np.asarray(gain + room * min(abs(missing_kwh) / max(abs(room.sum()), TINY_DIVISOR), 1.0))

    def _range(self, slots: Ints, gained_kwh: Floats, lag: Floats) -> tuple[Floats, Floats, Flags]:
        """What a vehicle can gain if it charges, such that what it then lacks can be had in whole steps.

        In n further steps it can gain between n times the minimum and n times its rating. Of the numbers of steps that
        are possible, this takes the one that lets it come nearest to its schedule.
        """
        room = self.highest[slots] - gained_kwh
        next_least, next_most = self.next_least[slots], np.maximum(self.next_most[slots], TINY_DIVISOR)
        most = np.minimum(self.most[slots], room)
        least = np.where(self.stops_at_highest[slots], np.minimum(self.least[slots], room), self.least[slots])
        # One that can no longer reach its corridor comes as near as it can.
        least = np.maximum(least, np.minimum(self.lowest[slots] - gained_kwh, most))
        wanted = np.minimum(np.maximum(lag, least), most)
        steps = np.maximum(np.ceil((room - wanted - NOISE_KWH) / next_most) + _FEWER_OR_MORE, 0)
        has_no_hole = (steps + 1) * next_least <= steps * next_most
        lows = np.maximum(least, np.where(has_no_hole, -np.inf, room - steps * next_most))
        highs = np.minimum(most, room - steps * next_least)
        distance = np.where(lows <= highs + NOISE_KWH, np.maximum(np.maximum(lows - lag, lag - highs), 0), np.inf)
        best = distance.argmin(axis=0), np.arange(len(slots))
        fits = np.isfinite(distance[best])
        can_charge = (most > NOISE_KWH) & (least <= most + NOISE_KWH)
        can_charge &= fits | (self.lowest[slots] - gained_kwh > NOISE_KWH)
        most = np.where(fits, highs[best], most)
        return np.minimum(np.where(fits, lows[best], least), most), most, can_charge
