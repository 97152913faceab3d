"""Solving a program to a proved gap: relax the switches, verify, repair, and add a binary only where one binds."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Flags, Floats
from ..core.tolerances import ROUNDING, SOLVER_NOISE
from .builder import ZERO_KW, Program
from .expression import Expr
from .highs import Deadline, Highs, Infeasible, OutOfTime, Result
from .rounding import rounded_modes

_DUAL_BLEND = 0.5
"""The weight of the best duals so far in those that pools are asked at. More is steadier, and slower to move."""
_MOST_SETTLING_ROUNDS = 12
"""How often pools may net a mix that is not itself a schedule. Each round takes another solve."""
_SETTLING_SECONDS = 5
"""Each of those solves gets at least this long, even past the deadline, so that the result is a schedule."""
_SELECTIVE_ROUNDS = 3
"""From this round on, all entries of a broken switch get a binary: a solver that is denied one turns to the next."""
_REPAIR_EXTRA_GAP = 1e-5
"""A repaired solution is preferred for its exact integers and tie-breaks, even if its gap is wider by this."""

# Shares of the time that is left. Each trades how well one phase is done against the time for those after it.
_RELAXATION_TIME = 0.4
"""For the first relaxation, if integers have still to be rounded."""
_LAST_PHASE_TIME = 0.9
"""For branching, or for a relaxation with no integers: only a repair has to follow."""
_ROUNDING_TIME = 0.3
"""For the relaxation with tie-breaks, and again for rounding the modes."""
_OTHER_INTEGERS_TIME = 0.5
"""For branching on the integers that are not modes."""
_REPAIR_TIME = 0.7
"""For a repair's first solve."""
_NEARBY_TIME = 0.4
"""For branching near a solution that breaks a switch."""

# Shares of the gap that was asked for. A phase aims below it, to leave room for what the others add.
_ROUNDING_GAP = 1 / 8
"""What rounding one batch of modes may cost."""
_HEURISTIC_GAP = 1 / 4
"""For branching that only looks for a good solution, and proves nothing."""
_BRANCHING_GAP = 0.99
"""For branching that proves the gap."""
_INNER_GAP = 0.9
"""For column generation, and for branching again where a penalty has hidden the money."""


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


def solve(
    program: Program, goal: Goal, gap: float, deadline: Deadline, *, switches: bool = True, bound: float = -np.inf
) -> Solution:
    """The best solution found, with what was proved; `bound` is what is known already.

    Raises `OutOfTime` if there is none by the deadline.
    """
    return _SwitchSearch(program, goal, gap, deadline, switches, bound).run()


@dataclass(frozen=True, eq=False)
class Prices:
    """Duals at which to ask pools, and the least that all else costs at them."""

    duals: Floats
    outside_pools: float


def solve_linear(
    program: Program, gap: float, deadline: Deadline, known: float = -np.inf, start: Prices | None = None
) -> Result:
    """Solve the live model, which has no integers now, and take its pools' offers until little is left to save.

    This is Dantzig-Wolfe column generation. Pools are asked at a blend of the latest duals and the best so far
    (Wentges 1997), since the latest alone swing from one extreme to the other. `known` is a bound from elsewhere, and
    `start` has the duals to ask at first.
    """
    result = program.highs().solve(deadline)
    if not program.pools:
        return result
    bound = -np.inf
    best_duals, best_outside_pools = program.highs().row_duals(), 0.0
    blend = 0.0
    if start:
        best_duals, best_outside_pools, blend = start.duals, start.outside_pools, 1.0
    with suppress(OutOfTime):
        while relative_gap(result.objective, max(bound, known), result.objective) > gap:
            duals = program.highs().row_duals()
            outside_pools = result.objective - sum(pool.taken(duals) for pool in program.pools)
            duals, outside_pools = (
                blend * best_duals + (1 - blend) * duals,
                blend * best_outside_pools + (1 - blend) * outside_pools,
            )
            proved = outside_pools + sum(pool.offer(duals) for pool in program.pools)
            if proved > bound:
                bound, best_duals, best_outside_pools = proved, duals, outside_pools
            before = result.objective
            result = program.highs().solve(deadline)
            stalled = result.objective >= before - ROUNDING * gap_base(before)
            blend = 0.0 if stalled and blend == _DUAL_BLEND else _DUAL_BLEND
    with suppress(OutOfTime):
        for _ in range(_MOST_SETTLING_ROUNDS):
            if not any([pool.settle(result.values) for pool in program.pools]):  # noqa: C419 (every pool has its turn)
                break
            result = program.highs().solve(deadline.at_least(_SETTLING_SECONDS))
    if bound > known:
        bound -= sum(pool.withheld(best_duals) for pool in program.pools)
    bound = max(bound, known)
    return Result(np.pad(result.values, (0, program.columns - len(result.values))), result.objective, bound)


class _SwitchSearch:
    """One solve of a program with switches. It keeps the best solution so far, and the highest bound."""

    def __init__(
        self, program: Program, goal: Goal, gap: float, deadline: Deadline, switches: bool, bound: float
    ) -> None:
        self.program, self.goal, self.gap, self.deadline = program, goal, gap, deadline
        self.switches = program.switches if switches else []
        self.best: Solution | None = None
        self.bound = bound

    def run(self) -> Solution:
        with suppress(OutOfTime):
            self._try_the_guess()
            has_modes = len(self.program.integer) and self.program.rounding_hints
            if self.program.pools or (has_modes and not self._proved()):
                self._round_the_relaxation()
            if not self.program.pools:  # branching would see only the schedules offered so far, and prove nothing
                self._search()
        if self.best is None:
            raise OutOfTime("the solver found no solution within the time limit")
        return replace(self.best, values=self._padded(self.best.values, 0.0), bound=min(self.bound, self.best.total))

    def _try_the_guess(self) -> None:
        guess, self.program.guess = self.program.guess, None
        if guess is not None and len(guess) == self.program.columns and len(self.program.integer):
            with suppress(OutOfTime):
                self._relax(self.deadline.share(_RELAXATION_TIME))
                self._repair(guess)

    def _search(self) -> None:
        program = self.program
        rounds = 0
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
            rounds += 1
            for switch, entries in () if self._proved() else broken:
                program.enforce(switch, entries if rounds < _SELECTIVE_ROUNDS else ~switch.enforced)
            if rounds < _SELECTIVE_ROUNDS and not self._proved():
                self._branch_nearby(self._padded(values, 0.0))

    def _with_objective(self, *, tie_breaks: bool = False) -> Highs:
        """The live model, with the goal as its cost and with all its integers."""
        highs = self.program.highs()
        ties = self.goal.tie_break if tie_breaks else None
        highs.set_cost(*self.program.coefficients(self.goal.total + (0.0 if ties is None else ties.sum())))
        highs.set_integer(self.program.integer)
        return highs

    def _relax(self, deadline: Deadline) -> Floats:
        program = self.program
        seldom, program.seldom = program.seldom, program.seldom[:0]
        if len(seldom) and not program.pools:
            with (
                program.holding(seldom, np.zeros(len(seldom))),
                self._with_objective(tie_breaks=True).relaxed(),
                suppress(Infeasible),
            ):
                program.highs().solve(deadline)
        with self._with_objective().relaxed():
            result = self._linear(deadline)
        self.bound = max(self.bound, result.bound)
        return result.values

    def _round_the_relaxation(self) -> None:
        """Find a first solution, which is often good enough: round the modes, and keep the pools' mix as it is."""
        program = self.program
        relaxed = None
        values: Floats = np.zeros(program.columns)
        with suppress(*() if program.pools else (OutOfTime,)):
            values = self._relax(self.deadline.share(_RELAXATION_TIME if len(program.integer) else _LAST_PHASE_TIME))
            if any(len(net_inward.column) for _, net_inward in program.rounding_hints) and not program.pools:
                with self._with_objective(tie_breaks=True).relaxed():
                    relaxed = program.highs().solve(self.deadline.share(_ROUNDING_TIME))
                    values = relaxed.values
            if not len(program.integer) and not any(switch.broken(values).any() for switch in self.switches):
                self._keep(values)
        with program.highs().relaxed():
            tolerance = self.gap * gap_base(self._as_solution(values).money) * _ROUNDING_GAP
            columns, modes = rounded_modes(program, values, relaxed, tolerance, self.deadline.share(_ROUNDING_TIME))
        values[columns] = modes
        if len(columns) < len(program.integer):
            held = np.append(columns, program.offered)
            try:
                with program.holding(held, values[held]):
                    values = (
                        self._with_objective()
                        .solve(self.deadline.share(_OTHER_INTEGERS_TIME), gap=self.gap * _HEURISTIC_GAP)
                        .values
                    )
            except (Infeasible, OutOfTime):
                return
        self._repair(values)

    def _branch(self) -> Floats:
        highs = self._with_objective()
        gap = _BRANCHING_GAP * self.gap
        deadline = self.deadline.share(_LAST_PHASE_TIME)
        start = self._padded(self.best.values, np.nan) if self.best else None
        if self.best and self.program.rounding_hints and self.best.penalty < gap_base(self.best.money):
            highs.without_heuristics()  # rounding has done their work
        result = highs.solve(deadline, gap=gap, tolerance=gap, start=start)
        money = self._as_solution(result.values).money
        self.bound = max(self.bound, result.bound)
        if relative_gap(result.objective, self.bound, money) > self.gap:
            # HiGHS measures its gap on the total, in which a penalty can drown the money.
            with suppress(OutOfTime):
                result = highs.solve(deadline, tolerance=_INNER_GAP * gap * gap_base(money), start=result.values)
                self.bound = max(self.bound, result.bound)
        return result.values

    def _repair(self, values: Floats) -> None:
        """Hold the integers, apply the tie-breaks, and round broken switches until none is left."""
        program, highs = self.program, self._with_objective(tie_breaks=True)
        integers = np.round(values[program.integer])
        with program.holding(program.integer, integers), highs.relaxed(), suppress(Infeasible):
            values = self._linear(self.deadline.share(_REPAIR_TIME)).values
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
            zero_first = (first <= ZERO_KW) | ((second > ZERO_KW) & (cautious | (first / switch.preference <= second)))
            sides += [switch.first[chosen & zero_first], switch.second[chosen & ~zero_first]]
        self.program.for_now(-Expr.stack(sides))

    def _branch_nearby(self, values: Floats) -> None:
        """Branch with every entry that has no binary held on its side. Left free, the breaks would only move there."""
        program, highs = self.program, self._with_objective(tie_breaks=True)
        with program.holding(program.integer[:0], values[:0]), suppress(Infeasible, OutOfTime):
            self._zero(values, [~switch.enforced for switch in self.switches])
            gap = self.gap * _HEURISTIC_GAP
            self._keep(highs.solve(self.deadline.share(_NEARBY_TIME), gap=gap, tolerance=gap).values)

    def _linear(self, deadline: Deadline) -> Result:
        return solve_linear(self.program, self.gap * _INNER_GAP, deadline, self.bound)

    def _as_solution(self, values: Floats) -> Solution:
        return Solution(values, self.goal.money.at(values).sum(), self.goal.penalty.at(values).sum(), self.bound)

    def _keep(self, values: Floats, *, prefer: bool = False) -> None:
        """Keep a solution if it is the best so far or, with `prefer`, nearly as good."""
        candidate = self._as_solution(values)
        if (
            self.best is None
            or candidate.total < self.best.total
            or (prefer and candidate.gap <= max(self.gap, self.best.gap + _REPAIR_EXTRA_GAP))
        ):
            self.best = candidate

    def _proved(self) -> bool:
        return self.best is not None and replace(self.best, bound=self.bound).gap <= self.gap

    def _padded(self, values: Floats, fill: float) -> Floats:
        return np.pad(values, (0, self.program.columns - len(values)), constant_values=fill)
