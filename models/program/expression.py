"""Vectors of affine expressions, so that an asset reads like its equations."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
import scipy

from ..core.arrays import Flags, Floats, Ints, ranges, sum_by

_NO_INTS = np.empty(0, dtype=np.intp)
_NO_FLOATS = np.empty(0)


@dataclass(frozen=True, eq=False, slots=True)
class Expr:
    """Entry i is `constant[i]` plus `weight[k]` × variable `column[k]` over all terms k with `entry[k]` = i."""

    constant: Floats
    entry: Ints
    column: Ints
    weight: Floats

    __array_ufunc__ = None  # so that `array * expression` comes here instead of making an array of expressions

    @classmethod
    def of(cls, value: Value) -> Expr:
        if isinstance(value, Expr):
            return value
        return cls(np.atleast_1d(np.asarray(value, dtype=float)), _NO_INTS, _NO_INTS, _NO_FLOATS)

    @classmethod
    def of_columns(cls, columns: Ints) -> Expr:
        return cls(np.zeros(len(columns)), np.arange(len(columns)), columns, np.ones(len(columns)))

    @classmethod
    def of_matrix(cls, matrix: scipy.sparse.sparray, variables: Expr) -> Expr:
        """The product of a sparse matrix and plain variables."""
        terms = matrix.tocoo()
        return cls(np.zeros(matrix.shape[0]), terms.row.astype(np.intp), variables.column[terms.col], terms.data)

    @classmethod
    def stack(cls, parts: Iterable[Value]) -> Expr:
        """The parts end to end."""
        expressions = [*map(cls.of, parts)] or [cls.of(_NO_FLOATS)]
        if len(expressions) == 1:
            return expressions[0]
        offsets = accumulate(map(len, expressions), initial=0)
        return cls(
            np.concatenate([part.constant for part in expressions]),
            np.concatenate([part.entry + offset for part, offset in zip(expressions, offsets, strict=False)]),
            np.concatenate([part.column for part in expressions]),
            np.concatenate([part.weight for part in expressions]),
        )

    def __len__(self) -> int:
        return len(self.constant)

    def __add__(self, other: Value) -> Expr:
        if isinstance(other, float):
            return Expr(self.constant + other, self.entry, self.column, self.weight)
        left, right = self, Expr.of(other)
        if len(left) != len(right):
            size = len(right) if len(left) == 1 else len(left)
            left, right = left._spread(size), right._spread(size)
        return Expr(
            left.constant + right.constant,
            np.concatenate([left.entry, right.entry]),
            np.concatenate([left.column, right.column]),
            np.concatenate([left.weight, right.weight]),
        )

    __radd__ = __add__

    def __mul__(self, factor: Floats | Flags | float) -> Expr:
        if not isinstance(factor, np.ndarray):
            return Expr(self.constant * factor, self.entry, self.column, self.weight * factor)
        spread = self._spread(len(factor))
        return Expr(spread.constant * factor, spread.entry, spread.column, spread.weight * factor[spread.entry])

    __rmul__ = __mul__

    def __neg__(self) -> Expr:
        return self * -1.0

    def __sub__(self, other: Value) -> Expr:
        return self + -other

    def __rsub__(self, other: Value) -> Expr:
        return -self + other

    def __truediv__(self, divisor: Floats | float) -> Expr:
        return self * (1 / divisor)

    def __getitem__(self, which: Ints | Flags | slice | int) -> Expr:
        entries = np.arange(len(self))
        picked = np.atleast_1d(entries[which])
        if np.array_equal(self.entry, entries):  # as with plain variables, which need no sorting
            return Expr(self.constant[picked], np.arange(len(picked)), self.column[picked], self.weight[picked])
        counts = np.bincount(self.entry, minlength=len(self))
        entry, position = ranges((np.cumsum(counts) - counts)[picked], counts[picked])
        terms = np.argsort(self.entry, kind="stable")[position]
        return Expr(self.constant[picked], entry, self.column[terms], self.weight[terms])

    def sum(self) -> Expr:
        return Expr(self.constant.sum(keepdims=True), np.zeros_like(self.entry), self.column, self.weight)

    def sum_by(self, group: Ints, size: int) -> Expr:
        """The sum of the entries in each of `size` groups."""
        return Expr(sum_by(group, self.constant, size), group[self.entry], self.column, self.weight)

    def previous(self, first: Value) -> Expr:
        """Each entry's predecessor; `first` stands before the first."""
        return Expr.stack([first, self[:-1]])

    def at(self, values: Floats) -> Floats:
        """The entries, given a value for every variable."""
        return self.constant + sum_by(self.entry, self.weight * values[self.column], len(self))

    def _spread(self, size: int) -> Expr:
        """An expression of one entry, repeated to this size."""
        if len(self) == size:
            return self
        if len(self) != 1:
            raise ValueError(f"an expression of length {len(self)} does not fit one of length {size}")
        return self[np.zeros(size, dtype=np.intp)]


Value = Expr | Floats | float
