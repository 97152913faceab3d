"""What the proofs of a worst case need to know of a fleet."""

from collections.abc import Mapping

import numpy as np

from ...core.arrays import Flags, Floats
from ...core.commitments import moved
from ...core.tolerances import ROUNDING
from ..answers import ProofBounds
from ..questions import SpareRoom
from .keys import FleetSeries
from .terms import VehicleTerms
from .vehicles import minimum_switch, one_way_switch, threshold_switch


def fleet_bounds(terms: VehicleTerms, commitments: Mapping[str, Floats], *, priced: bool) -> ProofBounds:
    problem, stays, fleet, series = terms.problem, terms.stays, terms.stays.fleet, terms.series
    moved_kw = problem.commitment(moved(fleet.name), commitments, 0.0)
    down_kw, up_kw = problem.band_kw(fleet.name)
    discharge_kw = stays.per_step(terms.discharge_max_kw)
    rated_kw = stays.per_step(stays.at_once_kw * terms.rated[stays.vehicle]) * (
        not (fleet.may_decline or terms.is_wired)
    )
    fees = series.discharge_fee_per_kwh, series.shift_fee_per_kwh, series.compensation_price
    return ProofBounds(
        least_kw=moved_kw - down_kw - discharge_kw,
        most_kw=moved_kw + up_kw + stays.per_step(terms.charge_max_kw),
        turned_up_kw=moved_kw - down_kw + rated_kw,
        firm_kw=moved_kw - down_kw,
        free_kw=0.0 if fleet.min_charge_kw or fleet.limit_kw is not None else rated_kw,
        discharge_kw=discharge_kw,
        can_keep_energy=_feeds_in_less_for_free(terms, priced),
        fees_per_kwh=2 * sum(float(fee.max()) for fee in fees if fee is not None),
        pays_for_less=fleet.shift_fee_per_kwh is not None,
        kept_share=fleet.charge_efficiency * fleet.discharge_efficiency if fleet.discharge_kw else 1.0,
        lowest_price=series.sell_price_per_kwh if fleet.may_decline and series.sell_price_per_kwh is not None else 0.0,
    )


def vehicle_switches_that_may_bind(terms: VehicleTerms, room: SpareRoom) -> dict[str, Flags]:
    """By switch: the steps in which it may bind.

    Nothing rules that out for a charger's minimum, or for a vehicle that arrives below its threshold for feeding in.
    """
    stays, fleet = terms.stays, terms.stays.fleet
    arrives_low = (terms.threshold_kwh > 0)[stays.vehicle]
    return {
        one_way_switch(fleet): _may_burn_energy(terms, room),
        minimum_switch(fleet): stays.per_step(terms.charge_min_kw) > 0,
        threshold_switch(fleet): stays.per_step(terms.discharge_max_kw * arrives_low) > 0,
    }


def _may_burn_energy(terms: VehicleTerms, room: SpareRoom) -> Flags:
    """The steps in which it could pay a vehicle to charge and discharge at once, and so waste energy."""
    fleet, stays, series = terms.stays.fleet, terms.stays, terms.series
    two_way = stays.per_step(terms.discharge_max_kw * terms.charge_max_kw) > 0
    if fleet.min_charge_kw or not two_way.any():  # netting could leave a charge below the minimum
        return two_way
    burnt_kwh = 1 / fleet.charge_efficiency - fleet.discharge_efficiency
    if burnt_kwh <= 0 or room.is_free:
        return np.zeros(len(two_way), dtype=bool)
    earned = _income_and_fee_per_kwh(series) - room.lowest_price
    pays = room.priced & (earned * burnt_kwh > series.discharge_fee_per_kwh * fleet.discharge_efficiency + ROUNDING)
    limited = stays.per_step(terms.discharge_max_kw) > (np.inf if series.limit_kw is None else series.limit_kw)
    return np.asarray(two_way & (pays | limited | ~room.at_once))


def _feeds_in_less_for_free(terms: VehicleTerms, priced: bool) -> bool:
    """Whether the vehicles can always feed in a little less at no cost."""
    if not terms.discharge_max_kw.any():
        return True
    owes_energy = np.any(terms.stays.sessions.energy_kwh < 0)
    changes_the_bill = priced and np.any(_income_and_fee_per_kwh(terms.series))
    return not (terms.stays.fleet.min_charge_kw or owes_energy or changes_the_bill)


def _income_and_fee_per_kwh(series: FleetSeries) -> Floats:
    """The most that a kWh more or less of a fleet's power changes its income and its shift fee."""
    sold, shifted = (0.0 if price is None else price for price in (series.sell_price_per_kwh, series.shift_fee_per_kwh))
    return np.asarray(np.abs(sold) + shifted / 2)
