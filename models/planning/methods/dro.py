"""`dro`: the mean cost under the worst probabilities near the nominal ones (Wang 2023, eqs. 1-8).

max Σ p·cost   over   p ≥ 0,   Σ p = 1,   ‖p − p⁰‖₁ ≤ θ₁,   ‖p − p⁰‖∞ ≤ θ∞
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Floats
from ...core.schema.settings import DroSettings
from ...program.builder import Program
from ...program.expression import Expr
from .outcome import Outcome, PlanRequest
from .scenario_days import Expectation, minimise, scenarios_of


def dro(request: PlanRequest) -> Outcome:
    scenarios = scenarios_of(request.problem)
    l1, largest = radii(request.settings.dro, len(scenarios.days), scenarios.samples)
    outcome = minimise(
        request.problem, WorstMean(scenarios.probabilities, l1, largest), request.settings.gap, request.deadline
    )
    return replace(outcome, details={**outcome.details, "radius_l1": l1, "radius_max": largest})


def radii(settings: DroSettings, scenarios: int, samples: int) -> tuple[float, float]:
    """θ₁ and θ∞, by eqs. 6 and 7 unless they are given."""

    def per_scenario(confidence: float) -> float:
        return math.log(2 * scenarios / (1 - confidence)) / (2 * (settings.samples or samples))

    return (
        scenarios * per_scenario(settings.confidence_l1) if settings.radius_l1 is None else settings.radius_l1,
        per_scenario(settings.confidence_max) if settings.radius_max is None else settings.radius_max,
    )


@dataclass(frozen=True, eq=False)
class WorstMean(Expectation):
    radius_l1: float
    radius_max: float

    def write(self, program: Program, costs: Expr) -> Expr:
        """The dual of the maximisation, so that min-max is one program."""
        level, width = program.variables(1, -np.inf), program.variables(1)
        above, below = program.variables(len(costs)), program.variables(len(costs))
        program.at_least(above, costs - level - width)
        program.at_least(below, level - costs - width)
        moved = above * self.radius_max + below * np.minimum(self.radius_max, self.probabilities)
        return super().write(program, costs) + self.radius_l1 * width + moved.sum()

    def weights(self, costs: Floats) -> Floats:
        """Probability moves from the cheapest days to the dearest, as far as both radii allow."""
        order = np.argsort(costs)
        give, take = np.minimum(self.radius_max, self.probabilities[order]), np.full(len(costs), self.radius_max)
        crossing = np.minimum(np.cumsum(give), np.cumsum(take)[::-1] - take).max()
        mass = min(self.radius_l1 / 2, crossing)
        change = np.empty(len(costs))
        given, taken = (np.diff(np.minimum(np.cumsum(room), mass), prepend=0) for room in (give, take))
        change[order] = taken[::-1] - given
        return self.probabilities + change

    def reference_weights(self, costs: Floats) -> Floats:
        return self.weights(costs)
