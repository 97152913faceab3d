"""Splits a fleet's power over its vehicles, greedily. Each vehicle's schedule is valid; their sum may miss a little."""

import numpy as np

from ....core.arrays import Floats
from ....core.timeline import HOUR
from ....core.tolerances import SOLVER_NOISE, TINY_DIVISOR
from ..terms import VehicleTerms


def aimed_at(terms: VehicleTerms, power_kw: Floats) -> Floats:
    """The energy gained in each slot, such that the fleet's power comes close to `power_kw`.

    The vehicle that has least time to spare, or is dearest to keep waiting, charges first.
    """
    stays, fleet, request_kwh = terms.stays, terms.stays.fleet, terms.request_kwh
    eta_in, eta_out = fleet.charge_efficiency, fleet.discharge_efficiency
    gain_kw = stays.rating_kw * fleet.charge_efficiency
    wanted_kwh = power_kw * stays.timeline.hours
    arrives_low = (terms.threshold_kwh > 0)[stays.vehicle]
    lowest_kwh, highest_kwh = terms.envelope()
    highest_kwh = np.where(arrives_low, np.minimum(highest_kwh, request_kwh[stays.vehicle]), highest_kwh)
    loss_max = terms.discharge_max_kw * stays.hours / eta_out * ~arrives_low

    def later(values: Floats) -> Floats:
        return stays.per_vehicle(values)[stays.vehicle] - stays.running_sum(values)

    # Time to spare counts only the steps in which the fleet means to charge, and what lies beyond the horizon.
    spare_kwh = later(terms.gain_max_kwh * (wanted_kwh[stays.step] > SOLVER_NOISE))
    spare_kwh += ((stays.sessions.departure - stays.timeline.end).clip(0) / HOUR * gain_kw)[stays.vehicle]
    feed_in_kwh = _feeding_in(terms, -wanted_kwh / eta_out, loss_max, spare_kwh)
    due_kwh = request_kwh[stays.vehicle] + later(feed_in_kwh)
    waiting_pay = terms.compensation.saved_per_kwh - np.roll(terms.compensation.saved_per_kwh, -1)

    change_kwh, gained_kwh = np.zeros(len(spare_kwh)), np.zeros(len(request_kwh))
    for slots, kwh in zip(stays.by_step, wanted_kwh, strict=False):
        vehicles = stays.vehicle[slots]
        most_kwh = np.clip(highest_kwh[slots] - gained_kwh[vehicles], -loss_max[slots], terms.gain_max_kwh[slots])
        least_kwh = np.clip(lowest_kwh[slots] - gained_kwh[vehicles], -loss_max[slots], most_kwh)
        step_kwh = np.clip(0.0, least_kwh, most_kwh)
        lacking_kwh = due_kwh[slots] - gained_kwh[vehicles]
        unassigned_kwh = kwh - step_kwh @ np.where(step_kwh > 0, 1 / eta_in, eta_out)
        laxity_hours = (spare_kwh[slots] - lacking_kwh) / gain_kw[vehicles]
        order = np.argsort(laxity_hours if fleet.compensation_price is None else -waiting_pay[slots], kind="stable")
        # Nobody goes past what is due while another is short of it. Past it, those who stay longest go first.
        longest_stay_first = np.argsort(-stays.sessions.departure[vehicles], kind="stable")
        if unassigned_kwh >= 0:
            tiers = ((np.clip(lacking_kwh, step_kwh, most_kwh), order), (most_kwh, longest_stay_first))
            unassigned_kwh = unassigned_kwh * eta_in
        else:
            tiers = ((np.clip(lacking_kwh, least_kwh, step_kwh), longest_stay_first[::-1]), (least_kwh, order[::-1]))
            unassigned_kwh = unassigned_kwh / eta_out
        for limit, turn in tiers:
            assigned_kwh = np.sign(unassigned_kwh) * _take(np.abs(limit - step_kwh)[turn], abs(unassigned_kwh))
            step_kwh[turn] += assigned_kwh
            unassigned_kwh -= assigned_kwh.sum()
        change_kwh[slots] = step_kwh
        gained_kwh[vehicles] += step_kwh
    return change_kwh


def _feeding_in(terms: VehicleTerms, loss_kwh: Floats, loss_max: Floats, spare_kwh: Floats) -> Floats:
    """Per slot: the feed-in that a vehicle will have no time to charge back afterwards, and so must charge before."""
    by_step, feed_in_kwh = terms.stays.by_step, np.zeros(len(spare_kwh))
    room_kwh = terms.ceiling_kwh - terms.request_kwh
    for step in np.flatnonzero(loss_kwh[: len(by_step)] > 0)[::-1]:
        slots = by_step[step]
        vehicles = terms.stays.vehicle[slots]
        able_kwh = np.minimum(loss_max[slots], room_kwh[vehicles]) * (spare_kwh[slots] < SOLVER_NOISE)
        feed_in_kwh[slots] = able_kwh * min(loss_kwh[step] / max(able_kwh.sum(), TINY_DIVISOR), 1)
        room_kwh[vehicles] -= feed_in_kwh[slots]
    return feed_in_kwh


def _take(room: Floats, total: float) -> Floats:
    """Fill each `room` in turn until `total` is used up."""
    return np.diff(np.minimum(np.cumsum(room), total), prepend=0)
