"""The day of a budgeted set that costs most under given commitments, with the switches relaxed."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from typing import Literal

import numpy as np

from ...assets.fleet.equations import has_large_fleet
from ...assets.stage import FINE_SKETCH, ROUGH_SKETCH, Detail, FirstStage
from ...core.arrays import Floats, Ints
from ...core.tolerances import ROUNDING, SOLVER_NOISE
from ...program.builder import Program
from ...program.highs import Deadline, OutOfTime
from ...program.parametric import Parametric
from ...program.solution import Solution, gap_base
from ..dispatch import Dispatch, add_day
from .budgets import BudgetSet
from .site_bounds import has_ramps

Aim = Literal["cost", "penalty"]
MILDER_DAYS_WEIGHT = 1e-4
"""Of each day's total, as a tie-break beside the worst day's. Without it, the milder days would not count at all."""
_MOST_MISSES = 8
"""So many variants in a row that lead to no worse day end a search. More take longer, and leave less to the proof."""
_SCOUTED_DAYS = 4
"""So many of the worst days on a rough sketch are tried on the fine one, which may rank them differently."""


@dataclass(frozen=True, eq=False)
class BadDay:
    z: Floats
    """By choice of the set: 1 where the adversary takes it."""
    solution: Solution
    """Its best dispatch."""
    dispatch: Dispatch
    """The day as it is written in the program that `solution` solves."""


class Adversary:
    """With `aim` "penalty" he looks only for the day on which most promises are broken."""

    def __init__(
        self,
        days: BudgetSet,
        commitments: Mapping[str, Floats],
        gap: float,
        detail: Detail | None = None,
        aim: Aim = "cost",
    ) -> None:
        self.days, self.commitments, self.gap, self.aim = days, commitments, gap, aim
        self.problem = days.problem
        self.detail = detail or Detail(merged=FINE_SKETCH)
        self._program = Program()
        self.z = self._program.variables(len(days.choices.step), 0, 0)
        first_stage = FirstStage(self._program, self.problem, commitments)
        self.dispatch = add_day(first_stage, self.problem.forecast, days.errors(self.z), self.detail)
        self._money = (first_stage.money + self.dispatch.money) * float(aim == "cost")
        self._penalty = self.dispatch.penalty
        self._program.highs().set_cost(*self._program.coefficients(self._money + self._penalty))
        self._slopes: dict[bytes, Floats] = {}
        """By day that was solved: the gradient of its total in z."""
        self.summits: list[BadDay] = []
        """The days at which ascent has ended."""

    @property
    def worst(self) -> BadDay:
        return max(self.summits, key=lambda day: day.solution.total)

    @property
    def turnover(self) -> float:
        """What the worst day pays and earns, all counted as positive."""
        return float(np.abs(self._money.weight * self.worst.solution.values[self._money.column]).sum())

    @property
    def is_sketched(self) -> bool:
        """Whether large fleets are in the program by their summed bounds."""
        return bool(self.detail.merged) and has_large_fleet(self.problem, self.problem.forecast)

    def search(self, deadline: Deadline, starts: Iterable[Floats] = (), *, widely: bool = True) -> BadDay:
        """Climb from these days and, if `widely`, from a few that are often bad. It is fast, and proves nothing."""
        try:
            for start in (*starts, *(self._often_bad_days() if widely else ())):
                self.climb(start, deadline)
        except OutOfTime:
            if not self.summits:
                raise
        return self.worst

    def shake(self, deadline: Deadline) -> BadDay:
        """Search on from variants of the worst day, until several in a row lead to nothing worse.

        The gradient understates what a further error would cost, so ascent alone stops early. The steepest slope that
        each choice has shown on any day is a better guess.
        """
        choices = self.days.choices
        random = np.random.default_rng(0)
        misses = 0
        with suppress(OutOfTime):
            for corner in self.days.corners:
                self.climb(choices.best(self.evaluate(corner, deadline)[1]), deadline)
            while misses < _MOST_MISSES:
                worst = self.worst
                slopes = self._slopes[worst.z.tobytes()]
                steepest = np.max(list(self._slopes.values()), axis=0)
                trust = random.random(len(slopes)) if misses % 2 else 1.0 * (random.random(len(slopes)) < 0.5)
                total = self.climb(choices.best(slopes + trust * (steepest - slopes)), deadline)
                is_worse = total > worst.solution.total + self.gap * gap_base(worst.solution.money) / 10
                misses = 0 if is_worse else misses + 1
        return self.worst

    def sweep(self, deadline: Deadline) -> None:
        """Search on with errors in one direction laid over each stretch of the worst day in turn.

        Behind ramps, each error of a stretch can be cheap while all together are dear, which no gradient shows.
        """
        choices = self.days.choices
        longest = int(choices.budgets.max())
        with suppress(OutOfTime):
            for width, corner in product(dict.fromkeys(max(longest // part, 2) for part in (2, 4)), self.days.corners):
                for first in range(0, len(self.problem.timeline), width // 2):
                    laid = np.where((choices.step >= first) & (choices.step < first + width), corner, self.worst.z)
                    self.climb(choices.best(self.evaluate(laid, deadline)[1]), deadline)

    def search_thoroughly(self, deadline: Deadline) -> None:
        """In all three ways. The sweep takes many solves, so with large fleets it runs on a rougher sketch of them."""
        scout = self
        if self.is_sketched and has_ramps(self.problem):
            scout = Adversary(
                self.days, self.commitments, self.gap, replace(self.detail, merged=ROUGH_SKETCH), self.aim
            )
        scout.search(deadline.share(0.4))
        scout.shake(deadline.share(0.2))
        if has_ramps(self.problem):
            scout.sweep(deadline.share(0.2))
        if scout is not self:
            summits = sorted(scout.summits, key=lambda day: -day.solution.total)[:_SCOUTED_DAYS]
            self.search(deadline.share(0.4), [day.z for day in summits], widely=False)
            self.shake(deadline.share(0.2))

    @property
    def dispatch_columns(self) -> Ints:
        """The variables of his program other than z, in the order that they have in `matrices`."""
        return np.delete(np.arange(self._program.columns), self.z.column)

    def matrices(self) -> Parametric:
        return Parametric.of(self._program, self._money + self._penalty, self.z.column, self.days.choices)

    def with_marginal_cost(self, z: Floats, deadline: Deadline) -> tuple[Solution, Floats]:
        """The day's best dispatch, and what one more kW of load would cost in each of its steps."""
        solution, _ = self.evaluate(z, deadline)
        return solution, self._program.highs().row_duals()[self.dispatch.balance]

    def needs_no_switch(self, z: Floats) -> bool:
        """Whether a best dispatch of this day keeps all switches. The tie-breaks choose which is looked at."""
        total, highs = self._money + self._penalty, self._program.highs()
        least = self.evaluate(z, Deadline())[0].total
        highs.set_cost(*self._program.coefficients(total + self.dispatch.tie_break))
        try:
            values = highs.solve(Deadline()).values
        finally:
            highs.set_cost(*self._program.coefficients(total))
        is_best = total.at(values)[0] <= least + SOLVER_NOISE + ROUNDING * abs(least)
        return is_best and not any(switch.broken(values).any() for switch in self._program.switches)

    def _often_bad_days(self) -> Iterator[Floats]:
        choices, stress_kw = self.days.choices, self.days.stress_kw
        yield np.zeros(len(stress_kw))
        yield from (choices.best(sign * stress_kw) for sign in (1, -1))
        # A peak, a store or a connection is hurt most by errors that come together.
        width = max(int(choices.budgets.max()), 1)
        for middle in range(
            width // 2, len(self.problem.timeline), max(width // 2, len(self.problem.timeline) // 8, 1)
        ):
            yield choices.best(np.sign(stress_kw) / (1.0 + np.abs(choices.step - middle)))
        if has_ramps(self.problem):
            yield from (choices.best(stress_kw * (-1.0) ** (choices.step + odd)) for odd in (0, 1))

    def climb(self, z: Floats, deadline: Deadline) -> float:
        """Cost is convex in z, so the best choice by its gradient is no cheaper. Returns the worst total so far."""
        summit: BadDay | None = None
        try:
            while z.tobytes() not in self._slopes:
                solution, self._slopes[z.tobytes()] = self.evaluate(z, deadline)
                if summit and solution.total <= summit.solution.total + ROUNDING:
                    break
                summit = BadDay(z, solution, self.dispatch)
                z = self.days.choices.best(self._slopes[z.tobytes()])
        finally:
            if summit:
                self.summits.append(summit)
        return self.worst.solution.total

    def evaluate(self, z: Floats, deadline: Deadline) -> tuple[Solution, Floats]:
        """The day's best dispatch, and the gradient of its total."""
        highs = self._program.highs()
        highs.set_bounds(self.z.column, z, z)
        result = highs.solve(deadline)
        return self.solution(result.values, result.bound), highs.column_duals()[self.z.column]

    def solution(self, values: Floats, bound: float = -np.inf) -> Solution:
        """The dispatch that has these values of his program's variables."""
        money, penalty = (float(part.at(values).sum()) for part in (self._money, self._penalty))
        return Solution(values, money, penalty, bound)
