"""The thin builder through which every program is written."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy

from ..core.arrays import Flags, Floats, Ints
from .expression import Expr, Value
from .highs import Highs, Infeasible

ZERO_KW = 1e-5
"""A side of a switch that is no larger than this is off. It is a hundred times the solver's own tolerance."""
_FIXED_TOLERANCE = 1e-4
"""In kW or kWh: by how much fixed commitments may break a rule. They carry the rounding of an earlier solve."""


@dataclass(frozen=True, eq=False)
class Switch:
    """In each entry, `first` ≤ 0 or `second` ≤ 0. It costs a binary only in entries where a solution breaks it."""

    name: str
    first: Expr
    first_max: Floats
    second: Expr
    second_max: Floats
    preference: float
    """A repair zeroes `first` unless that is more than this many times `second`."""
    enforced: Flags

    def broken(self, values: Floats) -> Flags:
        return np.minimum(self.first.at(values), self.second.at(values)) > ZERO_KW


class Pool(Protocol):
    """A part with too many variables to write out, which offers whole schedules in answer to prices instead."""

    def offer(self, duals: Floats) -> float:
        """Add the schedules that are best at these row duals. Returns what they cost at those duals."""

    def taken(self, duals: Floats) -> float:
        """What the schedules in use cost at the duals of the last solve."""

    def withheld(self, duals: Floats) -> float:
        """The most that schedules which this pool never offers could save at these duals."""

    def settle(self, values: Floats) -> bool:
        """If the mix in `values` is not itself a schedule, offer the nearest one and return True."""


class Program:
    """Variables and constraints. It may grow between solves; HiGHS then gets only what is new."""

    def __init__(self) -> None:
        self.lower: Floats = np.empty(0)
        self.upper: Floats = np.empty(0)
        self.integer: Ints = np.empty(0, dtype=np.intp)
        self.step: Ints = np.empty(0, dtype=np.intp)
        """For a variable that carries nothing over, its time step; otherwise −1. A series has adjacent columns."""
        self.lasts: Ints = np.empty(0, dtype=np.intp)
        """On how many steps after its own such a variable may act."""
        self.switches: list[Switch] = []
        self.rounding_hints: list[tuple[Expr, Expr]] = []
        """Binaries, each with a quantity that is positive where a relaxed solution would rather have it at 1."""
        self.seldom: Ints = np.empty(0, dtype=np.intp)
        """Variables that are mostly zero. The first solve is much faster if it starts from one without them."""
        self.guess: Floats | None = None
        """The solution of a similar program with the same variables. Its integers are tried before any rounding."""
        self.pools: list[Pool] = []
        self.offered: Ints = np.empty(0, dtype=np.intp)
        """The variables that pools have added."""
        self.rows = 0
        self._blocks: list[tuple[Expr, Floats, Floats]] = []
        self._extensions: list[tuple[Ints, Ints, Floats]] = []
        self._highs: Highs | None = None
        self._blocks_sent = 0

    @property
    def columns(self) -> int:
        return len(self.lower)

    def variables(
        self,
        count: int,
        lower: Floats | float = 0.0,
        upper: Floats | float = np.inf,
        *,
        integer: bool = False,
        step: Ints | int = -1,
        lasts: int = 0,
    ) -> Expr:
        columns = np.arange(self.columns, self.columns + count)
        self.lower = np.concatenate([self.lower, np.full(count, lower, dtype=float)])
        self.upper = np.concatenate([self.upper, np.full(count, upper, dtype=float)])
        self.step = np.concatenate([self.step, np.full(count, step)])
        self.lasts = np.concatenate([self.lasts, np.full(count, lasts)])
        if integer:
            self.integer = np.concatenate([self.integer, columns])
        return Expr.of_columns(columns)

    def between(self, lower: Floats | float, middle: Expr, upper: Floats | float) -> Ints:
        """Require lower ≤ middle ≤ upper in every entry. Returns the rows."""
        low, high = lower - middle.constant, upper - middle.constant
        if not len(middle.column):
            if np.any(np.maximum(low, -high) > _FIXED_TOLERANCE):
                raise Infeasible("fixed decisions contradict the site's rules")
            return np.empty(0, dtype=np.intp)
        self._blocks.append((middle, low, high))
        self.rows += len(middle)
        return np.arange(self.rows - len(middle), self.rows)

    def equal(self, left: Value, right: Value) -> Ints:
        return self.between(0.0, Expr.of(left) - right, 0.0)

    def at_most(self, left: Value, right: Value) -> Ints:
        return self.between(-np.inf, Expr.of(left) - right, 0.0)

    def at_least(self, left: Value, right: Value) -> Ints:
        return self.between(0.0, Expr.of(left) - right, np.inf)

    def either(
        self, name: str, first: Expr, first_max: Floats, second: Expr, second_max: Floats, preference: float = 1.0
    ) -> None:
        """Require first ≤ 0 or second ≤ 0 in every entry, given how large each can be."""
        if len(first):
            enforced = np.zeros(len(first), dtype=bool)
            self.switches.append(Switch(name, first, first_max, second, second_max, preference, enforced))

    def enforce(self, switch: Switch, entries: Flags) -> Expr:
        """Give these entries of a switch their binary, which is 1 where `first` may be positive."""
        side = self.variables(int(entries.sum()), upper=1, integer=True)
        self.at_most(switch.first[entries], switch.first_max[entries] * side)
        self.at_most(switch.second[entries], switch.second_max[entries] * (1 - side))
        switch.enforced[entries] = True
        return side

    def extend(self, rows: Ints, coefficients: Floats) -> Ints:
        """Add a non-negative variable to existing rows for each row of `coefficients`. Returns the columns."""
        highs = self.highs()
        columns = self.variables(len(coefficients)).column
        self.offered = np.append(self.offered, columns)
        new_column, position = np.nonzero(coefficients)
        self._extensions.append((rows[position], columns[new_column], coefficients[new_column, position]))
        block = scipy.sparse.csc_array(
            (coefficients[new_column, position], (rows[position], new_column)), (highs.rows, len(columns))
        )
        highs.add_columns(self.lower[columns], self.upper[columns], block)
        return columns

    def matrix(self) -> tuple[scipy.sparse.csr_array, Floats, Floats]:
        """All constraints, as lower ≤ matrix · variables ≤ upper."""
        matrix, lower, upper = self._matrix(self._blocks)
        if self._extensions:
            rows, columns, weights = map(np.concatenate, zip(*self._extensions, strict=True))
            matrix = matrix + scipy.sparse.csr_array((weights, (rows, columns)), matrix.shape)
        return matrix, lower, upper

    def coefficients(self, objective: Expr) -> tuple[Floats, float]:
        """A sum's weight on every variable, and its constant."""
        cost = np.bincount(objective.column, objective.weight, minlength=self.columns).astype(float)
        return cost, float(objective.constant.sum())

    def highs(self) -> Highs:
        """The live HiGHS model, brought up to date."""
        highs = self._highs = self._highs or Highs()
        if highs.columns < self.columns:
            highs.add_columns(self.lower[highs.columns :], self.upper[highs.columns :])
        if self._blocks_sent < len(self._blocks):
            highs.add_rows(*self._matrix(self._blocks[self._blocks_sent :]))
            self._blocks_sent = len(self._blocks)
        return highs

    @contextmanager
    def holding(self, columns: Ints, values: Floats) -> Iterator[None]:
        """Fix these variables within the `with` block. The constraints that `for_now` adds in it end with it too."""
        highs = self.highs()
        highs.set_bounds(columns, values, values)
        try:
            yield
        finally:
            highs.drop_rows_from(self.rows)
            highs.set_bounds(columns, self.lower[columns], self.upper[columns])

    def for_now(self, not_negative: Expr) -> None:
        """Require an expression to be at least zero, until the enclosing `holding` ends."""
        rows = as_matrix(not_negative, self.columns)
        self.highs().add_rows(rows, -not_negative.constant, np.full(len(not_negative), np.inf))

    def _matrix(self, blocks: list[tuple[Expr, Floats, Floats]]) -> tuple[scipy.sparse.csr_array, Floats, Floats]:
        middles, lowers, uppers = zip(*blocks, strict=True)
        return as_matrix(Expr.stack(middles), self.columns), np.concatenate(lowers), np.concatenate(uppers)


def as_matrix(expression: Expr, columns: int) -> scipy.sparse.csr_array:
    matrix = scipy.sparse.csr_array(
        (expression.weight, (expression.entry, expression.column)), (len(expression), columns)
    )
    matrix.eliminate_zeros()
    return matrix
