"""A site in which only the largest battery carries an error's effect from one step to the next.

Everything else that has a memory, such as a vehicle or the peak, is held to one schedule on all days. A limit that
links steps, such as a ramp, has its room shared out among them. That can only make a day dearer, so the worst day of
this site is an upper bound. It is exact where the battery is all there is. Shiftable loads may leave their schedule, at
the prices that `shiftable.py` explains.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from ...assets.battery.equations import BatteryPart
from ...assets.stage import DUMPED, UNSERVED
from ...core.arrays import Flags, Floats, Ints
from ...core.tolerances import SOLVER_NOISE
from ...network.points import behind_shared_points
from ...program.builder import Program
from ...program.expression import Expr
from ...program.highs import Deadline
from ...program.parametric import Parametric
from ...program.price_paths import Ratio, Reserve, Store
from ...program.supply import Supply, supply_curves
from .adversary import MILDER_DAYS_WEIGHT, Adversary
from .shiftable import Disagreement, ShiftableLoads, WorthRanges
from .site_bounds import has_ties


def has_one_battery_bound(adversary: Adversary) -> bool:
    """Whether there is a battery, and both it and the errors meet the rest of the site only in the balance of power."""
    problem = adversary.problem
    is_wired = problem.site.has_circuits or behind_shared_points(problem) or has_ties(problem)
    return bool(_batteries(adversary)) and not is_wired and not adversary.dispatch.stage.program.pools


@dataclass(frozen=True, eq=False)
class Hold:
    dispatch: Floats
    """That of the first of the days for which it was chosen."""
    total: float
    """That of the dearest of them."""
    worths: Floats
    """By day and step: the worth of stored energy, times the weight that the day had in the choice."""
    decisive: Flags
    """By day: whether it had any weight beyond the tie-break."""
    about_loads: Disagreement | None
    """How the days differ in the worth of a shiftable load's energy."""


class OneBattery:
    def __init__(self, adversary: Adversary) -> None:
        self.loads = ShiftableLoads(adversary)
        matrices, problem = self.loads.matrices, adversary.problem
        self._adversary, self._matrices = adversary, matrices
        self._balance = adversary.dispatch.balance
        self._columns = adversary.dispatch_columns
        battery = max(_batteries(adversary), key=lambda part: self._room_kwh(part))
        self._charge, self._discharge, self._level = self._places(battery)
        self._is_held = (matrices.y_step < 0) | (matrices.y_lasts > 0)
        self._is_held[np.concatenate(self._places(battery))] = False
        self._own = matrices.a[:, np.concatenate(self._places(battery))]
        """The battery's terms in each row."""
        terms = np.diff(self._own.indptr)
        terms[self._balance] = 0
        self._limit_rows, self._level_rows = np.flatnonzero(terms == 1), np.flatnonzero(terms > 1)
        self._reserves = self._free_reserves() if adversary.worst.solution.penalty > SOLVER_NOISE else {}
        """By step: the row of a reserve that each day may miss as far as it needs to, and the price of that."""
        self._retained = np.cumprod(np.append(1.0, -self._own[self._level_rows[1:]].diagonal(2 * len(self._balance))))
        """By step: the share of the first step's level that standby losses leave."""
        weight = float(adversary.aim == "cost") * problem.timeline.hours
        self._floors = {source.name: -source.curtail_cost_per_kwh * weight for source in problem.site.renewables}
        """By source and step: the price below which it is curtailed."""

    def slopes(self, price: Floats) -> Floats:
        """What each choice adds to a day's cost at these prices. A source's error counts only above its floor."""
        days, floors = self._adversary.days, self._floors
        step = days.choices.step
        return self._matrices.z_cost + sum(
            -kw * np.maximum(price - floors[name], 0)[step] if name in floors else kw * price[step]
            for name, kw in days.errors_kw.items()
        )

    def best_hold(
        self, days: Sequence[Floats], ratios: Sequence[Ratio], ranges: WorthRanges, deadline: Deadline
    ) -> Hold:
        """What makes the dearest of these days least dear, among the duals that keep these ratios and ranges."""
        matrices, held = self.loads.priced(ranges), self._is_held
        program = Program()
        shared = program.variables(held.sum(), matrices.y_lower[held], matrices.y_upper[held])
        is_own_row = np.diff(matrices.a[:, ~held].indptr) > 0
        dispatches: list[Expr] = []
        totals, level_rows = [], []
        for z in days:
            columns = np.empty(len(held), dtype=np.intp)
            columns[held] = shared.column
            columns[~held] = program.variables((~held).sum(), matrices.y_lower[~held], matrices.y_upper[~held]).column
            y, rows = Expr.of_columns(columns), np.flatnonzero(is_own_row | (not dispatches))
            sums = Expr.of_matrix(matrices.a, y) + matrices.b @ z + self._exchanges(program, ratios)
            written = program.between(matrices.lower[rows], sums[rows], matrices.upper[rows])
            level_rows.append(written[np.searchsorted(rows, self._level_rows)])
            dispatches.append(y)
            totals.append((matrices.cost * y).sum() + float(matrices.z_cost @ z) + matrices.constant)
        worst = program.variables(1, -np.inf)
        total_rows = program.at_least(worst, Expr.stack(totals))
        highs = program.highs()
        highs.set_cost(*program.coefficients(worst + MILDER_DAYS_WEIGHT * Expr.stack(totals).sum()))
        values = highs.solve(deadline).values
        duals = highs.row_duals()
        worths, weights = -duals[np.array(level_rows)] * self._retained, duals[total_rows] + MILDER_DAYS_WEIGHT
        reduced_costs = highs.column_duals()[np.array([y.column[self.loads.more] for y in dispatches])]
        about_loads = self.loads.disagreement(
            weights, reduced_costs / weights[:, None] - matrices.cost[self.loads.more]
        )
        decisive = duals[total_rows] > SOLVER_NOISE
        return Hold(dispatches[0].at(values), float(worst.at(values)[0]), worths, decisive, about_loads)

    def _free_reserves(self) -> dict[int, tuple[int, float]]:
        """Stop holding what is missed of them. That triples the worths, so it is for days that break promises."""
        matrices, reserves = self._matrices, {}
        for step in np.flatnonzero(self._adversary.problem.reserve_is_due).tolist():
            # The battery writes `level + missed ≥ reserve` before any other limit on its level.
            row = int(np.intersect1d(matrices.a[:, [self._level[step]]].tocoo().row, self._limit_rows)[0])
            (missed,) = np.setdiff1d(matrices.a[[row]].indices, self._level)
            self._is_held[missed], self._limit_rows = False, np.setdiff1d(self._limit_rows, row)
            reserves[step] = row, float(matrices.cost[missed])
        return reserves

    def _exchanges(self, program: Program, ratios: Sequence[Ratio]) -> Expr:
        """By row: what the ratios mean for a dispatch. Each lets it trade stored energy between two steps, one way."""
        rows = len(self._matrices.lower)
        exchanges = Expr.of(np.zeros(rows))
        for ratio in ratios:
            steps = np.array([ratio.step, ratio.other_step])
            rates = np.array([-1.0, ratio.factor]) * self._retained[steps]
            exchanges += (program.variables(1) * rates).sum_by(self._level_rows[steps], rows)
        return exchanges

    def held_to(self, hold: Hold, ranges: WorthRanges, deadline: Deadline) -> tuple[Store, Supply]:
        matrices, y = self.loads.priced(ranges), hold.dispatch
        held = y * self._is_held
        lower, upper = matrices.lower - matrices.a @ held, matrices.upper - matrices.a @ held
        return self._store(lower, upper), self._supply(matrices, y, lower, upper, deadline)

    def _store(self, lower: Floats, upper: Floats) -> Store:
        """Read from the matrices, so that it has every reserve and locked direction that the dispatch has."""
        matrices, steps = self._matrices, len(self._balance)
        columns = np.concatenate([self._charge, self._discharge, self._level])
        least, most = matrices.y_lower[columns], matrices.y_upper[columns]
        limits = self._own[self._limit_rows].tocoo()
        ends = np.sort(np.array([lower, upper])[:, self._limit_rows[limits.row]] / limits.data, axis=0)
        np.maximum.at(least, limits.col, ends[0])
        np.minimum.at(most, limits.col, ends[1])

        equations = self._own[self._level_rows]  # level − retained × previous level − gain × charge + loss × discharge
        scale = 1 / self._retained
        cost = matrices.cost[columns].reshape(3, steps)
        return Store(
            gain=-equations.diagonal() * scale,
            loss=equations.diagonal(steps) * scale,
            inflow=lower[self._level_rows] * scale,
            lowest=least[2 * steps :] * scale,
            highest=most[2 * steps :] * scale,
            most_charge=most[:steps],
            most_discharge=most[steps : 2 * steps],
            charge_cost=cost[0],
            discharge_cost=cost[1],
            reserves=[
                Reserve(step, lower[row] * scale[step], price / scale[step])
                for step, (row, price) in self._reserves.items()
            ],
        )

    def _supply(self, matrices: Parametric, y: Floats, lower: Floats, upper: Floats, deadline: Deadline) -> Supply:
        problem, steps = self._adversary.problem, len(self._balance)
        free = np.flatnonzero((matrices.y_step >= 0) & ~self._is_held)
        step = matrices.y_step[free]
        program = Program()
        power = program.variables(len(free), matrices.y_lower[free], matrices.y_upper[free])
        others = np.delete(np.arange(len(lower)), self._balance)
        _share_out(program, matrices.a[others][:, free], lower[others], upper[others], step, y[free])
        surplus = Expr.of_matrix(matrices.a[self._balance][:, free], power) - lower[self._balance]
        held_cost = float(matrices.cost @ (y * self._is_held)) + matrices.constant
        cost = (matrices.cost[free] * power).sum_by(step, steps) + held_cost / steps
        ends = np.outer(problem.penalty_per_kwh * problem.timeline.hours, [-DUMPED, UNSERVED])
        floors = np.reshape(list(self._floors.values()), (len(self._floors), steps)).T
        return supply_curves(program, cost, surplus, ends, floors, deadline)

    def _places(self, battery: BatteryPart) -> list[Ints]:
        assert battery.stored_kwh is not None
        parts = battery.charge_kw, battery.discharge_kw, battery.stored_kwh
        return [np.searchsorted(self._columns, part.column) for part in parts]

    def _room_kwh(self, battery: BatteryPart) -> float:
        level = self._places(battery)[2]
        return float((self._matrices.y_upper - self._matrices.y_lower)[level].max())


def _batteries(adversary: Adversary) -> list[BatteryPart]:
    return [part for part in adversary.dispatch.parts.values() if isinstance(part, BatteryPart)]


def _share_out(
    program: Program, matrix: scipy.sparse.csr_array, lower: Floats, upper: Floats, step: Ints, values: Floats
) -> None:
    """Write each row once for each step that it involves, with an equal share of the room that `values` leave in it."""
    terms, steps = matrix.tocoo(), step.max() + 1
    keys, part = np.unique(terms.row.astype(np.intp) * steps + step[terms.col], return_inverse=True)
    row = keys // steps
    parts = Expr(np.zeros(len(keys)), part, terms.col.astype(np.intp), terms.data)
    whole, count = (matrix @ values)[row], np.bincount(row)[row]
    if len(keys):
        program.between((lower[row] - whole) / count, parts - parts.at(values), (upper[row] - whole) / count)
