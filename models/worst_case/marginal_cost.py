"""How cheap and how dear a kWh can be at a site. The big-M of the worst-case search, and which modes can bind."""

import numpy as np

from ..arrays import Flags, Floats
from ..assets.grid import both_ways_could_pay
from ..problem import Problem


def marginal_cost_range(problem: Problem) -> tuple[Floats, Floats]:
    """Bounds on what one more kWh of load costs in each step, while no promise is being broken.

    That kWh is in the end bought, made or turned away somewhere. On its way it may pay every fee, pass twice
    through every store, and drag along the neighbouring steps that a ramp limit ties to it.
    """
    site, known = problem.site, problem.known
    fees = 2 * sum(battery.wear_per_kwh for battery in site.batteries)
    fees += 2 * sum(load.shift_cost_per_kwh for load in site.shiftable_loads)
    for fleet in site.fleets:
        keys = ("discharge_fee_per_kwh", "shift_fee_per_kwh", "compensation_price")
        fees += 2 * sum(known[f"{fleet.name}.{key}"].max() for key in keys if f"{fleet.name}.{key}" in known)
    kept = np.prod([store.charge_efficiency * store.discharge_efficiency for store in site.batteries]) * np.prod(
        [fleet.charge_efficiency * fleet.discharge_efficiency for fleet in site.fleets if fleet.discharge_kw]
    )
    peak = site.grid.peak_price_per_kw / problem.timeline.hours
    low = np.full(len(peak), (min(_lowest_price(problem).min(), 0.0) - fees) / kept**2)
    high = (problem.price_scale + fees + peak) / kept**2
    dragged = 2 * _longest_ramp(problem) * (high - low)
    return low - dragged, high + dragged


def has_ramps(problem: Problem) -> bool:
    return _longest_ramp(problem) > 0


def modes_that_can_bind(problem: Problem) -> dict[str, Flags]:
    """Steps in which a flow in both directions at once would pay, so that a linear dispatch needs them locked."""
    steps = {"grid": both_ways_could_pay(problem)}
    for battery in problem.site.batteries:
        burnt = 1 / battery.charge_efficiency - battery.discharge_efficiency  # per kWh through the cells
        steps[battery.name] = -_lowest_price(problem) * burnt > 2 * battery.wear_per_kwh + 1e-12
    return steps


def _lowest_price(problem: Problem) -> Floats:
    """Per step: the least that taking one more kWh from the grid, a source or a generator can cost."""
    site, known = problem.site, problem.known
    discount = site.grid.imbalance.long_discount * np.abs(known["grid.import_price"]) if site.grid.imbalance else 0.0
    prices = [np.zeros(len(problem.timeline))]
    for way in ("import", "export"):
        prices.append((known[f"grid.{way}_limit_kw"] > 0) * (known[f"grid.{way}_price"] - discount))
    prices += [
        -source.curtail_cost_per_kwh * (problem.forecast.power_kw[source.name] > 0) for source in site.renewables
    ]
    prices += [prices[0] - unit.regulation[1] for unit in site.generators if unit.regulation]
    prices += [known[f"{fleet.name}.sell_price_per_kwh"] for fleet in site.fleets if fleet.may_decline]
    return np.asarray(np.min(prices, axis=0))


def _longest_ramp(problem: Problem) -> int:
    """The most steps that a ramp limit can tie together; 0 if none can bind."""
    site, hours = problem.site, problem.site.step_minutes / 60
    ramps = [(problem.known["grid.import_limit_kw"].max(), site.grid.import_ramp_kw_per_hour)]
    for unit in site.generators:
        ramps += [(unit.max_kw - unit.min_kw, rate) for rate in (unit.ramp_up_kw_per_hour, unit.ramp_down_kw_per_hour)]
    steps = [int(np.ceil(span / (rate * hours) - 1e-9)) - 1 for span, rate in ramps if rate]
    return min(max([0, *steps]), len(problem.timeline))
