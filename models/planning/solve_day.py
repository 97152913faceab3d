"""The best dispatch of one known day, ready to be executed."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..assets.fleet.equations import fleet_terms, has_large_fleet
from ..assets.fleet.terms import VehicleTerms
from ..assets.stage import ROUGH_SKETCH, Detail, FirstStage
from ..core.arrays import Floats
from ..core.commitments import on_key
from ..core.days import Day
from ..core.problem import Problem
from ..core.schedule import Schedule
from ..core.tolerances import NOTICEABLE_KWH
from ..program.expression import Expr
from ..program.highs import Deadline, Infeasible, OutOfTime
from .dispatch import Dispatch
from .known_day import KnownDay, SolvedDay
from .large_day.attempts import quick_attempts
from .large_day.pooled import with_pools

_MOST_SLOTS_IN_ONE_PROGRAM = 100_000
"""Vehicle-steps. With more, one program would use up any usual time limit before it improved on a quick attempt."""
_HINT_GAP = 0.01
"""A share of the cost. The forecast's best commitments are only a hint for rounding, so they need not be closer."""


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
    known = KnownDay(problem, day, errors or {}, gap)
    attempts: list[SolvedDay] = []
    bound = -np.inf
    for attempt in quick_attempts(known, commitments, replace(detail, dump=True), deadline):
        attempts.append(attempt)
        bound = max(bound, attempt.solution.bound)
        best = _with_bound(min(attempts, key=lambda solved: solved.solution.total), bound)
        # Only a program with every vehicle in it can share a shortfall fairly.
        if best.solution.gap <= gap and not _has_shortfall(known, best):
            return best
    if not attempts:
        return _in_one_program(known, commitments, detail, deadline)
    if sum(len(charging.step) for charging in best.schedule.vehicles.values()) > _MOST_SLOTS_IN_ONE_PROGRAM:
        return best
    with suppress(OutOfTime):
        whole = _in_one_program(known, commitments, detail, deadline, bound)
        if whole.solution.gap <= gap or whole.solution.total < best.solution.total:
            return whole
    return best


def _in_one_program(
    known: KnownDay, commitments: Mapping[str, Floats], detail: Detail, deadline: Deadline, bound: float = -np.inf
) -> SolvedDay:
    if detail.pooled and has_large_fleet(known.problem, known.day):
        return with_pools(known, commitments, replace(detail, dump=True), deadline)
    is_forecast = not detail.dump
    try:
        dispatch, solution = known.solve(commitments, detail, deadline, bound)
    except Infeasible:
        detail = replace(detail, dump=True)
        dispatch, solution = known.solve(commitments, detail, deadline, bound)
    schedule = dispatch.schedule(solution)
    if is_forecast and detail.minimum and leaves_a_vehicle_short(dispatch, schedule):
        with suppress(OutOfTime):
            dispatch, fair = known.solve(commitments, replace(detail, fair=True), deadline)
            # Fairness is a penalty of its own, so the bound that was proved with it is carried over as a distance.
            bound = fair.money + solution.penalty - (fair.total - fair.bound)
            solution = replace(fair, penalty=solution.penalty, bound=bound)
            schedule = dispatch.schedule(fair)
    return SolvedDay(solution, schedule)


def _with_bound(day: SolvedDay, bound: float) -> SolvedDay:
    return replace(day, solution=replace(day.solution, bound=min(bound, day.solution.total)))


def _has_shortfall(known: KnownDay, day: SolvedDay) -> bool:
    return not known.keeps_every_promise(day) and _is_anyone_short(fleet_terms(known.problem, known.day), day.schedule)


def round_like_the_forecast(first_stage: FirstStage, deadline: Deadline) -> None:
    """With large fleets, branching may find nothing in time. So let generators start from the forecast's best."""
    problem = first_stage.problem
    if problem.start.running and has_large_fleet(problem, problem.forecast):
        with suppress(OutOfTime):
            dispatch, sketch = KnownDay(problem, problem.forecast, {}, _HINT_GAP).solve(
                {}, Detail(merged=ROUGH_SKETCH), deadline
            )
            for name in map(on_key, problem.start.running):
                first_stage.program.rounding_hints.append(
                    (first_stage.decisions[name], Expr.of(sketch[dispatch.stage.first_stage.decisions[name]] - 0.5))
                )


def leaves_a_vehicle_short(dispatch: Dispatch, schedule: Schedule) -> bool:
    """Whether any vehicle gets less of a promise than its charger could have given it."""
    return _is_anyone_short({name: part.terms for name, part in dispatch.fleets.items()}, schedule)


def _is_anyone_short(fleets: Mapping[str, VehicleTerms], schedule: Schedule) -> bool:
    for name, terms in fleets.items():
        fleet, charging = terms.stays.fleet, schedule.vehicles[name]
        gained_kwh = charging.gained_kwh(schedule.timeline, fleet)
        is_short = charging.per_vehicle(gained_kwh) < terms.need_kwh - NOTICEABLE_KWH
        if not fleet.may_decline and np.any(is_short & ~charging.sessions.is_open):
            return True
    return False
