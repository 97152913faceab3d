"""`hybrid`: the least mean cost among commitments that can serve every day of the budgeted set (Song 2026, §4)."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...core.arrays import Floats
from ...program.expression import Expr
from ...program.highs import Deadline, OutOfTime
from ...program.solution import Solution
from ..worst_case.budgets import BudgetSet
from ..worst_case.physical import PhysicalAdversary
from .outcome import Outcome, PlanRequest
from .scenario_days import Expectation, ScenarioProgram, scenarios_of, with_minimum_if_needed
from .worst_day import worst_day_warnings

_TOLERANCE_KWH = 0.01
"""A day that breaks promises by no more than this counts as served. Proving less would take longer."""
_DAYS_PER_ROUND = 3
"""So many failing days join the program in a round. More mean fewer rounds, with a larger program in each."""
_SEARCH_TIME = 0.9
"""The share of the time for deciding and proving. The rest is for dispatching the scenarios."""
_DECIDING_TIME = 0.7
"""Of what is left of that, for one decision. The rest is for its proof, and for further rounds."""
_RUNS_TIME = 0.98
"""The same where the days are apart. Failing days are then found while the generators' runs are being decided."""


def hybrid(request: PlanRequest) -> Outcome:
    problem, gap = request.problem, request.settings.gap
    mean = Expectation(scenarios_of(problem).probabilities)
    return with_minimum_if_needed(
        lambda program, deadline: _serve_every_day(program, gap, deadline), problem, mean, gap, request.deadline
    )


class _FailingDays:
    """Searches for the days that a program's commitments cannot serve, and adds them to it."""

    def __init__(self, program: ScenarioProgram, days: BudgetSet, gap: float, deadline: Deadline) -> None:
        self._program, self._days, self._gap, self._deadline = program, days, gap, deadline
        self.tolerance = _TOLERANCE_KWH * program.problem.penalty_per_kwh
        self.added: list[Floats] = []

    def decide(self) -> Solution | None:
        share = _RUNS_TIME if self._program.runs else _DECIDING_TIME
        return self._program.decide(self._gap, self._deadline.share(share), self._challenge)

    def search(self, solution: Solution | None) -> PhysicalAdversary:
        adversary = PhysicalAdversary(self._days, self._program.commitments(solution), self._gap, aim="penalty")
        adversary.search(self._deadline, self.added[-_DAYS_PER_ROUND:])
        return adversary

    def prove(self, adversary: PhysicalAdversary, solution: Solution | None) -> float:
        """A bound on any day's penalty. The proof ends early if it finds a day that the program can still learn."""
        refuted_above = max(self._allowed(solution), adversary.worst.solution.total)
        return adversary.prove(self.tolerance, self._deadline, refuted_above)

    def new(self, adversary: PhysicalAdversary, solution: Solution | None) -> list[Floats]:
        """The worst of the failing days that the program does not have yet."""
        failing = [day.z for day in adversary.worse_than(self._allowed(solution))]
        return [z for z in failing if not any(np.array_equal(z, known) for known in self.added)][:_DAYS_PER_ROUND]

    def add(self, failing: list[Floats]) -> None:
        for z in failing:
            self._program.must_serve(self._days.errors(Expr.of(z)))
            self.added.append(z)

    def _allowed(self, solution: Solution | None) -> float:
        """A penalty that the program has accepted cannot be helped. With nothing to commit, none can."""
        return float(solution[self._program.broken][0]) + self.tolerance if solution else np.inf

    def _challenge(self, solution: Solution, is_best: bool) -> None:
        adversary = self.search(solution)
        if not self.new(adversary, solution):
            adversary.probe(self.tolerance, self._deadline, thoroughly=is_best)
        self.add(self.new(adversary, solution))


def _serve_every_day(program: ScenarioProgram, gap: float, deadline: Deadline) -> Outcome:
    """Decide, search for days that those commitments cannot serve, add them, and decide again until there are none."""
    problem = program.problem
    days = BudgetSet.of(problem)
    if days.is_certain:
        return program.outcome(program.decide(gap, deadline), gap, deadline)

    failing = _FailingDays(program, days, gap, deadline.share(_SEARCH_TIME))
    try:
        solution = failing.decide()
    except OutOfTime:  # with no plan to prove, the time that was kept for that is better spent on finding one
        solution = program.decide(gap, deadline)
    tolerance = failing.tolerance
    rounds: list[tuple[float, float]] = []
    # Of the latest commitments: the adversary who searched against them, and the bound on any day's penalty.
    adversary, penalty_bound = None, np.inf
    with suppress(OutOfTime):
        while True:
            adversary = failing.search(solution)
            if not failing.new(adversary, solution):
                penalty_bound = failing.prove(adversary, solution)
            if solution:
                rounds.append((solution.money - (solution.total - solution.bound), solution.money))
            if not (new := failing.new(adversary, solution)):
                break
            failing.add(new)
            solution = failing.decide()
            adversary, penalty_bound = None, np.inf

    worst_penalty = adversary.worst.solution.total if adversary else 0.0
    is_proved = adversary is not None and penalty_bound <= adversary.lower_bound + 2 * tolerance
    accepted_penalty = float(solution[program.broken][0]) if solution else 0.0
    outcome = program.outcome(
        solution, gap, deadline, worst_penalty if worst_penalty > accepted_penalty + tolerance else 0.0
    )
    # A day that is not ruled out might be one that other commitments serve.
    unproved = max(penalty_bound - max(worst_penalty, accepted_penalty), 0.0) if solution and not is_proved else 0.0
    warnings = worst_day_warnings(adversary) if adversary else []
    if not is_proved:
        claim = "no day of the set is worse" if worst_penalty > tolerance else "the plan serves every day of the set"
        warnings.append(f"{problem.site.name}: it is not proved that {claim}.")
    worst_errors_kw = days.errors_at(adversary.worst.z) if adversary and worst_penalty > tolerance else {}
    return replace(
        outcome,
        decisions=(replace(outcome.decisions[0], worst_errors_kw=worst_errors_kw),),
        rounds=tuple(rounds),
        details={**outcome.details, "days_added": len(failing.added)},
        warnings=tuple(warnings),
        complete=is_proved,
        slack=outcome.slack + unproved,
    )
