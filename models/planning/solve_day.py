"""The best dispatch of one known day, ready to be executed."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from ..assets.fleet.equations import has_large_fleet
from ..assets.fleet.large.pool import VehiclePool, is_large
from ..assets.stage import FINE_SKETCH, ROUGH_SKETCH, Detail, FirstStage
from ..core.arrays import Floats
from ..core.commitments import is_inward_key, is_on_key, on_key, planned_key
from ..core.days import Day
from ..core.problem import Problem
from ..core.schedule import Schedule
from ..core.tolerances import NOTICEABLE_KWH
from ..program.builder import Program
from ..program.expression import Expr
from ..program.highs import Deadline, Infeasible, OutOfTime
from ..program.solve import Solution, solve
from .dispatch import Dispatch, add_day

_COMMITTED_FLEET_GAP = 0.01
"""A share of the cost. Matching a large fleet's committed power to the last kW takes long, and changes little."""
_HINT_GAP = 0.01
"""A share of the cost. The forecast's best commitments are only a hint for rounding, so they need not be closer."""
_SKETCH_ERROR_KWH = 0.01
"""If the real vehicles break promises by this much more than their sketch did, the sketch promised too much."""


@dataclass(frozen=True, eq=False)
class SolvedDay:
    solution: Solution
    schedule: Schedule
    hints: Mapping[str, Sequence[Floats]] = field(default_factory=dict)
    """By large fleet: what its vehicles gained, for later solves to start from as `Detail.hints`."""


def solve_day(
    problem: Problem,
    day: Day,
    commitments: Mapping[str, Floats],
    gap: float,
    deadline: Deadline,
    detail: Detail | None = None,
    errors: Mapping[str, Floats] | None = None,
) -> SolvedDay:
    """Dispatch `day` under `commitments`, and decide those that are missing as if the day were certain."""
    # A forecast day dumps power only if nothing else will do. A day that an adversary chose weighs it as he did.
    detail = replace(detail or Detail(), dump=errors is not None)
    known = _KnownDay(problem, day, errors or {}, gap)
    if detail.pooled and has_large_fleet(problem, day):
        return known.with_pools(commitments, replace(detail, dump=True), deadline)
    try:
        dispatch, solution = known.solve(commitments, detail, deadline)
    except Infeasible:
        detail = replace(detail, dump=True)
        dispatch, solution = known.solve(commitments, detail, deadline)
    schedule = dispatch.schedule(solution)
    if errors is None and detail.minimum and leaves_a_vehicle_short(dispatch, schedule):
        with suppress(OutOfTime):
            dispatch, fair = known.solve(commitments, replace(detail, fair=True), deadline)
            # Fairness is a penalty of its own, so the bound that was proved with it is carried over as a distance.
            bound = fair.money + solution.penalty - (fair.total - fair.bound)
            solution = replace(fair, penalty=solution.penalty, bound=bound)
            schedule = dispatch.schedule(fair)
    return SolvedDay(solution, schedule)


def round_like_the_forecast(first_stage: FirstStage, deadline: Deadline) -> None:
    """With large fleets, branching may find nothing in time. So let generators start from the forecast's best."""
    problem = first_stage.problem
    if problem.start.running and has_large_fleet(problem, problem.forecast):
        with suppress(OutOfTime):
            dispatch, sketch = _KnownDay(problem, problem.forecast, {}, _HINT_GAP).solve(
                {}, Detail(merged=ROUGH_SKETCH), deadline
            )
            for name in map(on_key, problem.start.running):
                first_stage.program.rounding_hints.append(
                    (first_stage.decisions[name], Expr.of(sketch[dispatch.stage.first_stage.decisions[name]] - 0.5))
                )


def leaves_a_vehicle_short(dispatch: Dispatch, schedule: Schedule) -> bool:
    """Whether any vehicle gets less of a promise than its charger could have given it."""
    for name, part in dispatch.fleets.items():
        fleet, charging = part.terms.stays.fleet, schedule.vehicles[name]
        gained_kwh = charging.gained_kwh(schedule.timeline, fleet)
        is_short = charging.per_vehicle(gained_kwh) < part.terms.need_kwh - NOTICEABLE_KWH
        if not fleet.may_decline and np.any(is_short & ~charging.sessions.is_open):
            return True
    return False


@dataclass(frozen=True, eq=False)
class _KnownDay:
    problem: Problem
    day: Day
    errors: Mapping[str, Floats]
    gap: float

    def solve(
        self, fixed: Mapping[str, Floats], detail: Detail, deadline: Deadline, bound: float = -np.inf
    ) -> tuple[Dispatch, Solution]:
        errors = {name: Expr.of(kw) for name, kw in self.errors.items()}
        dispatch = add_day(FirstStage(Program(), self.problem, fixed, certain=True), self.day, errors, detail)
        goal = dispatch.goal
        if detail.merged:
            goal = replace(goal, tie_break=None)
            dispatch.stage.program.highs().with_one_sub_search()
        if any(part.terms.is_wired and is_large(part.terms) for part in dispatch.fleets.values()):
            dispatch.stage.program.highs().with_many_ties()
        return dispatch, solve(dispatch.stage.program, goal, self.gap, deadline, bound=bound)

    def with_pools(self, commitments: Mapping[str, Floats], detail: Detail, deadline: Deadline) -> SolvedDay:
        """Branching on a rough sketch is several times faster than on a fine one, and often proves enough."""
        if all(on_key(name) in commitments for name in self.problem.start.running):
            return self._from_sketch(FINE_SKETCH, commitments, detail, deadline)
        day = self._from_sketch(ROUGH_SKETCH, commitments, detail, deadline)
        if day.solution.gap > self.gap:
            with suppress(OutOfTime):
                rough_and_fine = day, self._from_sketch(FINE_SKETCH, commitments, detail, deadline)
                day = min(rough_and_fine, key=lambda solved: solved.solution.total)
                day = replace(
                    day, solution=replace(day.solution, bound=max(solved.solution.bound for solved in rough_and_fine))
                )
        return day

    def _from_sketch(
        self, groups: int, commitments: Mapping[str, Floats], detail: Detail, deadline: Deadline
    ) -> SolvedDay:
        """Decide what is on or off on a sketch of the fleets, then dispatch the real vehicles under that."""
        dispatch, sketch = replace(self, gap=self.gap / 2).solve(
            commitments, replace(detail, merged=groups), deadline.share(0.6)
        )
        aims = {name: [sketch[part.power_kw]] for name, part in dispatch.fleets.items()}
        detail = replace(detail, aims=aims)
        switched = _on_or_off(dispatch.stage.first_stage.values(sketch))
        is_committed = any(planned_key(name) in commitments for name in aims)
        real = replace(self, gap=max(self.gap, _COMMITTED_FLEET_GAP * is_committed))
        dispatch, solution = real.solve({**commitments, **switched}, detail, deadline.share(0.8), sketch.bound)
        if switched.keys() - commitments.keys():
            # What the pools have proved holds only for these switches. A few more offers cost less than a finer sketch.
            if replace(solution, bound=sketch.bound).gap > real.gap:
                with suppress(OutOfTime):
                    closer = solve(dispatch.stage.program, dispatch.goal, real.gap / 4, deadline.share(0.4))
                    solution = min(solution, closer, key=lambda candidate: candidate.total)
            solution = replace(solution, bound=sketch.bound)
            if solution.penalty > sketch.penalty + _SKETCH_ERROR_KWH * self.problem.penalty_per_kwh:
                with suppress(OutOfTime):
                    again = self.solve(commitments, detail, deadline.share(0.8), sketch.bound)
                    dispatch, solution = min((dispatch, solution), again, key=lambda solved: solved[1].total)

        schedule = dispatch.schedule(solution)
        pools = {name: part.bulk[1] for name, part in dispatch.fleets.items() if part.bulk}
        hints = {
            name: [pool.gained_kwh(solution.values)] for name, pool in pools.items() if isinstance(pool, VehiclePool)
        }
        if not dispatch.adds_up(solution, schedule):
            # Splitting a pool netted some losses away; the rest of the site takes up the difference.
            fixed = {**commitments, **_on_or_off(schedule.commitments)}
            dispatch, rest = self.solve(fixed, replace(detail, given=schedule.vehicles), Deadline())
            schedule = dispatch.schedule(rest)
            money, penalty = rest.money, rest.penalty
            for name, part in dispatch.fleets.items():  # a schedule that is given brings no costs of its own
                fees, broken_kwh = part.terms.cost_of(
                    schedule.vehicles[name].gained_kwh(schedule.timeline, part.terms.stays.fleet)
                )
                money += fees.sum()
                penalty += self.problem.penalty_per_kwh * broken_kwh.sum()
            solution = replace(solution, money=money, penalty=penalty)
        return SolvedDay(solution, schedule, hints)


def _on_or_off(commitments: Mapping[str, Floats]) -> dict[str, Floats]:
    return {name: values for name, values in commitments.items() if is_on_key(name) or is_inward_key(name)}
