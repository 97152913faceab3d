"""The day of a budgeted set that costs most under given commitments."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..arrays import Flags, Floats
from ..assets.dispatch import add_day
from ..assets.fleet import has_large_fleet
from ..assets.solve_day import solve_day
from ..assets.stage import FINE_SKETCH, SHORTFALL, UNSERVED, Detail, Tonight
from ..errors import SolverError
from ..program.builder import Program
from ..program.highs import Deadline, OutOfTime
from ..program.parametric import Parametric
from ..program.policy import policy_bound
from ..program.solve import Solution, gap_base
from .budgets import BudgetSet
from .marginal_cost import has_ramps, is_flow_network, marginal_cost_range
from .proof import Proof, Slopes

_NO_PENALTY_KWH = 1e-3
_MOST_MISSES = 8


@dataclass(frozen=True, eq=False)
class BadDay:
    z: Floats
    solution: Solution
    """Its best dispatch, with the switches that are not locked relaxed."""


class Adversary:
    """With `aim` "penalty" he looks only for the day on which most promises are broken.

    He searches on a sketch of large fleets, which flatters them. His proof rests on real schedules instead.
    """

    def __init__(
        self,
        days: BudgetSet,
        commitments: Mapping[str, Floats],
        gap: float,
        detail: Detail | None = None,
        aim: Literal["cost", "penalty"] = "cost",
    ) -> None:
        self.days, self.problem, self._gap, self._aim = days, days.problem, gap, aim
        self._commitments, self._detail = commitments, detail or Detail(merged=FINE_SKETCH)
        self._program = Program()
        self._z = self._program.variables(len(days.choices.step), 0, 0)
        tonight = Tonight(self._program, self.problem, commitments)
        self._dispatch = add_day(tonight, self.problem.forecast, days.errors(self._z), self._detail)
        self._money = (tonight.money + self._dispatch.money) * float(aim == "cost")
        self._penalty = self._dispatch.penalty
        self._program.highs().set_cost(*self._program.coefficients(self._money + self._penalty))
        self._slopes: dict[bytes, Floats] = {}
        self._tried: list[BadDay] = []

    @property
    def worst(self) -> BadDay:
        return max(self._tried, key=lambda day: day.solution.total)

    @property
    def turnover(self) -> float:
        """What the worst day pays and earns, all counted as positive."""
        return float(np.abs(self._money.weight * self.worst.solution.values[self._money.column]).sum())

    def worse_than(self, total: float) -> list[BadDay]:
        """The summits that ascent reached above this total, worst first."""
        return sorted((day for day in self._tried if day.solution.total > total), key=lambda day: -day.solution.total)

    def warnings(self) -> list[str]:
        """What an operator should know about the set and its worst day."""
        days, worst, site = self.days, self.worst, self.problem.site
        found = [
            f"{' and '.join(budget.assets)}: budget_hours {budget.hours:g} is rounded up to {hours:g}, in whole steps."
            for budget in days.budgets
            if abs((hours := days.steps_of(budget) * site.step_minutes / 60) - budget.hours) > 1e-6
        ]
        solution, dispatch, dt = worst.solution, self._dispatch, self.problem.timeline.hours
        unserved, excess = solution[dispatch.unserved_kw] @ dt, solution[dispatch.dumped_kw] @ dt
        # What is left of the penalty is on vehicles and reserves.
        lacking = (
            unserved
            + (solution[dispatch.shortage].sum() / self.problem.penalty_per_kwh - UNSERVED * unserved) / SHORTFALL
        )
        if max(lacking, excess) >= 0.05:
            trouble = (
                f"about {lacking:.1f} kWh cannot be supplied"
                if lacking > excess
                else f"about {excess:.1f} kWh has no taker"
            )
            found.append(
                f"{site.name}: not every day of the uncertainty set can be served. "
                f"With {days.describe(worst.z)}, {trouble}."
            )
        return found

    def broken_modes(self, day: BadDay) -> dict[str, Flags]:
        """The steps in which the day's relaxed dispatch runs a battery or the grid both ways."""
        names = {"grid", *(battery.name for battery in self.problem.site.batteries)}
        broken = {one.name: one.broken(day.solution.values) for one in self._program.switches if one.name in names}
        return {name: steps for name, steps in broken.items() if steps.any()}

    def search(self, deadline: Deadline, starts: Iterable[Floats] = ()) -> BadDay:
        """Climb from these days, and from a few that are often bad. Finds a bad day fast, and proves nothing."""
        try:
            for start in (*starts, *self._usual_suspects()):
                self._climb(start, deadline)
        except OutOfTime:
            if not self._tried:
                raise
        return self.worst

    def shake(self, deadline: Deadline) -> BadDay:
        """Search on from variants of the worst day, until several in a row lead to nothing worse.

        The gradient understates what a further error would cost, so ascent alone stops early. The steepest slope that
        each choice has shown on any day is a better guess.
        """
        choices, random, misses = self.days.choices, np.random.default_rng(0), 0
        with suppress(OutOfTime):
            for corner in self.days.corners:
                self._climb(choices.best(self._evaluate(corner, deadline)[1]), deadline)
            while misses < _MOST_MISSES:
                worst, steepest = self.worst, np.max(list(self._slopes.values()), axis=0)
                own = self._slopes[worst.z.tobytes()]
                trust = random.random(len(own)) if misses % 2 else 1.0 * (random.random(len(own)) < 0.5)
                total = self._climb(choices.best(own + trust * (steepest - own)), deadline)
                misses = (
                    0 if total > worst.solution.total + self._gap * gap_base(worst.solution.money) / 10 else misses + 1
                )
        return self.worst

    def prove(self, tolerance: float, deadline: Deadline) -> float:
        """An upper bound on every day's total, sought until it is within `tolerance` of the worst day found."""
        bound = np.inf
        with suppress(SolverError):  # what was proved until then still holds
            large = self._detail.merged and has_large_fleet(self.problem, self.problem.forecast)
            for found in (self._real_bounds if large else self._bounds)(tolerance, deadline):
                bound = min(bound, found)
                if bound <= self.worst.solution.total + tolerance:
                    break
        return max(bound, self.worst.solution.total)

    def _real_bounds(self, tolerance: float, deadline: Deadline) -> Iterator[float]:
        """Upper bounds from adversaries whose large fleets are restricted to real schedules."""
        problem, stress, hints = self.problem, self.days.stress_kw, self._detail.hints
        gap = max(self._gap, 0.005)
        hints = hints or solve_day(problem, problem.forecast, self._commitments, gap, deadline.share(0.5)).hints
        if has_ramps(problem):
            moving = Adversary(self.days, self._commitments, self._gap, Detail(hints=hints, moves=True), self._aim)
            self._climb(moving.search(deadline, [self.worst.z]).z, deadline)
            matrices = moving._matrices()
            with suppress(SolverError):
                for far in (np.zeros(len(stress), dtype=bool), stress > 0):  # the first is quick, in case time runs out
                    yield policy_bound(matrices, far, deadline.share(0.8))

        # Otherwise the fleets mix whole schedules that aim at a few telling days.
        telling = [self._evaluate(z, deadline)[0] for z in (self.worst.z, *self.days.corners)]
        aims = {name: [day[part.power_kw] for day in telling] for name, part in self._dispatch.fleets.items()}
        mixing = Adversary(self.days, self._commitments, self._gap, Detail(hints=hints, aims=aims), self._aim)
        room = max(self.worst.solution.total + tolerance - mixing.search(deadline).solution.total, 0)
        # No bound can get below that adversary's own worst day, so with no room left the first has to do.
        for found in mixing._bounds(room, deadline):
            yield found
            if not room or found <= mixing.worst.solution.total + room:
                return

    def _matrices(self) -> Parametric:
        return Parametric.of(self._program, self._money + self._penalty, self._z.column, self.days.choices)

    def _bounds(self, tolerance: float, deadline: Deadline) -> Iterator[float]:
        """Ever better upper bounds, the cheap ones first."""
        ramped, priced, matrices = has_ramps(self.problem), self._aim == "cost", self._matrices()
        short, excess = (True, True) if ramped else self._corners_break(deadline)
        if not (priced or short or excess):
            yield 0.0
        if ramped:
            with suppress(OutOfTime):
                yield policy_bound(matrices, np.zeros(len(self._z), dtype=bool), deadline.share(0.7))
        if priced and (short or excess) and self._always_served(deadline.share(0.3)):
            short = excess = False
        marginal = marginal_cost_range(self.problem, self._commitments, short=short, excess=excess, money=priced)
        if is_flow_network(self.problem) and not self._program.pools:
            marginal = marginal.between_corners(*(self._marginal_at(corner, deadline) for corner in self.days.corners))
        proof = Proof(self._dispatch, matrices, self.days.stress_kw, self._slope_range(matrices), marginal)
        yield from proof.bounds(lambda z: self._climb(z, deadline), self.worst.solution.total, tolerance, deadline)

    def _corners_break(self, deadline: Deadline) -> tuple[bool, bool]:
        """Whether any day could lack power, and whether any could have too much.

        Without ramps a site is a flow network, which can serve every day of a box if it can serve both corners.
        """
        limit = _NO_PENALTY_KWH * self.problem.penalty_per_kwh
        low, high = (self._evaluate(corner, deadline)[0] for corner in self.days.corners)
        return high[self._dispatch.shortage].sum() > limit, low[self._dispatch.excess].sum() > limit

    def _marginal_at(self, z: Floats, deadline: Deadline) -> Floats:
        self._evaluate(z, deadline)
        return self._program.highs().row_duals()[self._dispatch.balance]

    def _always_served(self, deadline: Deadline) -> bool:
        limit = _NO_PENALTY_KWH * self.problem.penalty_per_kwh
        if self.worst.solution.penalty > limit:
            return False
        other = Adversary(self.days, self._commitments, self._gap, self._detail, aim="penalty")
        try:
            served = other.search(deadline).solution.total <= limit and other.prove(limit, deadline) <= 2 * limit
        except SolverError:
            return False
        if other.worst.solution.total > limit:
            self._climb(other.worst.z, deadline)
        return served

    def _slope_range(self, program: Parametric) -> Slopes:
        """What a choice is worth, given the marginal cost of load: a source's output can always be curtailed."""
        days, hours = self.days, self.problem.timeline.hours[self.days.choices.step]
        weight = float(self._aim == "cost")
        floors = {source.name: -weight * source.curtail_cost_per_kwh * hours for source in self.problem.site.renewables}
        direct = program.z_cost + sum(floors[name] * kw for name, kw in days.errors_kw.items() if name in floors)

        def slope(marginal: Floats) -> Floats:
            own = marginal[days.choices.step]
            parts = [
                -kw * np.maximum(own, floors[name]) if name in floors else kw * own
                for name, kw in days.errors_kw.items()
            ]
            return np.asarray(direct + sum(parts))

        return slope

    def _usual_suspects(self) -> Iterator[Floats]:
        choices, stress = self.days.choices, self.days.stress_kw
        yield np.zeros(len(stress))
        yield from (choices.best(sign * stress) for sign in (1, -1))
        # A peak, a store or a connection is hurt most by errors that come together.
        width = max(int(choices.budgets.max()), 1)
        for middle in range(
            width // 2, len(self.problem.timeline), max(width // 2, len(self.problem.timeline) // 8, 1)
        ):
            yield choices.best(np.sign(stress) / (1.0 + np.abs(choices.step - middle)))
        if has_ramps(self.problem):
            yield from (choices.best(stress * (-1.0) ** (choices.step + odd)) for odd in (0, 1))

    def _climb(self, z: Floats, deadline: Deadline) -> float:
        """Cost is convex in z, so the best choice by its gradient is no cheaper. Returns the worst total so far."""
        summit: BadDay | None = None
        try:
            while z.tobytes() not in self._slopes:
                solution, self._slopes[z.tobytes()] = self._evaluate(z, deadline)
                if summit and solution.total <= summit.solution.total + 1e-9:
                    break
                summit, z = BadDay(z, solution), self.days.choices.best(self._slopes[z.tobytes()])
        finally:
            if summit:
                self._tried.append(summit)
        return self.worst.solution.total

    def _evaluate(self, z: Floats, deadline: Deadline) -> tuple[Solution, Floats]:
        highs = self._program.highs()
        highs.set_bounds(self._z.column, z, z)
        result = highs.solve(deadline)
        money, penalty = (float(part.at(result.values).sum()) for part in (self._money, self._penalty))
        return Solution(result.values, money, penalty, result.bound), highs.column_duals()[self._z.column]
