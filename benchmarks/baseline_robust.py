"""Column-and-constraint generation as in Zhu 2026, §4.2: all areas in one master and one big-M subproblem.

An area's dispatch is  min c·y  with  E y = e,  lower ≤ y ≤ upper.  The modes and the PV set `upper`, the load sets e.
As in the paper, only low PV and high load are searched, which is enough at positive prices with no position.
"""

import time
from dataclasses import dataclass

import instances
import numpy as np
from baseline_program import Answer, Sparse
from scipy import sparse
from stopwatch import Facts, answer, timed

from chargeahead.models.core.problem import Problem

BUY, SELL, CHARGE, DISCHARGE, PV, SHED, STORED = range(7)
_SHED_PRICE = 20
"""Times the highest price. It bounds every dual that meets a binary, so it is the smallest fixed M that is valid."""


@dataclass(frozen=True)
class Area:
    """`cost`, `lower` and `upper` are by kind of variable and step; `errors` by load or PV, and step."""

    matrix: sparse.coo_array
    right: np.ndarray
    cost: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    errors: np.ndarray
    budgets: list[float]

    @classmethod
    def of(cls, problem: Problem) -> "Area":
        (battery,), steps, dt = problem.site.batteries, len(problem.timeline), problem.site.step_minutes / 60
        into, out, one = dt * battery.charge_efficiency, dt / battery.discharge_efficiency, sparse.eye_array(steps)
        balance = [one, -one, -one, one, one, one, None]
        storage = [None, None, -into * one, out * one, None, None, one - sparse.eye_array(steps, k=-1)]
        right = np.concatenate([problem.forecast.power_kw["charging"], np.zeros(steps)])
        right[steps] = battery.soc_initial * battery.capacity_kwh

        cost, lower, upper = np.zeros((3, 7, steps))
        cost[BUY], cost[SELL] = dt * problem.known.grid.import_price, -dt * problem.known.grid.export_price
        cost[CHARGE], cost[DISCHARGE] = battery.wear_per_kwh * into, battery.wear_per_kwh * out
        cost[SHED] = _SHED_PRICE * cost[BUY].max()
        upper[BUY], upper[SELL] = problem.known.grid.import_limit_kw, problem.known.grid.export_limit_kw
        upper[CHARGE], upper[DISCHARGE] = battery.charge_kw, battery.discharge_kw
        upper[PV], upper[SHED] = problem.forecast.power_kw["pv"], np.inf
        lower[STORED], upper[STORED] = battery.soc_min * battery.capacity_kwh, battery.soc_max * battery.capacity_kwh
        lower[STORED, -1] = battery.final_kwh
        load, pv = problem.bands["charging"], problem.bands["pv"]
        errors, budgets = np.array([load.up_kw, pv.down_kw]), [load.budget_hours / dt, pv.budget_hours / dt]
        return cls(sparse.block_array([balance, storage], format="coo"), right, cost, lower, upper, errors, budgets)


def one_piece(count: int, step_minutes: int, gap: float, cap: float) -> Facts:
    problems = [instances.area(number, step_minutes) for number in range(count)]
    facts, timing = timed(lambda: _generate([Area.of(problem) for problem in problems], gap, time.monotonic() + cap))
    return timing | facts


def _generate(areas: list[Area], gap: float, deadline: float) -> Facts:
    steps, master = areas[0].cost.shape[1], Sparse()
    modes = master.columns(len(areas) * 2 * steps, 0, 1, integer=True).reshape(len(areas), 2, steps)
    worst, day = master.columns(1, -np.inf, cost=1), np.zeros(modes.shape)
    lower, upper, rounds = -np.inf, np.inf, 0
    while True:
        rounds += 1
        total = master.rows(1, 0, np.inf, (1, worst))
        for area, own_modes, own_day in zip(areas, modes, day, strict=True):
            master.add(total, -area.cost.ravel(), _add_dispatch(master, area, own_modes, own_day))
        # The two gaps together stay below the one that is asked for, so that the rounds end.
        proposal = master.solve(deadline - time.monotonic(), mip_rel_gap=0.45 * gap)
        lower = max(lower, proposal.lower)
        finished = proposal.finished
        if finished and not upper - lower <= gap * abs(lower):
            attack, choices = _worst_day(areas, proposal.values[modes].round(), 0.45 * gap, deadline)
            upper, finished = min(upper, -attack.lower), attack.finished
            day = attack.values[choices].round() if finished else day
        if not finished or upper - lower <= gap * abs(lower):
            return {"lower": lower, "upper": upper, "rounds": rounds, "capped": not finished}


def _add_dispatch(master: Sparse, area: Area, modes: np.ndarray, day: np.ndarray) -> np.ndarray:
    steps, right, upper = day.shape[1], area.right.copy(), area.upper.copy()
    right[:steps] += area.errors[0] * day[0]
    upper[PV] -= area.errors[1] * day[1]
    y = master.columns(upper.size, area.lower.ravel(), upper.ravel())
    master.add(master.rows(len(right), right, right)[area.matrix.row], area.matrix.data, y[area.matrix.col])
    by_kind = y.reshape(upper.shape)
    for mode, (inward, outward) in zip(modes, ((BUY, SELL), (CHARGE, DISCHARGE)), strict=True):
        master.rows(steps, -np.inf, 0, (1, by_kind[inward]), (-upper[inward], mode))
        master.rows(steps, -np.inf, upper[outward], (1, by_kind[outward]), (upper[outward], mode))
    return y


def _worst_day(areas: list[Area], modes: np.ndarray, gap: float, deadline: float) -> tuple[Answer, np.ndarray]:
    """The dual of the dispatch, maximised over the days as well. Its costs are negated, since HiGHS minimises."""
    program, choices, steps = Sparse(), [], modes.shape[2]
    for area, (buying, charging) in zip(areas, modes, strict=True):
        upper, size, big_m = area.upper.copy(), area.upper.size, area.cost[SHED].max()
        upper[[BUY, SELL, CHARGE, DISCHARGE]] *= np.array([buying, 1 - buying, charging, 1 - charging])
        bounded = np.isfinite(upper.ravel())
        price = program.columns(2 * steps, np.repeat([0, -np.inf], steps), cost=-area.right)
        at_upper = program.columns(size, 0, np.where(bounded, np.inf, 0), np.where(bounded, upper.ravel(), 0))
        at_lower = program.columns(size, cost=-area.lower.ravel())
        rows = program.rows(size, area.cost.ravel(), area.cost.ravel(), (-1, at_upper), (1, at_lower))
        program.add(rows[area.matrix.col], area.matrix.data, price[area.matrix.row])
        duals = price[:steps], at_upper.reshape(upper.shape)[PV]
        for dual, error, budget in zip(duals, area.errors, area.budgets, strict=True):
            chosen, product = program.columns(steps, 0, error > 0, integer=True), program.columns(steps, cost=-error)
            program.rows(steps, -np.inf, 0, (1, product), (-big_m, chosen))
            program.rows(steps, -np.inf, 0, (1, product), (-1, dual))
            program.rows(1, 0, budget, (1, chosen))
            choices.append(chosen)
    return program.solve(deadline - time.monotonic(), mip_rel_gap=gap), np.reshape(choices, modes.shape)


if __name__ == "__main__":
    answer(one_piece)
