"""Benders decomposition: a small master program learns what its decisions cost from linear programs of their own.

The least cost of a linear program is convex in the values at which some of its variables are held. So its tangent at
any such values, a *cut*, lies below it everywhere, and the master's optimum is a lower bound.
"""

from dataclasses import dataclass, field

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.tolerances import SOLVER_NOISE
from .builder import Program
from .expression import Expr
from .highs import Deadline

_STEEPEST_CUT = 100.0
"""A cut is divided until no coefficient is larger. Those of penalties would otherwise dwarf the master's other rows."""
_CUTS_PER_CEILING = 2
"""Of the subproblems that share a ceiling, so many of the dearest give a cut at a time. More slow the master."""
_COUNTED_SHARE = 0.5
"""Of a cut's steepest slope. Decisions that help less are not counted in its rounding, which they would make weak."""


@dataclass(eq=False)
class Subproblem:
    """A program whose least cost is at most `ceiling`, a variable of the master. Its switches are relaxed."""

    program: Program
    held: Ints
    """Its copies of the master's decisions."""
    money: Expr
    penalty: Expr
    ceiling: Expr
    values: Floats = field(init=False)
    """Its latest solution."""
    least: float = field(init=False)
    """Its least cost under any decisions."""

    def __post_init__(self) -> None:
        self.program.highs().set_cost(*self.program.coefficients(self.money + self.penalty))
        self.program.highs().with_quick_restarts()
        self.least = self.program.highs().solve(Deadline()).objective

    @property
    def has_penalty(self) -> bool:
        """In its latest solution."""
        return bool(self.penalty.at(self.values)[0] > SOLVER_NOISE)

    def tangent(self, decisions: Floats, deadline: Deadline) -> tuple[float, Floats]:
        """The constant and the slopes of the cut that touches its least cost at these decisions."""
        highs = self.program.highs()
        highs.set_bounds(self.held, decisions, decisions)
        result = highs.solve(deadline)
        self.values, slopes = result.values, highs.column_duals()[self.held]
        return result.objective - float(slopes @ decisions), slopes


@dataclass(eq=False)
class Cuts:
    master: Program
    decisions: Expr
    subproblems: list[Subproblem] = field(default_factory=list)
    _rows: list[int] = field(default_factory=list)
    _slopes: Floats = field(default_factory=lambda: np.empty(0))

    def __len__(self) -> int:
        return len(self._rows)

    def include(self, subproblem: Subproblem, decisions: Floats) -> None:
        """Its first cut, at these decisions, keeps the master from being unbounded."""
        self.subproblems.append(subproblem)
        self._write(subproblem, *subproblem.tangent(decisions, Deadline()))

    def add(self, values: Floats, touching: Floats, tolerance: float, deadline: Deadline) -> bool:
        """Add the cuts at the decisions `touching` that the master's `values` break. Returns whether there was any."""
        decisions = self.decisions.at(values)
        by_ceiling: dict[int, list[tuple[float, Subproblem, float, Floats]]] = {}
        for subproblem in self.subproblems:
            constant, slopes = subproblem.tangent(touching, deadline)
            excess = constant + float(slopes @ decisions - subproblem.ceiling.at(values)[0])
            if excess > tolerance + SOLVER_NOISE * _divisor(slopes):
                by_ceiling.setdefault(int(subproblem.ceiling.column[0]), []).append(
                    (excess, subproblem, constant, slopes)
                )
        for broken in by_ceiling.values():
            for _, subproblem, constant, slopes in sorted(broken, key=lambda cut: -cut[0])[:_CUTS_PER_CEILING]:
                self._write(subproblem, constant, slopes)
                if subproblem.has_penalty and (cut := rounded_cut(constant, slopes, subproblem.least)):
                    self._write(subproblem, *cut)
        return bool(by_ceiling)

    def slopes(self) -> Floats:
        """What one more unit of each decision adds to the subproblems' costs, by the master's latest solve."""
        return np.asarray(self.master.highs().row_duals()[self._rows] @ self._slopes.reshape(len(self), -1))

    def _write(self, subproblem: Subproblem, constant: float, slopes: Floats) -> None:
        divisor = _divisor(slopes)
        cut = (slopes * self.decisions).sum() + constant
        self._rows += self.master.at_least(subproblem.ceiling / divisor, cut / divisor).tolist()
        self._slopes = np.append(self._slopes, slopes / divisor)


def rounded_cut(constant: float, slopes: Floats, least: float) -> tuple[float, Floats] | None:
    """A further cut that holds for whole decisions, if a penalty falls by about as much with each of many of them.

    If it takes k of them to get down to `least`, each that is missing costs at least what the k-th still had to remove.
    """
    is_counted = slopes < _COUNTED_SHARE * slopes.min()
    left = constant - least + np.cumsum(np.append(0.0, np.sort(slopes[is_counted])))
    needed = int(np.count_nonzero(left > 0))
    if not 0 < needed < len(left):
        return None
    last = float(left[needed - 1])
    return least + last * needed, np.where(is_counted, -last, np.minimum(slopes, 0))


def _divisor(slopes: Floats) -> float:
    return max(float(np.abs(slopes).max()) / _STEEPEST_CUT, 1.0)
