"""Solving a program to a proved gap: relax the switches, verify, repair, and add a binary only where one binds."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from .builder import Program, as_matrix
from .expression import Expr
from .highs import Deadline, Infeasible, OutOfTime, Result

_BLEND = 0.5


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
    excess = total - bound - 1e-9 * abs(total) - 1e-6  # what the solver's own tolerances leave is no gap
    return max(excess, 0.0) / gap_base(money)


def solve(program: Program, goal: Goal, gap: float, deadline: Deadline, *, switches: bool = True) -> Solution:
    """The best solution found, with what was proved. Raises `OutOfTime` if there is none by the deadline."""
    return _Search(program, goal, gap, deadline, switches).run()


def solve_linear(program: Program, gap: float, deadline: Deadline) -> Result:
    """Solve the live model, which has no integers now, and take its pools' offers until little is left to save.

    This is Dantzig-Wolfe column generation. Pools are asked at a blend of the latest duals and the best so far
    (Wentges 1997), since the latest alone swing from one extreme to the other.
    """
    result = program.highs().solve(deadline)
    if not program.pools:
        return result
    bound, best_duals, best_rest = -np.inf, program.highs().row_duals(), 0.0
    blend = 0.0
    with suppress(OutOfTime):
        while True:
            duals = program.highs().row_duals()
            rest = result.objective - sum(pool.taken(duals) for pool in program.pools)
            duals, rest = blend * best_duals + (1 - blend) * duals, blend * best_rest + (1 - blend) * rest
            proved = rest + sum(pool.offer(duals) for pool in program.pools)
            if proved > bound:
                bound, best_duals, best_rest = proved, duals, rest
            before, result = result.objective, program.highs().solve(deadline)
            if relative_gap(result.objective, bound, result.objective) <= gap:
                break
            stalled = result.objective >= before - 1e-9 * gap_base(before)
            blend = 0.0 if stalled and blend else _BLEND
    bound -= sum(pool.withheld(best_duals) for pool in program.pools)
    return Result(np.pad(result.values, (0, program.columns - len(result.values))), result.objective, bound)


class _Search:
    def __init__(self, program: Program, goal: Goal, gap: float, deadline: Deadline, switches: bool) -> None:
        self.program, self.goal, self.gap, self.deadline = program, goal, gap, deadline
        self.switches = program.switches if switches else []
        self.best: Solution | None = None
        self.bound = -np.inf

    def run(self) -> Solution:
        with suppress(OutOfTime):
            self._search()
        if self.best is None:
            raise OutOfTime("the solver found no solution within the time limit")
        return replace(self.best, values=self._padded(self.best.values, 0.0), bound=min(self.bound, self.best.total))

    def _search(self) -> None:
        rounds = 0
        while True:
            values = self._relaxation()
            broken = [(switch, switch.broken(values) & ~switch.enforced) for switch in self.switches]
            broken = [(switch, entries) for switch, entries in broken if entries.any()]
            if not broken:
                self._keep(values)
            if broken or self.goal.tie_break is not None or len(self.program.integer):
                self._repair(values)
            if not broken or self._proved():
                return
            # A solver that is denied one entry tends to turn to the next, so from the third round all get a binary.
            rounds += 1
            for switch, entries in broken:
                self.program.enforce(switch, entries if rounds < 3 else ~switch.enforced)

    def _relaxation(self) -> Floats:
        """Solve with the binaries that exist so far, and raise the bound."""
        program = self.program
        highs = program.highs()
        highs.set_cost(*program.coefficients(self.goal.total))
        highs.set_integer(program.integer)
        if program.pools or not len(program.integer):
            with highs.relaxed():
                result = solve_linear(program, self.gap / 2, self.deadline)
            self.bound = max(self.bound, result.bound)
            if not len(program.integer):
                return result.values
        start = None if self.best is None else self._padded(self.best.values, np.nan)
        gap = self.gap / 2 if program.pools else self.gap
        result = highs.solve(self.deadline.share(0.9), gap=gap * 0.99, tolerance=gap * 0.99, start=start)
        money = self._rate(result.values).money
        if relative_gap(result.objective, result.bound, money) > gap:
            # HiGHS measures its gap on the total, in which a penalty can drown the money.
            with suppress(OutOfTime):
                again = highs.solve(
                    self.deadline.share(0.9), tolerance=gap * 0.9 * gap_base(money), start=result.values
                )
                result = replace(again, bound=max(again.bound, result.bound))
        if not program.pools:  # with pools, branch and bound saw only the schedules offered so far
            self.bound = max(self.bound, result.bound)
        return result.values

    def _repair(self, values: Floats) -> None:
        """Hold the integers, apply the tie-breaks, and round broken switches until none is left."""
        program, goal = self.program, self.goal
        highs = program.highs()
        if goal.tie_break is not None:
            highs.set_cost(*program.coefficients(goal.total + goal.tie_break.sum()))
        with self._holding_integers(values), suppress(Infeasible):
            values = solve_linear(program, self.gap / 2, self.deadline).values
            while any(switch.broken(values).any() for switch in self.switches):
                rows = highs.rows
                try:
                    values = self._round(values, cautious=False)
                except Infeasible:
                    highs.drop_rows_from(rows)
                    values = self._round(values, cautious=True)
            self._keep(values, prefer=True)

    def _round(self, values: Floats, *, cautious: bool) -> Floats:
        """Zero one side of each broken entry. Zeroing `first` means doing nothing, which is always possible."""
        sides = []
        for switch in self.switches:
            broken = switch.broken(values)
            first = cautious | (switch.first.at(values) / switch.preference <= switch.second.at(values))
            sides += [switch.first[broken & first], switch.second[broken & ~first]]
        zeroed = Expr.stack(sides)
        matrix = as_matrix(zeroed, self.program.columns)
        self.program.highs().add_rows(matrix, np.full(len(zeroed), -np.inf), -zeroed.constant)
        return solve_linear(self.program, self.gap / 2, self.deadline).values

    @contextmanager
    def _holding_integers(self, values: Floats) -> Iterator[None]:
        program = self.program
        highs, integer = program.highs(), program.integer
        highs.set_bounds(integer, np.round(values[integer]), np.round(values[integer]))
        try:
            with highs.relaxed():
                yield
        finally:
            highs.drop_rows_from(program.rows)
            highs.set_bounds(integer, program.lower[integer], program.upper[integer])

    def _rate(self, values: Floats) -> Solution:
        return Solution(values, self.goal.money.at(values).sum(), self.goal.penalty.at(values).sum(), self.bound)

    def _keep(self, values: Floats, *, prefer: bool = False) -> None:
        found = self._rate(values)
        if self.best is None or found.total < self.best.total or (prefer and found.gap <= max(self.gap, self.best.gap)):
            self.best = found

    def _proved(self) -> bool:
        return self.best is not None and replace(self.best, bound=self.bound).gap <= self.gap

    def _padded(self, values: Floats, fill: float) -> Floats:
        return np.pad(values, (0, self.program.columns - len(values)), constant_values=fill)
