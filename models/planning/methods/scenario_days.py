"""What the scenario methods share: one set of commitments, a dispatch per day, and a measure of risk over the days."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ...assets.fleet.equations import has_large_fleet
from ...assets.fleet.keys import Fleet
from ...assets.stage import ROUGH_SKETCH, Detail, FirstStage
from ...core.arrays import Floats
from ...core.days import Day, Scenarios
from ...core.problem import Problem
from ...core.tolerances import ROUNDING
from ...program.builder import Program
from ...program.expression import Expr
from ...program.highs import Deadline, OutOfTime
from ...program.runs import Challenge
from ...program.solution import Goal, Solution
from ...program.solve import solve
from ...program.threads import in_parallel
from ..dispatch import add_day
from ..known_day import SolvedDay
from ..last_dispatch import last_dispatch
from ..solve_day import round_like_the_forecast, solve_day
from ..worst_case.switches import switches_that_may_bind
from .generator_runs import GeneratorRuns, only_runs_are_open
from .outcome import Decision, Outcome

_LEAST_PENALTY_WEIGHT = 0.05
"""A probability. Even an unlikely day has to be served, so its penalty keeps enough weight to outweigh money."""
_LEAST_DAY_WEIGHT = 1e-3
"""A probability. It keeps the penalty of a day that the measure all but ignores from being scaled without limit."""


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
    return np.maximum(probabilities, _LEAST_PENALTY_WEIGHT)


class ScenarioProgram:
    def __init__(self, problem: Problem, risk: Expectation, *, minimum: bool, apart: bool = False) -> None:
        """Without `minimum`, the commitments are chosen as if chargers had none. The outcome always keeps to it.

        With `apart`, each day has a program of its own, with all switches relaxed. That suits only some sites.
        """
        self.problem, self.risk = problem, risk
        self.scenarios = scenarios_of(problem)
        self.sketched = any(has_large_fleet(problem, day) for day in self.scenarios.days)
        self.is_relaxed = apart or self.sketched or (not minimum and _has_minimum(problem))
        """Whether the program promises more than the vehicles can do, so that each day has to be dispatched again."""
        self.detail = Detail(minimum=minimum, merged=ROUGH_SKETCH)
        self._guards_forecast = False
        self.runs = GeneratorRuns(problem) if apart else None
        self.first_stage = self.runs.first_stage if self.runs else FirstStage(Program(), problem)
        self.program = self.first_stage.program
        self.days = [] if self.runs else [add_day(self.first_stage, self.scenarios.days[0], detail=self.detail)]
        self.broken = self.program.variables(1)
        """The penalty on the worst of the days that only have to be served."""
        if self.first_stage.is_open:
            self.goal = self._write_apart(self.runs) if self.runs else self._write_together()
            if len(self.program.integer) and "forecast" not in self.scenarios.labels:
                self.must_serve({})  # the forecast day is the one that is published
                self._guards_forecast = True

    def _write_together(self) -> Goal:
        self.days += [add_day(self.first_stage, day, detail=self.detail) for day in self.scenarios.days[1:]]
        penalties = penalty_weights(self.risk.probabilities) * Expr.stack(day.penalty for day in self.days)
        return Goal(
            self.first_stage.money + self.risk.write(self.program, Expr.stack(day.money for day in self.days)),
            penalties.sum() + self.broken,
            Expr.stack(day.tie_break for day in self.days) / len(self.days),
        )

    def _write_apart(self, runs: GeneratorRuns) -> Goal:
        """A day's penalty is added to its money, scaled so that the measure never weighs it more than it should."""
        risk, days = self.risk, self.scenarios.days
        totals = self.program.variables(len(days), -np.inf)
        heaviest = np.array([risk.weights(costs) @ costs for costs in np.eye(len(days))])
        scales = penalty_weights(risk.probabilities) / np.maximum(heaviest, _LEAST_DAY_WEIGHT)
        for number, day in enumerate(days):
            runs.add_day(totals[number], day, penalty_weight=scales[number])
        return Goal(self.first_stage.money + risk.write(self.program, totals), self.broken)

    def must_serve(self, errors: Mapping[str, Expr]) -> None:
        """Require that the forecast day with these errors can be served, whatever that costs."""
        if self.runs:
            self.runs.add_day(self.broken, self.problem.forecast, errors, priced=False)
            return
        may_bind = switches_that_may_bind(self.problem, {}, priced=False)
        detail = self.detail if may_bind else replace(self.detail, switches="none")
        day = add_day(self.first_stage, self.problem.forecast, errors, detail)
        self.program.at_least(self.broken, day.penalty)

    def decide(self, gap: float, deadline: Deadline, challenge: Challenge | None = None) -> Solution | None:
        """The program's solution, or None if there is nothing to commit, so that each day can be solved alone.

        With the days apart, `challenge` may add days that must be served while the solve goes on.
        """
        if self.runs:
            return self.runs.solve(self.goal, gap, deadline, challenge)
        if self.is_relaxed:  # the real vehicles still have to be dispatched, and will cost a little more
            gap, deadline = gap / 2, deadline.share(0.7)
        if self.sketched and self.first_stage.is_open and not self.program.rounding_hints:
            round_like_the_forecast(self.first_stage, deadline.share(0.3))
        return solve(self.program, self.goal, gap, deadline) if self.first_stage.is_open else None

    def commitments(self, solution: Solution | None) -> dict[str, Floats]:
        return self.first_stage.values(solution) if solution else {}

    def outcome(self, solution: Solution | None, gap: float, deadline: Deadline, broken: float = 0.0) -> Outcome:
        """`broken` is a real penalty on a day that only has to be served, which the program may have missed."""
        risk = self.risk
        commitments = self.commitments(solution)
        accepted = float(solution[self.broken][0]) if solution else 0.0
        broken = max(broken, accepted)
        if solution is None or self.is_relaxed:
            days = self._dispatched_apart(self.scenarios.days, commitments, gap / 2 if solution else gap, deadline)
            if self._guards_forecast:
                (forecast,) = self._dispatched_apart([self.problem.forecast], commitments, gap, deadline)
                broken = max(broken, forecast.solution.penalty)
            costs = np.array([day.solution.money for day in days])
            lower_bounds = costs - [day.solution.total - day.solution.bound for day in days]
            objective = float(risk.weights(costs) @ costs)
            penalty = float(penalty_weights(risk.probabilities) @ [day.solution.penalty for day in days]) + broken
            slack = (
                objective + penalty - solution.bound
                if solution
                else objective - float(risk.weights(lower_bounds) @ lower_bounds)
            )
            schedules = [day.schedule for day in days]
        else:
            objective = solution.money
            penalty = solution.penalty + broken - accepted
            slack = objective + penalty - solution.bound
            costs = solution[Expr.stack(day.money for day in self.days)]
            schedules = [day.schedule(solution) for day in self.days]
            if np.any((risk.weights(costs) < ROUNDING) & (risk.probabilities > 0)):
                # The measure ignores a day, so the program had no reason to dispatch that day well.
                with suppress(OutOfTime):
                    schedules = [
                        day.schedule for day in self._dispatched_apart(self.scenarios.days, commitments, gap, deadline)
                    ]
        weights = risk.reference_weights(costs)
        reference_kw = {
            name: np.asarray(weights @ [schedule.power_kw.get(name, 0 * kw) for schedule in schedules])
            for name, kw in schedules[0].power_kw.items()
        }
        spread = float(costs.max() - risk.probabilities @ costs)
        details = {"scenarios": len(costs), "worst_scenario_above_mean": spread}
        decision = Decision(self.problem, commitments, reference_kw=reference_kw, scenario_schedules=tuple(schedules))
        return Outcome((decision,), objective, slack, details=details, penalty=penalty)

    def _dispatched_apart(
        self, days: Sequence[Day], commitments: Mapping[str, Floats], gap: float, deadline: Deadline
    ) -> list[SolvedDay]:
        dispatch = last_dispatch if commitments else solve_day
        return in_parallel(lambda day, until: dispatch(self.problem, day, commitments, gap, until), days, deadline)


def minimise(problem: Problem, risk: Expectation, gap: float, deadline: Deadline) -> Outcome:
    def plan(program: ScenarioProgram, deadline: Deadline) -> Outcome:
        return program.outcome(program.decide(gap, deadline), gap, deadline)

    return with_minimum_if_needed(plan, problem, risk, gap, deadline)


def with_minimum_if_needed(
    plan: Callable[[ScenarioProgram, Deadline], Outcome],
    problem: Problem,
    risk: Expectation,
    gap: float,
    deadline: Deadline,
) -> Outcome:
    """Chargers' minimums make a program of many days far harder, and seldom change its commitments.

    So they enter it only if the plan that was made without them misses its gap once it is dispatched with them. The
    same goes for all switches, on a site whose days are first solved apart.
    """
    is_single_day, apart = len(scenarios_of(problem).days) == 1, only_runs_are_open(problem)
    program = ScenarioProgram(problem, risk, minimum=is_single_day, apart=apart)
    first_try = plan(program, deadline)
    left_out_minimum = _has_minimum(problem) and program.first_stage.is_open and not is_single_day
    # Where the days apart took too long, or their proof is incomplete, one program of them all would do no better.
    may_do_better = first_try.complete and not deadline.has_stopped_work if apart else left_out_minimum
    if first_try.is_within(gap) or not may_do_better:
        return first_try
    try:
        with_minimum = plan(ScenarioProgram(problem, risk, minimum=True), deadline)
    except OutOfTime:
        return first_try
    lower_bound = max(outcome.objective + outcome.penalty - outcome.slack for outcome in (first_try, with_minimum))
    best = min(first_try, with_minimum, key=lambda outcome: (not outcome.complete, outcome.objective + outcome.penalty))
    return replace(best, slack=best.objective + best.penalty - lower_bound) if best.complete else best


def _has_minimum(problem: Problem) -> bool:
    return any(fleet.min_charge_kw for fleet in problem.site.of(Fleet))
