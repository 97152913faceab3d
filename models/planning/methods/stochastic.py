"""`stochastic`: (1 − weight) × the mean cost + weight × its conditional value at risk."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats
from ...program.builder import Program
from ...program.expression import Expr
from .outcome import Outcome, PlanRequest
from .scenario_days import Expectation, minimise, scenarios_of


def stochastic(request: PlanRequest) -> Outcome:
    settings = request.settings
    risk = MeanAndTail(
        scenarios_of(request.problem).probabilities, settings.stochastic.cvar_weight, settings.stochastic.cvar_level
    )
    return minimise(request.problem, risk, settings.gap, request.deadline)


@dataclass(frozen=True, eq=False)
class MeanAndTail(Expectation):
    weight: float
    level: float

    def write(self, program: Program, costs: Expr) -> Expr:
        mean = super().write(program, costs)
        if not self.weight:
            return mean
        quantile, excess = program.variables(1, -np.inf), program.variables(len(costs))
        program.at_least(excess, costs - quantile)
        return (1 - self.weight) * mean + self.weight * (
            quantile + (self.probabilities * excess).sum() / (1 - self.level)
        )

    def weights(self, costs: Floats) -> Floats:
        dearest_first = np.argsort(-costs)
        tail = np.empty(len(costs))
        tail[dearest_first] = np.diff(
            np.minimum(np.cumsum(self.probabilities[dearest_first]), 1 - self.level), prepend=0
        )
        return (1 - self.weight) * self.probabilities + self.weight * tail / (1 - self.level)
