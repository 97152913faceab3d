"""Vehicles written out one by one, with variables only while each is plugged in (Wang 2022, eqs. 1-3).

gained(t) = gained(t−1) + Δt (η_in × charge − discharge / η_out),   gained at departure + shortfall = request
charge is zero or at least the charger's minimum; a vehicle never charges and discharges at once,
and discharges only while it stays above its threshold
"""

import numpy as np

from ...program.expression import Expr
from ..stage import RESERVE, SHORTFALL, UNSERVED, SecondStage
from .keys import Fleet
from .terms import VehicleTerms

_FAIR_PIECES = 10


def minimum_switch(fleet: Fleet) -> str:
    return f"{fleet.name}.minimum"


def one_way_switch(fleet: Fleet) -> str:
    return f"{fleet.name}.one_way"


def threshold_switch(fleet: Fleet) -> str:
    return f"{fleet.name}.threshold"


def add_vehicles(stage: SecondStage, terms: VehicleTerms) -> tuple[Expr, Expr]:
    """Returns the charge and the discharge in each slot."""
    program, stays, fleet = stage.program, terms.stays, terms.stays.fleet
    count, dt = len(stays.sessions), stays.hours
    charge = (
        _catching_up(stage, terms) if stage.detail.catching_up else program.variables(len(dt), 0, terms.charge_max_kw)
    )
    discharge, gain = Expr.of(np.zeros(len(dt))), dt * fleet.charge_efficiency * charge
    delivered = gain.sum_by(stays.vehicle, count)
    if terms.discharge_max_kw.any():
        discharge, delivered = _discharge(stage, terms, charge)
        gain -= dt / fleet.discharge_efficiency * discharge

    short = program.variables(count, upper=np.maximum(terms.need_kwh, 0))
    program.between(terms.need_kwh, delivered + short, terms.request_kwh)
    # One that is past its target was charged on the promise of giving that back.
    past = np.flatnonzero((stays.sessions.energy_kwh < 0) & (stays.sessions.departure <= stays.timeline.end))
    if len(past):
        kept = program.variables(len(past))
        program.at_most(delivered[past] - kept, stays.sessions.energy_kwh[past])
        stage.penalise(RESERVE, kept, excess=True)
    if not fleet.may_decline:
        stage.penalise(SHORTFALL, short)
        if stage.detail.fair:
            _share_evenly(stage, terms, short)

    if terms.lateness.any():
        stage.penalise(RESERVE, terms.lateness * dt * (charge - stays.at_once_kw))
    if fleet.compensation_price is not None:
        most, less_per_kwh = terms.compensation
        stage.costs += [Expr.of(most), -less_per_kwh * gain]
    if fleet.min_charge_kw and stage.detail.minimum:
        slots = stage.exact(stays.step) & (terms.charge_min_kw > 0)
        lowest = terms.charge_min_kw[slots]
        charging, below_minimum = (charge[slots], terms.charge_max_kw[slots]), (lowest - charge[slots], lowest)
        stage.either(minimum_switch(fleet), stays.step[slots], charging, below_minimum)
    stage.avoid(dt * np.cumsum(stage.hours)[stays.step] * charge)  # early is safer, since drivers leave early
    return charge, discharge


def _catching_up(stage: SecondStage, terms: VehicleTerms) -> Expr:
    """The charge in each slot. A rated session may fall behind charging at once and make that up, but never lead it."""
    stays = terms.stays
    plugged_kw, rated = stays.rating_kw[stays.vehicle] * stays.share, terms.rated[stays.vehicle]
    charge = stage.program.variables(len(rated), upper=np.where(rated, plugged_kw, terms.charge_max_kw))
    tapering = np.flatnonzero(rated & (stays.sessions.taper_kwh > 0)[stays.vehicle])
    if len(tapering):
        behind_kwh = stage.program.variables(len(tapering))
        before_kwh = behind_kwh.previous(0.0) * ~stays.is_first[tapering]
        stage.program.equal(behind_kwh, before_kwh + (stays.hours * (stays.at_once_kw - charge))[tapering])
    return charge


def _discharge(stage: SecondStage, terms: VehicleTerms, charge: Expr) -> tuple[Expr, Expr]:
    """Returns the discharge in each slot, and what each vehicle has gained when it leaves."""
    program, stays, fleet = stage.program, terms.stays, terms.stays.fleet
    two_way = (stays.per_vehicle(terms.discharge_max_kw) > 0)[stays.vehicle]
    slots, own, dt = np.flatnonzero(two_way), stays.vehicle[two_way], stays.hours[two_way]
    into, into_max, out_max = charge[slots], terms.charge_max_kw[slots], terms.discharge_max_kw[slots]
    threshold = terms.threshold_kwh[own]

    out = program.variables(len(slots), upper=out_max)
    program.seldom = np.append(program.seldom, out.column)
    gained = program.variables(len(slots), np.minimum(threshold, 0), terms.ceiling_kwh[own])
    before = gained.previous(0.0) * ~stays.is_first[slots]
    program.equal(gained, before + dt * (fleet.charge_efficiency * into - out / fleet.discharge_efficiency))
    stage.costs.append(terms.by_slot(terms.series.discharge_fee_per_kwh)[slots] * dt * out)
    stage.avoid(2 * stage.hours.sum() * dt * out)

    step = stays.step[slots]
    exact = stage.exact(step) & (out_max > 0)
    if fleet.charge_efficiency * fleet.discharge_efficiency < 1 or fleet.min_charge_kw:
        stage.either(one_way_switch(fleet), step[exact], (out[exact], out_max[exact]), (into[exact], into_max[exact]))
    low = exact & (threshold > 0)
    feeding_in, below_threshold = (out[low], out_max[low]), ((threshold - gained)[low], threshold[low])
    stage.either(threshold_switch(fleet), step[low], feeding_in, below_threshold, preference=np.inf)

    count = len(stays.sessions)
    one_way_gain = (stays.hours * fleet.charge_efficiency * ~two_way * charge).sum_by(stays.vehicle, count)
    return out.sum_by(slots, len(charge)), one_way_gain + (gained * stays.is_last[slots]).sum_by(own, count)


def _share_evenly(stage: SecondStage, terms: VehicleTerms, short: Expr) -> None:
    """Make each further tenth of a request, and the worst share of all, a little dearer to miss."""
    program, need = stage.program, np.maximum(terms.need_kwh, 0)
    vehicle, piece = np.divmod(np.arange(len(need) * _FAIR_PIECES), _FAIR_PIECES)
    pieces = program.variables(len(vehicle), upper=need[vehicle] / _FAIR_PIECES)
    program.equal(pieces.sum_by(vehicle, len(need)), short)
    worst = program.variables(1)
    program.at_most(short, need * worst)
    room = (UNSERVED - SHORTFALL) / 2  # so that shedding load stays dearer
    stage.penalise(room, piece / _FAIR_PIECES * pieces)
    stage.penalise(room / _FAIR_PIECES, float(need.mean()) * worst)
