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
    radius_l1, radius_max = radii(request.settings.dro, len(scenarios.days), scenarios.samples)
    outcome = minimise(
        request.problem,
        WorstMean(scenarios.probabilities, radius_l1, radius_max),
        request.settings.gap,
        request.deadline,
    )
    return replace(outcome, details={**outcome.details, "radius_l1": radius_l1, "radius_max": radius_max})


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
        cheapest_first = np.argsort(costs)
        can_give = np.minimum(self.radius_max, self.probabilities[cheapest_first])
        can_take = np.full(len(costs), self.radius_max)
        most_movable = np.minimum(np.cumsum(can_give), np.cumsum(can_take)[::-1] - can_take).max()
        moved = min(self.radius_l1 / 2, most_movable)
        change = np.empty(len(costs))
        given, taken = (np.diff(np.minimum(np.cumsum(room), moved), prepend=0) for room in (can_give, can_take))
        change[cheapest_first] = taken[::-1] - given
        return self.probabilities + change

    def reference_weights(self, costs: Floats) -> Floats:
        return self.weights(costs)
