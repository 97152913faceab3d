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
from ..program.solve import Solution
from .budgets import BudgetSet
from .marginal_cost import has_ramps, marginal_cost_range
from .proof import Proof, Slopes

_NO_PENALTY_KWH = 1e-3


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

    def prove(self, tolerance: float, deadline: Deadline) -> float:
        """An upper bound on every day's total, sought until it is within `tolerance` of the worst day found."""
        bound, aim = np.inf, tolerance
        with suppress(SolverError):  # what was proved until then still holds
            prover = self
            if self._detail.merged and has_large_fleet(self.problem, self.problem.forecast):
                prover = self._with_real_schedules(deadline.share(0.6))
                aim = max(self.worst.solution.total + tolerance - prover.search(deadline).solution.total, 0)
            for found in prover._bounds(aim, deadline):
                bound = min(bound, found)
                # No bound can get below the prover's own worst day, so with no room left the first has to do.
                if bound <= prover.worst.solution.total + aim or (prover is not self and not aim):
                    break
        return max(bound, self.worst.solution.total)

    def _with_real_schedules(self, deadline: Deadline) -> Adversary:
        """One whose large fleets can only mix real schedules that aim at a few telling days. It is a restriction."""
        stress, problem, hints = self.days.stress_kw, self.problem, self._detail.hints
        days = (self.worst.z, 1.0 * (stress > 0), 1.0 * (stress < 0))
        telling = [self._evaluate(z, deadline)[0].values for z in days]
        if has_ramps(problem):
            telling.append(np.append(0 * stress, self._matrices().policy_bound(deadline)[1]))
        aims = {name: [part.power_kw.at(values) for values in telling] for name, part in self._dispatch.fleets.items()}
        hints = hints or solve_day(problem, problem.forecast, self._commitments, max(self._gap, 0.005), deadline).hints
        return Adversary(self.days, self._commitments, self._gap, Detail(hints=hints, aims=aims), self._aim)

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
                yield matrices.policy_bound(deadline.share(0.7))[0]
        if priced and (short or excess) and self._always_served(deadline.share(0.3)):
            short = excess = False
        marginal = marginal_cost_range(self.problem, self._commitments, short=short, excess=excess, money=priced)
        proof = Proof(self._dispatch, matrices, self.days.stress_kw, self._slope_range(matrices), marginal)
        yield from proof.bounds(lambda z: self._climb(z, deadline), self.worst.solution.total, tolerance, deadline)

    def _corners_break(self, deadline: Deadline) -> tuple[bool, bool]:
        """Whether any day could lack power, and whether any could have too much.

        Without ramps a site is a flow network, which can serve every day of a box if it can serve both corners.
        """
        limit = _NO_PENALTY_KWH * self.problem.penalty_per_kwh
        high, low = (self._evaluate(1.0 * (sign * self.days.stress_kw > 0), deadline)[0] for sign in (1, -1))
        return high[self._dispatch.shortage].sum() > limit, low[self._dispatch.excess].sum() > limit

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
