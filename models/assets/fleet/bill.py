"""What a fleet's schedule costs and earns."""

import numpy as np

from ...core.commitments import planned_key
from ...core.problem import Problem
from ...core.schedule import Schedule
from .keys import Fleet, FleetSeries
from .terms import VehicleTerms


def fleet_costs(problem: Problem, schedule: Schedule, fleet: Fleet) -> dict[str, float]:
    hours = schedule.timeline.hours
    charging, kw = schedule.vehicles[fleet.name], schedule.power_kw[fleet.name]
    series = problem.known.of(fleet.name, FleetSeries)
    costs = {}
    if series.sell_price_per_kwh is not None:
        costs["charging sold"] = -hours @ (series.sell_price_per_kwh * kw)
    if fleet.discharge_kw:
        fed_in_kw = np.maximum(-charging.power_kw, 0)
        costs["discharge fees"] = (series.discharge_fee_per_kwh * hours)[charging.step] @ fed_in_kw
    planned_kw = schedule.commitments.get(planned_key(fleet.name))
    if planned_kw is not None and series.shift_fee_per_kwh is not None:
        costs["vehicle shifts"] = hours @ (series.shift_fee_per_kwh / 2 * np.nan_to_num(np.abs(kw - planned_kw)))
    if fleet.compensation_price is not None:
        terms = VehicleTerms.of(problem, fleet, charging.sessions)
        pay = terms.compensation
        steps = len(schedule.timeline)
        slot = np.searchsorted(terms.stays.vehicle * steps + terms.stays.step, charging.vehicle * steps + charging.step)
        gained_kwh = charging.gained_kwh(schedule.timeline, fleet)
        costs["compensation"] = pay.if_never_charged.sum() - pay.saved_per_kwh[slot] @ gained_kwh
    return {item: float(amount) for item, amount in costs.items()}
