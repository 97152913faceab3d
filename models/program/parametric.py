"""A linear program whose right-hand side an adversary moves, and two upper bounds on what he can do to it.

    Q(z) = min  cost·y + z_cost·z + constant   subject to   lower ≤ A y + B z ≤ upper,   y within its bounds

Each z is 0 or 1. At most one z of a *slot* is 1, and at most `budgets[b]` of those with budget b. Both bounds are
derived from these matrices alone, so a new asset needs no derivation.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from ..arrays import Floats, Ints, ranges
from .builder import Program
from .expression import Expr
from .highs import Deadline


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
    a: scipy.sparse.csr_array
    b: scipy.sparse.csr_array
    lower: Floats
    upper: Floats
    y_lower: Floats
    y_upper: Floats
    y_step: Ints
    cost: Floats
    z_cost: Floats
    constant: float
    choices: Choices

    @classmethod
    def of(cls, program: Program, objective: Expr, z: Ints, choices: Choices) -> Parametric:
        matrix, lower, upper = program.matrix()
        cost, constant = program.coefficients(objective)
        y = np.setdiff1d(np.arange(program.columns), z)
        bounds = program.lower[y], program.upper[y], program.step[y]
        return cls(matrix[:, y], matrix[:, z], lower, upper, *bounds, cost[y], cost[z], constant, choices)

    def write_dual(self, program: Program) -> tuple[Expr, Expr, Expr]:
        """Write the dual. Returns the row duals, and `value` and `slope` such that Q(z) = max value + slope·z."""
        equal = self.lower == self.upper
        at_lower, at_upper = np.flatnonzero(np.isfinite(self.lower)), np.flatnonzero(np.isfinite(self.upper) & ~equal)
        push = program.variables(len(at_lower), np.where(equal[at_lower], -np.inf, 0.0))
        pull = program.variables(len(at_upper), -np.inf, 0.0)
        rows, multipliers = np.concatenate([at_lower, at_upper]), Expr.stack([push, pull])
        value = (self.lower[at_lower] * push).sum() + (self.upper[at_upper] * pull).sum() + self.constant

        reduced = self.cost - Expr.of_matrix(self.a[rows].T, multipliers)
        has_lower, has_upper = np.isfinite(self.y_lower), np.isfinite(self.y_upper)
        origin, free = np.where(has_lower, self.y_lower, 0.0), self.y_lower < self.y_upper
        capped = np.flatnonzero(has_upper & free)
        relief = program.variables(len(capped))
        value += (origin * reduced).sum() - ((self.y_upper - origin)[capped] * relief).sum()
        slack = (reduced + relief.sum_by(capped, len(reduced)))[free]
        program.between(0.0, slack, np.where(has_lower[free], np.inf, 0.0))
        slope = self.z_cost - Expr.of_matrix(self.b[rows].T, multipliers)
        return multipliers.sum_by(rows, len(self.lower)), value, slope

    def policy_bound(self, deadline: Deadline) -> tuple[float, Floats]:
        """The worst case if only the memoryless variables of a step may answer that step's z. It needs no big-M.

        Returns it with the y that goes with z = 0.
        """
        program, choices = Program(), self.choices
        local = np.flatnonzero((self.y_step >= 0) & (self.y_lower < self.y_upper))
        local = local[np.argsort(self.y_step[local], kind="stable")]
        first = np.searchsorted(self.y_step[local], choices.step)
        cause, position = ranges(first, np.searchsorted(self.y_step[local], choices.step, side="right") - first)
        answering = local[position]
        y, answer = (
            program.variables(len(self.cost), self.y_lower, self.y_upper),
            program.variables(len(cause), -np.inf),
        )

        a = scipy.sparse.vstack([self.a, scipy.sparse.eye_array(len(y), format="csr")[local]]).tocsr()
        lower, upper = np.append(self.lower, self.y_lower[local]), np.append(self.upper, self.y_upper[local])
        answers, direct, count = a[:, answering].tocoo(), self.b.tocoo(), len(choices.step)
        keys = np.append(
            answers.row.astype(np.intp) * count + cause[answers.col], direct.row.astype(np.intp) * count + direct.col
        )
        pairs, pair = np.unique(keys, return_inverse=True)
        effect = Expr.stack([answers.data * answer[answers.col.astype(np.intp)], direct.data]).sum_by(pair, len(pairs))
        row, z = np.divmod(pairs, count)

        base, equal = Expr.of_matrix(a, y), lower == upper
        program.equal(effect[equal[row]], 0.0)
        program.equal(base[equal], lower[equal])
        slots = choices.slot.max() + 1
        for sign, limit in ((1.0, upper), (-1.0, lower)):
            limited = np.isfinite(limit) & ~equal
            places, place = np.unique((row * slots + choices.slot[z])[limited[row]], return_inverse=True)
            margin = program.variables(len(places))
            program.at_most(sign * effect[limited[row]], margin[place])
            program.at_most((sign * base + margin.sum_by(places // slots, len(base)))[limited], sign * limit[limited])

        # The sum of the dearest z within each budget, by its own dual.
        threshold, above = program.variables(len(choices.budgets)), program.variables(slots)
        extra = (self.cost[answering] * answer).sum_by(cause, count) + self.z_cost
        program.at_most(extra, threshold[choices.budget] + above[choices.slot])
        total = Expr.stack([self.cost * y, threshold * choices.budgets.astype(float), above, self.constant])
        highs = program.highs()
        highs.set_cost(*program.coefficients(total))
        result = highs.solve(deadline)
        return result.objective, y.at(result.values)
