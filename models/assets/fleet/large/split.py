"""Splits a fleet's power over its vehicles, greedily. Each vehicle's schedule is valid; their sum may miss a little."""

import numpy as np

from ....core.arrays import Floats, Ints
from ....core.timeline import HOUR
from ..terms import VehicleTerms


def aimed_at(terms: VehicleTerms, power_kw: Floats) -> Floats:
    """The energy gained in each slot. Whoever has least time to spare, or is dearest to keep waiting, goes first."""
    stays, fleet, request = terms.stays, terms.stays.fleet, terms.request_kwh
    eta_in, eta_out, rate = (
        fleet.charge_efficiency,
        fleet.discharge_efficiency,
        stays.rating_kw * fleet.charge_efficiency,
    )
    wanted_kwh, low = power_kw * stays.timeline.hours, (terms.threshold_kwh > 0)[stays.vehicle]
    lowest, highest = terms.envelope()
    highest = np.where(low, np.minimum(highest, request[stays.vehicle]), highest)
    loss_max = terms.discharge_max_kw * stays.hours / eta_out * ~low
    by_step = np.split(np.argsort(stays.step, kind="stable"), np.cumsum(np.bincount(stays.step))[:-1])

    def later(values: Floats) -> Floats:
        return stays.per_vehicle(values)[stays.vehicle] - stays.running_sum(values)

    # Time to spare counts only the steps in which the fleet means to charge, and what lies beyond the horizon.
    spare = later(terms.gain_max_kwh * (wanted_kwh[stays.step] > 1e-6))
    spare += ((stays.sessions.departure - stays.timeline.end).clip(0) / HOUR * rate)[stays.vehicle]
    meant = _feeding_in(terms, by_step, -wanted_kwh / eta_out, loss_max, spare)
    due = request[stays.vehicle] + later(meant)
    pay = terms.compensation[1] - np.roll(terms.compensation[1], -1)

    change, gained = np.zeros(len(spare)), np.zeros(len(request))
    for slots, kwh in zip(by_step, wanted_kwh, strict=False):
        own = stays.vehicle[slots]
        most = np.clip(highest[slots] - gained[own], -loss_max[slots], terms.gain_max_kwh[slots])
        least = np.clip(lowest[slots] - gained[own], -loss_max[slots], most)
        now, lacking = np.clip(0.0, least, most), due[slots] - gained[own]
        left = kwh - now @ np.where(now > 0, 1 / eta_in, eta_out)
        laxity = (spare[slots] - lacking) / rate[own]
        order = np.argsort(laxity if fleet.compensation_price is None else -pay[slots], kind="stable")
        # Nobody goes past what is due while another is short of it. Past it, those who stay longest go first.
        staying = np.argsort(-stays.sessions.departure[own], kind="stable")
        if left >= 0:
            tiers, left = ((np.clip(lacking, now, most), order), (most, staying)), left * eta_in
        else:
            tiers, left = ((np.clip(lacking, least, now), staying[::-1]), (least, order[::-1])), left / eta_out
        for limit, turn in tiers:
            moved = np.sign(left) * _take(np.abs(limit - now)[turn], abs(left))
            now[turn] += moved
            left -= moved.sum()
        change[slots] = now
        gained[own] += now
    return change


def _feeding_in(terms: VehicleTerms, by_step: list[Ints], loss_kwh: Floats, loss_max: Floats, spare: Floats) -> Floats:
    """Per slot: who is meant to feed in when there is no time left to win it back, so that they can stock up."""
    meant, room = np.zeros(len(spare)), terms.ceiling_kwh - terms.request_kwh
    for step in np.flatnonzero(loss_kwh[: len(by_step)] > 0)[::-1]:
        slots = by_step[step]
        own = terms.stays.vehicle[slots]
        able = np.minimum(loss_max[slots], room[own]) * (spare[slots] < 1e-6)
        meant[slots] = able * min(loss_kwh[step] / max(able.sum(), 1e-9), 1)
        room[own] -= meant[slots]
    return meant


def _take(room: Floats, total: float) -> Floats:
    return np.diff(np.minimum(np.cumsum(room), total), prepend=0)
