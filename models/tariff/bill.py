"""What a schedule costs, by component. Plans, replays and settlements are all billed here."""

from collections import defaultdict

import numpy as np

from ..assets.fleet.terms import VehicleTerms
from ..core.arrays import Floats
from ..core.days import Day
from ..core.problem import Problem
from ..core.schedule import Schedule
from ..core.schema.asset import Fleet, Generator


def bill(problem: Problem, day: Day, schedule: Schedule, imbalance_price: Floats | None = None) -> dict[str, float]:
    """Costs are positive and earnings negative. With `imbalance_price`, it replaces the premiums on the position."""
    site, known, dt, power = problem.site, problem.known, schedule.timeline.hours, schedule.power_kw
    items: dict[str, float] = defaultdict(float)

    def pay(item: str, price: Floats | float, kw: Floats) -> None:
        items[item] += float(np.sum(price * kw * dt))

    bought, sold = np.maximum(power["grid"], 0), np.maximum(-power["grid"], 0)
    pay("import", known["grid.import_price"], bought)
    pay("export", -known["grid.export_price"], sold)
    if site.grid.peak_price_per_kw:
        items["peak"] = site.grid.peak_price_per_kw * _peak_rise_kw(problem, bought)
    if (terms := site.grid.imbalance) and "grid.position_kw" in schedule.commitments:
        excess = np.nan_to_num(power["grid"] - schedule.commitments["grid.position_kw"])
        price = known["grid.import_price"]
        if imbalance_price is None:
            pay("imbalance", np.abs(price) * np.where(excess > 0, terms.short_premium, -terms.long_discount), excess)
        else:
            pay("imbalance", imbalance_price - price, excess)

    for source in site.renewables:
        if source.curtail_cost_per_kwh:
            pay("curtailment", source.curtail_cost_per_kwh, day.power_kw[source.name] + power[source.name])
    for battery in site.batteries:
        kw = power[battery.name]
        pay(
            "wear",
            battery.wear_per_kwh,
            np.where(kw > 0, kw * battery.charge_efficiency, -kw / battery.discharge_efficiency),
        )
    for load in site.shiftable_loads:
        pay("load shifting", load.shift_cost_per_kwh, np.abs(power[load.name] - known[f"{load.name}.preferred_kw"]))
    parts = [generator_costs(problem, schedule, unit) for unit in site.generators]
    for costs in parts + [fleet_costs(problem, schedule, fleet) for fleet in site.fleets]:
        for item, amount in costs.items():
            items[item] += amount
    return dict(items)


def generator_costs(problem: Problem, schedule: Schedule, unit: Generator) -> dict[str, float]:
    """On the true fuel curve."""
    dt, output, on = schedule.timeline.hours, -schedule.power_kw[unit.name], schedule.commitments[f"{unit.name}.on"]
    planned = schedule.commitments.get(f"{unit.name}.planned_kw", output)
    planned = np.where(np.isnan(planned), output, planned)
    change = np.diff(on, prepend=float(problem.start.generators[unit.name].on))
    costs = {
        "fuel": dt
        @ (unit.cost_per_hour * on + unit.cost_per_kwh * planned + unit.quadratic_cost_per_kw2h * planned**2),
        "starts and stops": unit.start_cost * np.sum(change > 0) + unit.stop_cost * np.sum(change < 0),
    }
    if unit.regulation:
        costs["regulation"] = dt @ (np.where(output > planned, *unit.regulation) * np.abs(output - planned))
    return {item: float(amount) for item, amount in costs.items()}


def fleet_costs(problem: Problem, schedule: Schedule, fleet: Fleet) -> dict[str, float]:
    charging, dt, kw = schedule.vehicles[fleet.name], schedule.timeline.hours, schedule.power_kw[fleet.name]

    def known(key: str) -> Floats:
        return problem.known[f"{fleet.name}.{key}"]

    costs = {}
    if fleet.sell_price_per_kwh is not None:
        costs["charging sold"] = -dt @ (known("sell_price_per_kwh") * kw)
    if fleet.discharge_kw:
        costs["discharge fees"] = (known("discharge_fee_per_kwh") * dt)[charging.step] @ np.maximum(
            -charging.power_kw, 0
        )
    if f"{fleet.name}.planned_kw" in schedule.commitments:
        off_plan = np.nan_to_num(np.abs(kw - schedule.commitments[f"{fleet.name}.planned_kw"]))
        costs["vehicle shifts"] = dt @ (known("shift_fee_per_kwh") / 2 * off_plan)
    if fleet.compensation_price is not None:
        terms = VehicleTerms.of(problem, fleet, charging.sessions)
        most, less_per_kwh = terms.compensation
        steps = len(schedule.timeline)
        slot = np.searchsorted(terms.stays.vehicle * steps + terms.stays.step, charging.vehicle * steps + charging.step)
        gained = charging.gained_kwh(schedule.timeline, fleet)
        costs["compensation"] = most.sum() - less_per_kwh[slot] @ gained
    return {item: float(amount) for item, amount in costs.items()}


def _peak_rise_kw(problem: Problem, bought: Floats) -> float:
    month = problem.timeline.month_index
    peaks = [bought[month == number].max() for number in range(month[-1] + 1)]
    return float(max(peaks[0] - problem.start.peak_kw, 0) + sum(peaks[1:]))
