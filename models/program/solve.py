"""Solving a program to a proved gap: relax the switches, verify, repair, and add a binary only where one binds."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..core.arrays import Flags, Floats
from .builder import ZERO_KW, Program
from .column_generation import solve_linear
from .expression import Expr
from .highs import Deadline, Highs, Infeasible, OutOfTime, Result
from .rounding import rounded_modes
from .solution import Goal, Solution, gap_base, relative_gap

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


def solve(
    program: Program, goal: Goal, gap: float, deadline: Deadline, *, switches: bool = True, bound: float = -np.inf
) -> Solution:
    """The best solution found, with what was proved; `bound` is what is known already.

    Raises `OutOfTime` if there is none by the deadline.
    """
    return _SwitchSearch(program, goal, gap, deadline, switches, bound).run()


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
