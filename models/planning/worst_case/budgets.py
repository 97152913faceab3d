"""The budgeted set: in each step an asset is on its forecast or at a bound, and at a bound for a limited time."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.arrays import Floats, runs
from ...core.problem import Problem
from ...core.tolerances import ROUNDING, SOLVER_NOISE
from ...program.expression import Expr
from ...program.parametric import Choices


@dataclass(frozen=True)
class Budget:
    assets: tuple[str, ...]
    """They go to the same bound in the same steps."""
    hours: float


@dataclass(frozen=True, eq=False)
class BudgetSet:
    problem: Problem
    budgets: tuple[Budget, ...]

    @classmethod
    def of(cls, problem: Problem) -> BudgetSet:
        """Each asset with its own budget."""
        return cls(problem, tuple(Budget((name,), band.budget_hours) for name, band in problem.bands.items()))

    def steps_of(self, budget: Budget) -> int:
        """Rounded up, so that the set holds every day that was asked for."""
        return math.ceil(budget.hours * 60 / self.problem.site.step_minutes - ROUNDING)

    @property
    def is_certain(self) -> bool:
        return not len(self.choices.step)

    @cached_property
    def choices(self) -> Choices:
        budget, _, step = self._options
        slot = np.unique(budget * len(self.problem.timeline) + step, return_inverse=True)[1]
        return Choices(step, slot, budget, np.array(list(map(self.steps_of, self.budgets)), dtype=np.intp))

    @cached_property
    def errors_kw(self) -> dict[str, Floats]:
        """By asset: the error that each choice causes in it."""
        budget, upward, step = self._options
        return {
            name: (budget == number)
            * np.where(upward, self.problem.bands[name].up_kw[step], -self.problem.bands[name].down_kw[step])
            for number in np.unique(budget)
            for name in self.budgets[number].assets
        }

    @cached_property
    def stress_kw(self) -> Floats:
        """How much each choice adds to the site's net load."""
        sources = {source.name for source in self.problem.site.renewables}
        signed = [-kw if name in sources else kw for name, kw in self.errors_kw.items()]
        return sum(signed, np.zeros(len(self.choices.step)))

    @property
    def corners(self) -> tuple[Floats, Floats]:
        """The days of the lowest and of the highest net load in every step. The budgets may allow neither."""
        return 1.0 * (self.stress_kw < 0), 1.0 * (self.stress_kw > 0)

    def errors(self, z: Expr) -> dict[str, Expr]:
        """By asset and step."""
        return {
            name: (kw * z).sum_by(self.choices.step, len(self.problem.timeline)) for name, kw in self.errors_kw.items()
        }

    def errors_at(self, z: Floats) -> dict[str, Floats]:
        return {name: error.constant for name, error in self.errors(Expr.of(z)).items()}

    def describe(self, z: Floats) -> str:
        """A day of the set, in an operator's words."""
        timeline = self.problem.timeline
        parts = [
            f"{name} {word} {', '.join(timeline.span(*run) for run in stretches)}"
            for name, kw in self.errors_at(z).items()
            for word, sign in (("high", 1), ("low", -1))
            if (stretches := runs(sign * kw > 0))
        ]
        return "; ".join(parts) or "the forecast itself"

    @cached_property
    def _options(self) -> tuple[np.ndarray, ...]:
        """For each choice of the adversary: the number of its budget, whether it is upward, and its step."""
        possible = np.zeros((len(self.budgets), 2, len(self.problem.timeline)), dtype=bool)
        for number, budget in enumerate(self.budgets):
            for name in budget.assets if self.steps_of(budget) else ():
                band = self.problem.bands[name]
                possible[number] |= np.array([band.down_kw, band.up_kw]) > SOLVER_NOISE
        return np.nonzero(possible)
