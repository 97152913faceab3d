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
"""The pieces into which a request is cut to share a shortfall. More share it more evenly, with more variables."""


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
    discharge = Expr.of(np.zeros(len(dt)))
    gain = dt * fleet.charge_efficiency * charge
    delivered = gain.sum_by(stays.vehicle, count)
    if terms.discharge_max_kw.any():
        discharge, delivered = _discharge(stage, terms, charge)
        gain -= dt / fleet.discharge_efficiency * discharge

    short = program.variables(count, upper=np.maximum(terms.need_kwh, 0))
    program.between(terms.need_kwh, delivered + short, terms.request_kwh)
    # One that is past its target was charged on the promise of giving that back.
    past_target = np.flatnonzero((stays.sessions.energy_kwh < 0) & (stays.sessions.departure <= stays.timeline.end))
    if len(past_target):
        kept_kwh = program.variables(len(past_target))
        program.at_most(delivered[past_target] - kept_kwh, stays.sessions.energy_kwh[past_target])
        stage.penalise(RESERVE, kept_kwh, excess=True)
    if not fleet.may_decline:
        stage.penalise(SHORTFALL, short)
        if stage.detail.fair:
            _share_evenly(stage, terms, short)

    if terms.lateness.any():
        stage.penalise(RESERVE, terms.lateness * dt * (charge - stays.at_once_kw))
    if fleet.compensation_price is not None:
        pay = terms.compensation
        stage.costs += [Expr.of(pay.if_never_charged), -pay.saved_per_kwh * gain]
    add_minimum(stage, terms, charge, minimum_switch(fleet))
    stage.avoid(dt * np.cumsum(stage.hours)[stays.step] * charge)  # early is safer, since drivers leave early
    return charge, discharge


def add_minimum(stage: SecondStage, terms: VehicleTerms, charge: Expr, switch: str) -> None:
    """In each slot, the charge is zero or at least the charger's minimum."""
    if terms.stays.fleet.min_charge_kw:
        slots = stage.exact(terms.stays.step) & (terms.charge_min_kw > 0)
        minimum_kw = terms.charge_min_kw[slots]
        charging = (charge[slots], terms.charge_max_kw[slots])
        below_minimum = (minimum_kw - charge[slots], minimum_kw)
        stage.either(switch, terms.stays.step[slots], charging, below_minimum)


def _catching_up(stage: SecondStage, terms: VehicleTerms) -> Expr:
    """The charge in each slot. A rated session may fall behind charging at once and make that up, but never lead it."""
    stays = terms.stays
    plugged_kw = stays.rating_kw[stays.vehicle] * stays.share
    rated = terms.rated[stays.vehicle]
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
    slots = np.flatnonzero(two_way)
    vehicle, dt = stays.vehicle[two_way], stays.hours[two_way]
    charge_kw = charge[slots]
    charge_max_kw, discharge_max_kw = terms.charge_max_kw[slots], terms.discharge_max_kw[slots]
    threshold_kwh = terms.threshold_kwh[vehicle]

    discharge_kw = program.variables(len(slots), upper=discharge_max_kw)
    program.seldom = np.append(program.seldom, discharge_kw.column)
    gained = program.variables(len(slots), np.minimum(threshold_kwh, 0), terms.ceiling_kwh[vehicle])
    before = gained.previous(0.0) * ~stays.is_first[slots]
    program.equal(
        gained, before + dt * (fleet.charge_efficiency * charge_kw - discharge_kw / fleet.discharge_efficiency)
    )
    stage.costs.append(terms.by_slot(terms.series.discharge_fee_per_kwh)[slots] * dt * discharge_kw)
    stage.avoid(2 * stage.hours.sum() * dt * discharge_kw)

    step = stays.step[slots]
    exact = stage.exact(step) & (discharge_max_kw > 0)
    if fleet.charge_efficiency * fleet.discharge_efficiency < 1 or fleet.min_charge_kw:
        stage.either(
            one_way_switch(fleet),
            step[exact],
            (discharge_kw[exact], discharge_max_kw[exact]),
            (charge_kw[exact], charge_max_kw[exact]),
        )
    arrives_low = exact & (threshold_kwh > 0)
    feeding_in = (discharge_kw[arrives_low], discharge_max_kw[arrives_low])
    below_threshold = ((threshold_kwh - gained)[arrives_low], threshold_kwh[arrives_low])
    stage.either(threshold_switch(fleet), step[arrives_low], feeding_in, below_threshold, preference=np.inf)

    count = len(stays.sessions)
    one_way_gain = (stays.hours * fleet.charge_efficiency * ~two_way * charge).sum_by(stays.vehicle, count)
    two_way_gain = (gained * stays.is_last[slots]).sum_by(vehicle, count)
    return discharge_kw.sum_by(slots, len(charge)), one_way_gain + two_way_gain


def _share_evenly(stage: SecondStage, terms: VehicleTerms, short: Expr) -> None:
    """Make each further tenth of a request, and the worst share of all, a little dearer to miss."""
    program, need_kwh = stage.program, np.maximum(terms.need_kwh, 0)
    vehicle, piece = np.divmod(np.arange(len(need_kwh) * _FAIR_PIECES), _FAIR_PIECES)
    pieces = program.variables(len(vehicle), upper=need_kwh[vehicle] / _FAIR_PIECES)
    program.equal(pieces.sum_by(vehicle, len(need_kwh)), short)
    worst_share = program.variables(1)
    program.at_most(short, need_kwh * worst_share)
    penalty_room = (UNSERVED - SHORTFALL) / 2  # so that shedding load stays dearer
    stage.penalise(penalty_room, piece / _FAIR_PIECES * pieces)
    stage.penalise(penalty_room / _FAIR_PIECES, float(need_kwh.mean()) * worst_share)
