"""What the scenario methods share: one set of commitments, a dispatch per day, and a measure of risk over the days."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from ..assets.dispatch import add_day
from ..assets.fleet import has_large_fleet
from ..assets.solve_day import SolvedDay, lean_on_the_forecast, solve_day
from ..assets.stage import ROUGH_SKETCH, Detail, Tonight
from ..days import Scenarios
from ..problem import Problem
from ..program.builder import Program
from ..program.expression import Expr
from ..program.highs import Deadline, OutOfTime
from ..program.solve import Goal, Solution, solve
from ..threads import in_parallel
from .outcome import Decision, Outcome

_DISPATCH_SECONDS = 10.0
"""Commitments that were found in time are worth waiting this long for each day's dispatch."""


@dataclass(frozen=True, eq=False)
class Expectation:
    """The mean cost. Other measures of risk weigh the dear days more, and override the first two methods."""

    probabilities: Floats

    def write(self, program: Program, costs: Expr) -> Expr:
        """The measure, as an objective to minimise."""
        return (self.probabilities * costs).sum()

    def weights(self, costs: Floats) -> Floats:
        """The weights under which the mean of these costs is the measure."""
        return self.probabilities

    def reference_weights(self, costs: Floats) -> Floats:
        """The weights of the dispatch that control is to follow."""
        return self.probabilities


def scenarios_of(problem: Problem) -> Scenarios:
    return problem.scenarios or Scenarios((problem.forecast,), np.ones(1), ("forecast",), 1)


def penalty_weights(probabilities: Floats) -> Floats:
    """Even an unlikely day has to be served, so its penalty keeps enough weight to outweigh money."""
    return np.maximum(probabilities, 0.05)


class ScenarioProgram:
    def __init__(self, problem: Problem, risk: Expectation) -> None:
        self.problem, self.risk, self.scenarios = problem, risk, scenarios_of(problem)
        self.sketched = any(has_large_fleet(problem, day) for day in self.scenarios.days)
        # Only the forecast day is executed. On many days, chargers' minimums cost far more than they tell.
        self.detail = Detail(minimum=len(self.scenarios.days) == 1)
        self.program = Program()
        self.tonight = Tonight(self.program, problem)
        self.days = [add_day(self.tonight, self.scenarios.days[0], detail=replace(self.detail, merged=ROUGH_SKETCH))]
        self.broken = self.program.variables(1)
        """The penalty on the worst of the days that only have to be served."""
        if self.tonight.is_open:
            self.days += [
                add_day(self.tonight, day, detail=replace(self.detail, merged=ROUGH_SKETCH))
                for day in self.scenarios.days[1:]
            ]
            self.goal = Goal(
                self.tonight.money + risk.write(self.program, Expr.stack(day.money for day in self.days)),
                (penalty_weights(risk.probabilities) * Expr.stack(day.penalty for day in self.days)).sum()
                + self.broken,
                Expr.stack(day.tie_break for day in self.days) / len(self.days),
            )
            if len(self.program.integer) and "forecast" not in self.scenarios.labels:
                self.must_serve({})  # the forecast day is the one that is published

    def must_serve(self, errors: Mapping[str, Expr]) -> None:
        """Require that the forecast day with these errors can be served, whatever that costs."""
        day = add_day(self.tonight, self.problem.forecast, errors, Detail(switches="none", merged=ROUGH_SKETCH))
        self.program.at_least(self.broken, day.penalty)

    def decide(self, gap: float, deadline: Deadline) -> Solution | None:
        """Tonight's commitments, or None if there is nothing to commit and the days separate."""
        if self.sketched:  # the real vehicles still have to be dispatched, and will cost a little more
            gap, deadline = gap / 2, deadline.share(0.7)
            if self.tonight.is_open and not self.program.leanings:
                lean_on_the_forecast(self.tonight, deadline.share(0.3))
        return solve(self.program, self.goal, gap, deadline) if self.tonight.is_open else None

    def commitments(self, solution: Solution | None) -> dict[str, Floats]:
        return self.tonight.values(solution) if solution else {}

    def outcome(self, solution: Solution | None, gap: float, deadline: Deadline) -> Outcome:
        risk, commitments = self.risk, self.commitments(solution)
        if solution is None or self.sketched:
            days = self._each_alone(commitments, gap, deadline)
            costs = np.array([day.solution.money for day in days])
            lowest = costs - [day.solution.total - day.solution.bound for day in days]
            objective = float(risk.weights(costs) @ costs)
            slack, schedules = objective - float(risk.weights(lowest) @ lowest), [day.schedule for day in days]
            if solution:
                penalty = penalty_weights(risk.probabilities) @ [day.solution.penalty for day in days]
                slack = objective + float(penalty + solution[self.broken][0]) - solution.bound
        else:
            objective, slack = solution.money, solution.total - solution.bound
            costs = solution[Expr.stack(day.money for day in self.days)]
            schedules = [day.schedule(solution) for day in self.days]
            if np.any((risk.weights(costs) < 1e-9) & (risk.probabilities > 0)):
                # The measure ignores a day, so the program had no reason to dispatch that day well.
                with suppress(OutOfTime):
                    schedules = [day.schedule for day in self._each_alone(commitments, gap, deadline)]
        weights = risk.reference_weights(costs)
        reference = {
            name: np.asarray(weights @ [schedule.power_kw.get(name, 0 * kw) for schedule in schedules])
            for name, kw in schedules[0].power_kw.items()
        }
        spread = float(costs.max() - risk.probabilities @ costs)
        details = {"scenarios": len(costs), "worst_scenario_above_mean": spread}
        decision = Decision(self.problem, commitments, reference_kw=reference, scenario_schedules=tuple(schedules))
        return Outcome((decision,), objective, slack, details=details)

    def _each_alone(self, commitments: Mapping[str, Floats], gap: float, deadline: Deadline) -> list[SolvedDay]:
        return in_parallel(
            lambda day, own: solve_day(
                self.problem, day, commitments, gap, own.at_least(_DISPATCH_SECONDS * bool(commitments)), self.detail
            ),
            self.scenarios.days,
            deadline,
        )


def minimise(problem: Problem, risk: Expectation, gap: float, deadline: Deadline) -> Outcome:
    program = ScenarioProgram(problem, risk)
    return program.outcome(program.decide(gap, deadline), gap, deadline)
