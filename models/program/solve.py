"""Solving a program to a proved gap: relax the switches, verify, repair, and add a binary only where one binds."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Flags, Floats
from .builder import ZERO_KW, Program
from .expression import Expr
from .highs import Deadline, Highs, Infeasible, OutOfTime, Result
from .rounding import rounded_modes

_BLEND = 0.5
_MOST_SETTLINGS = 12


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


def solve(
    program: Program, goal: Goal, gap: float, deadline: Deadline, *, switches: bool = True, bound: float = -np.inf
) -> Solution:
    """The best solution found, with what was proved; `bound` is what is known already.

    Raises `OutOfTime` if there is none by the deadline.
    """
    return _SwitchSearch(program, goal, gap, deadline, switches, bound).run()


def solve_linear(program: Program, gap: float, deadline: Deadline, known: float = -np.inf) -> Result:
    """Solve the live model, which has no integers now, and take its pools' offers until little is left to save.

    This is Dantzig-Wolfe column generation. Pools are asked at a blend of the latest duals and the best so far
    (Wentges 1997), since the latest alone swing from one extreme to the other. `known` is a bound from elsewhere.
    """
    result = program.highs().solve(deadline)
    if not program.pools:
        return result
    bound, best_duals, best_rest = -np.inf, program.highs().row_duals(), 0.0
    blend = 0.0
    with suppress(OutOfTime):
        while relative_gap(result.objective, max(bound, known), result.objective) > gap:
            duals = program.highs().row_duals()
            rest = result.objective - sum(pool.taken(duals) for pool in program.pools)
            duals, rest = blend * best_duals + (1 - blend) * duals, blend * best_rest + (1 - blend) * rest
            proved = rest + sum(pool.offer(duals) for pool in program.pools)
            if proved > bound:
                bound, best_duals, best_rest = proved, duals, rest
            before, result = result.objective, program.highs().solve(deadline)
            stalled = result.objective >= before - 1e-9 * gap_base(before)
            blend = 0.0 if stalled and blend else _BLEND
    with suppress(OutOfTime):
        for _ in range(_MOST_SETTLINGS):
            if not any([pool.settle(result.values) for pool in program.pools]):  # noqa: C419 (every pool has its turn)
                break
            result = program.highs().solve(deadline.at_least(5))
    if bound > known:
        bound -= sum(pool.withheld(best_duals) for pool in program.pools)
    bound = max(bound, known)
    return Result(np.pad(result.values, (0, program.columns - len(result.values))), result.objective, bound)


class _SwitchSearch:
    def __init__(
        self, program: Program, goal: Goal, gap: float, deadline: Deadline, switches: bool, bound: float
    ) -> None:
        self.program, self.goal, self.gap, self.deadline = program, goal, gap, deadline
        self.switches = program.switches if switches else []
        self.best: Solution | None = None
        self.bound = bound

    def run(self) -> Solution:
        with suppress(OutOfTime):
            if self.program.pools or (len(self.program.integer) and self.program.rounding_hints):
                self._round_the_relaxation()
            if not self.program.pools:  # branching would see only the schedules offered so far, and prove nothing
                self._search()
        if self.best is None:
            raise OutOfTime("the solver found no solution within the time limit")
        return replace(self.best, values=self._padded(self.best.values, 0.0), bound=min(self.bound, self.best.total))

    def _search(self) -> None:
        program, rounds = self.program, 0
        while not self._proved():
            mixed = bool(len(program.integer))
            values = self._branch() if mixed else self._relax(self.deadline)
            broken = [(switch, switch.broken(values) & ~switch.enforced) for switch in self.switches]
            broken = [(switch, entries) for switch, entries in broken if entries.any()]
            if not broken:
                self._keep(values)
            if broken or mixed or self.goal.tie_break is not None:
                self._repair(values)
            if not broken:
                return
            # A solver that is denied one entry tends to turn to the next, so from the third round all get a binary.
            rounds += 1
            for switch, entries in () if self._proved() else broken:
                program.enforce(switch, entries if rounds < 3 else ~switch.enforced)
            if rounds < 3 and not self._proved():
                self._branch_nearby(self._padded(values, 0.0))

    def _aim(self, *, tie_breaks: bool = False) -> Highs:
        highs, ties = self.program.highs(), self.goal.tie_break if tie_breaks else None
        highs.set_cost(*self.program.coefficients(self.goal.total + (0.0 if ties is None else ties.sum())))
        highs.set_integer(self.program.integer)
        return highs

    def _relax(self, deadline: Deadline) -> Floats:
        program = self.program
        seldom, program.seldom = program.seldom, program.seldom[:0]
        if len(seldom) and not program.pools:
            with (
                program.holding(seldom, np.zeros(len(seldom))),
                self._aim(tie_breaks=True).relaxed(),
                suppress(Infeasible),
            ):
                program.highs().solve(deadline)
        with self._aim().relaxed():
            result = self._linear(deadline)
        self.bound = max(self.bound, result.bound)
        return result.values

    def _round_the_relaxation(self) -> None:
        """A first solution, which is often good enough: modes go the way they lean, and pools stay as they are."""
        program, relaxed = self.program, None
        values: Floats = np.zeros(program.columns)
        with suppress(*() if program.pools else (OutOfTime,)):
            values = self._relax(self.deadline.share(0.4 if len(program.integer) else 0.9))
            if any(len(lean.column) for _, lean in program.rounding_hints) and not program.pools:
                with self._aim(tie_breaks=True).relaxed():
                    relaxed = program.highs().solve(self.deadline.share(0.3))
                    values = relaxed.values
            if not len(program.integer) and not any(switch.broken(values).any() for switch in self.switches):
                self._keep(values)
        with program.highs().relaxed():
            tolerance = self.gap * gap_base(self._rate(values).money) / 8
            columns, modes = rounded_modes(program, values, relaxed, tolerance, self.deadline.share(0.3))
        values[columns] = modes
        if len(columns) < len(program.integer):
            held = np.append(columns, program.offered)
            try:
                with program.holding(held, values[held]):
                    values = self._aim().solve(self.deadline.share(0.5), gap=self.gap / 4).values
            except (Infeasible, OutOfTime):
                return
        self._repair(values)

    def _branch(self) -> Floats:
        highs, gap, deadline = self._aim(), 0.99 * self.gap, self.deadline.share(0.9)
        start = self._padded(self.best.values, np.nan) if self.best else None
        if self.best and self.program.rounding_hints and self.best.penalty < gap_base(self.best.money):
            highs.without_heuristics()  # rounding has done their work
        result = highs.solve(deadline, gap=gap, tolerance=gap, start=start)
        money = self._rate(result.values).money
        self.bound = max(self.bound, result.bound)
        if relative_gap(result.objective, self.bound, money) > self.gap:
            # HiGHS measures its gap on the total, in which a penalty can drown the money.
            with suppress(OutOfTime):
                result = highs.solve(deadline, tolerance=0.9 * gap * gap_base(money), start=result.values)
                self.bound = max(self.bound, result.bound)
        return result.values

    def _repair(self, values: Floats) -> None:
        """Hold the integers, apply the tie-breaks, and round broken switches until none is left."""
        program, highs = self.program, self._aim(tie_breaks=True)
        whole = np.round(values[program.integer])
        with program.holding(program.integer, whole), highs.relaxed(), suppress(Infeasible):
            values = self._linear(self.deadline.share(0.7)).values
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
        self._zero(values, [switch.broken(values) for switch in self.switches], cautious=cautious)
        return self._linear(self.deadline).values

    def _zero(self, values: Floats, entries: Sequence[Flags], *, cautious: bool = False) -> None:
        sides = []
        for switch, chosen in zip(self.switches, entries, strict=True):
            first, second = switch.first.at(values), switch.second.at(values)
            nearer = (first <= ZERO_KW) | ((second > ZERO_KW) & (cautious | (first / switch.preference <= second)))
            sides += [switch.first[chosen & nearer], switch.second[chosen & ~nearer]]
        self.program.for_now(-Expr.stack(sides))

    def _branch_nearby(self, values: Floats) -> None:
        """Branch with every entry that has no binary held on its side. Left free, the breaks would only move there."""
        program, highs = self.program, self._aim(tie_breaks=True)
        with program.holding(program.integer[:0], values[:0]), suppress(Infeasible, OutOfTime):
            self._zero(values, [~switch.enforced for switch in self.switches])
            self._keep(highs.solve(self.deadline.share(0.4), gap=self.gap / 4, tolerance=self.gap / 4).values)

    def _linear(self, deadline: Deadline) -> Result:
        return solve_linear(self.program, self.gap * 0.9, deadline, self.bound)

    def _rate(self, values: Floats) -> Solution:
        return Solution(values, self.goal.money.at(values).sum(), self.goal.penalty.at(values).sum(), self.bound)

    def _keep(self, values: Floats, *, prefer: bool = False) -> None:
        found = self._rate(values)
        # A repaired solution has exact integers and its tie-breaks, which is worth a little of the gap.
        if (
            self.best is None
            or found.total < self.best.total
            or (prefer and found.gap <= max(self.gap, self.best.gap + 1e-5))
        ):
            self.best = found

    def _proved(self) -> bool:
        return self.best is not None and replace(self.best, bound=self.bound).gap <= self.gap

    def _padded(self, values: Floats, fill: float) -> Floats:
        return np.pad(values, (0, self.program.columns - len(values)), constant_values=fill)
