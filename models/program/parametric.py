"""A linear program whose right-hand side an adversary moves.

    Q(z) = min  cost·y + z_cost·z + constant   subject to   lower ≤ A y + B z ≤ upper,   y within its bounds

Each z is 0 or 1. At most one z of a *slot* is 1, and at most `budgets[b]` of those with budget b. Bounds on the worst
case are derived from these matrices alone, so a new asset needs no derivation.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, combinations, product

import numpy as np
import scipy

from ..core.arrays import Floats, Ints
from .builder import Program
from .expression import Expr


@dataclass(frozen=True, eq=False)
class Choices:
    """The adversary's options: for each z its time step, its slot and its budget."""

    step: Ints
    slot: Ints
    budget: Ints
    budgets: Ints

    def restrict(self, program: Program, z: Expr) -> None:
        program.at_most(z.sum_by(self.slot, self.slot.max() + 1), 1.0)
        program.at_most(z.sum_by(self.budget, len(self.budgets)), self.budgets.astype(float))

    @property
    def count(self) -> int:
        """How many different choices the budgets allow."""
        count = 1
        for budget, most in enumerate(self.budgets):
            ways = [1] + [0] * most  # by the number of slots taken
            for slot in self._slots(budget):
                ways = [1, *(ways[taken] + len(slot) * ways[taken - 1] for taken in range(1, most + 1))]
            count *= sum(ways)
        return count

    def all_allowed(self) -> Iterator[Floats]:
        """Each choice that the budgets allow."""

        def within(budget: int) -> Iterator[tuple[int, ...]]:
            for taken in range(self.budgets[budget] + 1):
                for slots in combinations(self._slots(budget), taken):
                    yield from product(*slots)

        for parts in product(*map(within, range(len(self.budgets)))):
            yield np.isin(np.arange(len(self.step)), list(chain(*parts))).astype(float)

    def _slots(self, budget: int) -> list[list[int]]:
        """The z of each slot that draws on this budget."""
        return [np.flatnonzero(self.slot == slot).tolist() for slot in np.unique(self.slot[self.budget == budget])]

    def best(self, gains: Floats) -> Floats:
        """The choice with the highest sum of `gains`."""
        order = np.argsort(-gains, kind="stable")
        order = order[np.sort(np.unique(self.slot[order], return_index=True)[1])]
        order = order[gains[order] > 0]
        chosen = np.zeros(len(gains))
        for budget, count in enumerate(self.budgets):
            chosen[order[self.budget[order] == budget][:count]] = 1
        return chosen


@dataclass(frozen=True, eq=False)
class Parametric:
    """The matrices of Q(z). `y_step` and `y_lasts` are the program's `step` and `lasts` for each y."""

    a: scipy.sparse.csr_array
    b: scipy.sparse.csr_array
    lower: Floats
    upper: Floats
    y_lower: Floats
    y_upper: Floats
    y_step: Ints
    y_lasts: Ints
    cost: Floats
    z_cost: Floats
    constant: float
    choices: Choices

    @classmethod
    def of(cls, program: Program, objective: Expr, z: Ints, choices: Choices) -> Parametric:
        matrix, lower, upper = program.matrix()
        cost, constant = program.coefficients(objective)
        y = np.setdiff1d(np.arange(program.columns), z)
        bounds = program.lower[y], program.upper[y], program.step[y], program.lasts[y]
        return cls(matrix[:, y], matrix[:, z], lower, upper, *bounds, cost[y], cost[z], constant, choices)

    def about(self, y: Floats) -> Parametric:
        """The same program, in variables that count from `y`."""
        sums, constant = self.a @ y, self.constant + float(self.cost @ y)
        shifted = replace(self, lower=self.lower - sums, upper=self.upper - sums, constant=constant)
        return replace(shifted, y_lower=self.y_lower - y, y_upper=self.y_upper - y)

    def write_dual(self, program: Program) -> tuple[Expr, Expr, Expr]:
        """Write the dual. Returns the row duals, and `value` and `slope` such that Q(z) = max value + slope·z."""
        equal = self.lower == self.upper
        at_lower, at_upper = np.flatnonzero(np.isfinite(self.lower)), np.flatnonzero(np.isfinite(self.upper) & ~equal)
        lower_duals = program.variables(len(at_lower), np.where(equal[at_lower], -np.inf, 0.0))
        upper_duals = program.variables(len(at_upper), -np.inf, 0.0)
        rows = np.concatenate([at_lower, at_upper])
        multipliers = Expr.stack([lower_duals, upper_duals])
        value = (self.lower[at_lower] * lower_duals).sum() + (self.upper[at_upper] * upper_duals).sum() + self.constant

        reduced_cost = self.cost - Expr.of_matrix(self.a[rows].T, multipliers)
        has_lower, has_upper = np.isfinite(self.y_lower), np.isfinite(self.y_upper)
        origin = np.where(has_lower, self.y_lower, 0.0)
        free = self.y_lower < self.y_upper
        capped = np.flatnonzero(has_upper & free)
        cap_duals = program.variables(len(capped))
        value += (origin * reduced_cost).sum() - ((self.y_upper - origin)[capped] * cap_duals).sum()
        slack = (reduced_cost + cap_duals.sum_by(capped, len(reduced_cost)))[free]
        program.between(0.0, slack, np.where(has_lower[free], np.inf, 0.0))
        slope = self.z_cost - Expr.of_matrix(self.b[rows].T, multipliers)
        return multipliers.sum_by(rows, len(self.lower)), value, slope
