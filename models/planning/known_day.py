"""One known day as a program, and what its solution says."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..assets.fleet.large.pool import is_large
from ..assets.stage import Detail, FirstStage
from ..core.arrays import Floats
from ..core.commitments import is_inward_key, is_on_key
from ..core.days import Day
from ..core.problem import Problem
from ..core.schedule import Charging, Schedule
from ..core.tolerances import NOTICEABLE_KWH
from ..program.builder import Program
from ..program.expression import Expr
from ..program.highs import Deadline
from ..program.solution import Solution
from ..program.solve import solve
from .dispatch import Dispatch, add_day


@dataclass(frozen=True, eq=False)
class SolvedDay:
    solution: Solution
    schedule: Schedule
    hints: Mapping[str, Sequence[Floats]] = field(default_factory=dict)
    """By large fleet: what its vehicles gained, for later solves to start from as `Detail.hints`."""


@dataclass(frozen=True, eq=False)
class KnownDay:
    problem: Problem
    day: Day
    errors: Mapping[str, Floats]
    gap: float

    def written(self, fixed: Mapping[str, Floats], detail: Detail) -> Dispatch:
        errors = {name: Expr.of(kw) for name, kw in self.errors.items()}
        return add_day(FirstStage(Program(), self.problem, fixed, certain=True), self.day, errors, detail)

    def solve(
        self, fixed: Mapping[str, Floats], detail: Detail, deadline: Deadline, bound: float = -np.inf
    ) -> tuple[Dispatch, Solution]:
        return self.solve_written(self.written(fixed, detail), deadline, bound)

    def solve_written(self, dispatch: Dispatch, deadline: Deadline, bound: float) -> tuple[Dispatch, Solution]:
        goal = dispatch.goal
        if dispatch.stage.detail.merged:
            goal = replace(goal, tie_break=None)
            dispatch.stage.program.highs().with_one_sub_search()
        if any(part.terms.is_wired and is_large(part.terms) for part in dispatch.fleets.values()):
            dispatch.stage.program.highs().with_many_ties()
        return dispatch, solve(dispatch.stage.program, goal, self.gap, deadline, bound=bound)

    def keeps_every_promise(self, solved: SolvedDay) -> bool:
        return solved.solution.penalty <= NOTICEABLE_KWH * self.problem.penalty_per_kwh

    def around(
        self,
        vehicles: Mapping[str, Charging],
        fixed: Mapping[str, Floats],
        detail: Detail,
        deadline: Deadline,
        bound: float,
    ) -> SolvedDay:
        """The rest of the site, dispatched around the vehicles' schedules. `bound` holds for any schedules."""
        dispatch, rest = self.solve(fixed, replace(detail, given=vehicles), deadline)
        money, penalty = rest.money, rest.penalty
        for name, part in dispatch.fleets.items():  # a schedule that is given brings no costs of its own
            fees, broken_kwh = part.terms.cost_of(
                vehicles[name].gained_kwh(self.problem.timeline, part.terms.stays.fleet)
            )
            money += fees.sum()
            penalty += self.problem.penalty_per_kwh * broken_kwh.sum()
        return SolvedDay(Solution(rest.values, money, penalty, min(bound, money + penalty)), dispatch.schedule(rest))


def on_or_off(commitments: Mapping[str, Floats]) -> dict[str, Floats]:
    return {name: values for name, values in commitments.items() if is_on_key(name) or is_inward_key(name)}
