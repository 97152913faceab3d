"""Control without a solver: the safe rule that answers when one fails, and the site as it would run uncontrolled."""

import numpy as np

from ..assets.fleet.terms import VehicleTerms
from ..assets.generator.equations import held_state
from ..core.problem import Problem
from ..core.schedule import Schedule
from ..core.schema.asset import ShiftableLoad
from ..network.balance import Step, battery_range_kw, generator_range_kw, grid_range_kw


def safe_rule(rest: Problem) -> Schedule:
    """The first step: charge at once, least slack first within the limits, and keep batteries at their reserve."""
    step = _at_once(rest, helped=True)
    problem, hours = step.problem, float(step.problem.timeline.hours[0])
    for battery in problem.site.batteries:
        stored = problem.start.stored_kwh[battery.name]
        wanted = min(max(stored, battery.final_kwh), battery.soc_max * battery.capacity_kwh) - stored
        kw = wanted / hours * (1 / battery.charge_efficiency if wanted > 0 else battery.discharge_efficiency)
        if battery.soc_final is None and problem.site.grid.peak_price_per_kw:
            to_floor_kw = (battery.soc_min * battery.capacity_kwh - stored) / hours / battery.charge_efficiency
            kw = min(kw, max(problem.start.peak_kw - step.total_kw, to_floor_kw, 0.0))
        step.power_kw[battery.name] = kw
    return step.balanced()


def uncontrolled(rest: Problem) -> Schedule:
    """The first step: charge at once, with idle batteries and the connection shared evenly when it binds."""
    return _at_once(rest, helped=False).balanced(use_batteries=False, evenly=True)


def _at_once(rest: Problem, *, helped: bool) -> Step:
    problem = rest.first_step
    site, day = problem.site, problem.forecast
    terms = {fleet.name: VehicleTerms.of(problem, fleet, day.sessions[fleet.name]) for fleet in site.fleets}
    vehicles = {name: np.minimum(own.stays.at_once_kw, own.charge_max_kw) for name, own in terms.items()}
    power = {load.name: float(day.power_kw[load.name][0]) for load in site.loads}
    power |= {source.name: -float(day.power_kw[source.name][0]) for source in site.renewables}
    power |= {load.name: _preferred_kw(rest, load) for load in site.shiftable_loads}
    demand = sum(power.values()) + sum(kw.sum() for kw in vehicles.values())
    power |= dict.fromkeys((asset.name for asset in (*site.batteries, *site.generators)), 0.0)
    return Step(problem, power, terms, vehicles, _running(problem, float(demand), helped))


def _preferred_kw(rest: Problem, load: ShiftableLoad) -> float:
    """Its preferred power, changed only as far as it takes for the day's energy to come out right."""
    low, preferred, high = (rest.known[f"{load.name}.{key}"] for key in ("min_kw", "preferred_kw", "max_kw"))
    hours = rest.timeline.hours * (rest.timeline.day_index == 0)
    left = preferred @ hours + rest.start.owed_kwh.get(load.name, 0.0)
    fitting = np.clip(preferred[0], (left - high[1:] @ hours[1:]) / hours[0], (left - low[1:] @ hours[1:]) / hours[0])
    return float(np.clip(fitting, low[0], high[0]))


def _running(problem: Problem, net_demand_kw: float, helped: bool) -> dict[str, bool]:
    """Start generators, cheapest first, while the connection falls short and their minimum has a taker."""
    site, (low, high) = problem.site, grid_range_kw(problem)
    sources = sum(problem.forecast.power_kw[source.name][0] for source in site.renewables)
    stores = sum(battery_range_kw(problem, battery)[1] for battery in site.batteries) if helped else 0.0
    lacking, takers = net_demand_kw - high, net_demand_kw + sources + stores - low
    held = {unit.name: held_state(problem, unit)[0] for unit in site.generators}
    on = {}
    for unit in sorted(site.generators, key=lambda unit: (np.isnan(held[unit.name]), unit.cost_per_kwh)):
        most, least = generator_range_kw(problem, unit, True)
        on[unit.name] = bool(lacking > 1e-6 and -least <= takers if np.isnan(held[unit.name]) else held[unit.name])
        lacking, takers = lacking + most * on[unit.name], takers + least * on[unit.name]
    return on
