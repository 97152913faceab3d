"""Fleets written out vehicle by vehicle: as one LP, and with the binaries of Wang 2023, eqs. 1-15."""

import math
import time

import instances
import numpy as np
from baseline_program import Sparse
from stopwatch import Facts, answer, timed

from chargeahead.models.core.days import Day
from chargeahead.models.core.problem import Problem
from chargeahead.models.core.schema.settings import DroSettings


def one_lp(count: int, solver: str, gap: float, cap: float) -> Facts:
    problem = instances.v2g_fleet(count)

    def work() -> Facts:
        program = Sparse()
        _add_day(program, problem, problem.forecast, weight=1, binaries=False)
        # Nobody needs a vertex, and the interior point method may stop at the gap that the product stops at.
        early = {"run_crossover": "off", "ipm_optimality_tolerance": max(gap, 1e-8)} if solver == "ipm" else {}
        found = program.solve(cap, solver=solver, **early)
        lower = found.lower - gap * abs(found.lower) if early else found.lower
        return {"lower": lower, "upper": found.upper, "capped": not found.finished}

    facts, timing = timed(work)
    return timing | facts


def dro_one_piece(count: int, scenarios: int, gap: float, cap: float) -> Facts:
    """All scenarios in one MILP. The worst probabilities enter by duality, which spares the paper's iteration."""
    problem = instances.car_park(count, scenarios)

    def work() -> Facts:
        program = Sparse()
        costs = program.columns(scenarios, -np.inf, cost=problem.scenarios.probabilities)
        for day, cost in zip(problem.scenarios.days, costs, strict=True):
            row = program.rows(1, 0, 0, (-1, cost))
            for prices, columns in _add_day(program, problem, day, weight=0, binaries=True):
                program.add(row, prices, columns)
        _add_ambiguity(program, problem, costs)
        found = program.solve(cap, mip_rel_gap=gap)
        return {"lower": found.lower, "upper": found.upper, "capped": not found.finished}

    facts, timing = timed(work)
    return timing | facts


def dro_by_scenario(count: int, scenarios: int, gap: float, cap: float) -> Facts:
    """The same binaries, for someone who sees that with nothing to commit the scenarios separate."""
    problem = instances.car_park(count, scenarios)

    def worst_mean(costs: list[float]) -> float:
        program = Sparse()
        _add_ambiguity(program, problem, program.columns(scenarios, costs, costs, problem.scenarios.probabilities))
        return program.solve(cap).upper

    def work() -> Facts:
        deadline, found = time.monotonic() + cap, []
        for day in problem.scenarios.days:
            program = Sparse()
            _add_day(program, problem, day, weight=1, binaries=True)
            found.append(program.solve(deadline - time.monotonic(), mip_rel_gap=gap))
            if not found[-1].finished:
                return {"lower": -np.inf, "upper": np.inf, "capped": True}
        return {"lower": worst_mean([one.lower for one in found]), "upper": worst_mean([one.upper for one in found])}

    facts, timing = timed(work)
    return timing | facts


def _add_ambiguity(program: Sparse, problem: Problem, costs: np.ndarray) -> None:
    """What the worst probabilities add to the nominal mean, with the radii of eqs. 6 and 7."""
    count, samples, settings = len(costs), problem.scenarios.samples, DroSettings()
    radius_l1 = count * math.log(2 * count / (1 - settings.confidence_l1)) / (2 * samples)
    radius_max = math.log(2 * count / (1 - settings.confidence_max)) / (2 * samples)
    level, width = program.columns(1, -np.inf), program.columns(1, cost=radius_l1)
    for sign, room in ((1, radius_max), (-1, np.minimum(radius_max, problem.scenarios.probabilities))):
        beyond = program.columns(count, cost=room)
        program.rows(count, 0, np.inf, (1, beyond), (1, width), (-sign, costs), (sign, level))


def _add_day(
    program: Sparse, problem: Problem, day: Day, *, weight: float, binaries: bool
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Variables only while a vehicle is there. Returns the day's cost as (prices, columns)."""
    (fleet,), known, edges = problem.site.fleets, problem.known, problem.timeline.edges
    cars, steps, dt = day.sessions[fleet.name], len(edges) - 1, problem.site.step_minutes / 60
    there = np.minimum(edges[1:], cars.departure[:, None]) - np.maximum(edges[:-1], cars.arrival[:, None])
    car, step = np.nonzero(there > 0)
    slots, share = len(car), there[car, step] / np.diff(edges)[step]
    first, last = np.diff(car, prepend=-1) > 0, np.diff(car, append=len(cars)) > 0
    arrives_with, capacity = (cars.soc_arrival * cars.capacity_kwh)[car], cars.capacity_kwh[car]
    leaves_with = arrives_with + cars.energy_kwh[car]

    fee = dt * known.assets[fleet.name].discharge_fee_per_kwh[step]
    import_price, export_price = dt * known.grid.import_price, -dt * known.grid.export_price
    charge_max, discharge_max = fleet.charger_kw * share, fleet.discharge_kw * share
    charge, discharge = program.columns(slots, 0, charge_max), program.columns(slots, 0, discharge_max, weight * fee)
    floor = np.where(last, leaves_with, fleet.discharge_above_soc * capacity)
    stored = program.columns(slots, floor, np.where(last, leaves_with, capacity))
    flows = (-dt * fleet.charge_efficiency, charge), (dt / fleet.discharge_efficiency, discharge)
    program.rows(slots, first * arrives_with, first * arrives_with, (1, stored), (first - 1.0, stored - 1), *flows)
    if binaries:
        charging = program.columns(slots, 0, 1, integer=True)
        program.rows(slots, -np.inf, 0, (1, charge), (-charge_max, charging))
        program.rows(slots, -np.inf, discharge_max, (1, discharge), (discharge_max, charging))

    bought = program.columns(steps, 0, known.grid.import_limit_kw, weight * import_price)
    sold = program.columns(steps, 0, known.grid.export_limit_kw, weight * export_price)
    balance = program.rows(steps, 0, 0, (1, bought), (-1, sold))
    program.add(balance[step], -1, charge)
    program.add(balance[step], 1, discharge)
    return [(fee, discharge), (import_price, bought), (export_price, sold)]


if __name__ == "__main__":
    answer(one_lp, dro_one_piece, dro_by_scenario)
