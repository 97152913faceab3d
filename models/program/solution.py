"""What a program minimises, what a solve returns, and how a gap is measured."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ..core.arrays import Floats
from ..core.tolerances import ROUNDING, SOLVER_NOISE
from .expression import Expr


@dataclass(frozen=True, eq=False)
class Goal:
    """What is minimised: money, plus a penalty on broken promises that outweighs it. Tie-breaks only choose."""

    money: Expr
    penalty: Expr
    tie_break: Expr | None = None

    @classmethod
    def sum(cls, goals: Sequence[Goal]) -> Goal:
        ties = [goal.tie_break for goal in goals if goal.tie_break is not None]
        return cls(
            Expr.stack(goal.money for goal in goals), Expr.stack(goal.penalty for goal in goals), Expr.stack(ties)
        )

    @property
    def total(self) -> Expr:
        return self.money.sum() + self.penalty.sum()


@dataclass(frozen=True, eq=False)
class Solution:
    values: Floats
    money: float
    penalty: float
    bound: float
    """No solution has a lower total of money and penalty."""

    @property
    def total(self) -> float:
        return self.money + self.penalty

    @property
    def gap(self) -> float:
        return relative_gap(self.total, self.bound, self.money)

    def __getitem__(self, expression: Expr) -> Floats:
        return expression.at(self.values)


def gap_base(money: float) -> float:
    """What a gap is a share of: the money at stake, and at least one unit so that a free day has a gap too."""
    return max(abs(money), 1.0)


def relative_gap(total: float, bound: float, money: float) -> float:
    excess = total - bound - ROUNDING * abs(total) - SOLVER_NOISE  # what the solver's own tolerances leave is no gap
    return max(excess, 0.0) / gap_base(money)
