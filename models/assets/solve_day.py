"""The best dispatch of one known day, ready to be executed."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from ..days import Day
from ..problem import Problem
from ..program.builder import Program
from ..program.expression import Expr
from ..program.highs import Deadline, Infeasible
from ..program.solve import Solution, solve
from ..schedule import Schedule
from .dispatch import Dispatch, add_day
from .stage import Detail, Hint, Tonight


@dataclass(frozen=True, eq=False)
class SolvedDay:
    solution: Solution
    schedule: Schedule
    hints: Mapping[str, Hint]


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

    def attempt(detail: Detail, fixed: Mapping[str, Floats]) -> tuple[Dispatch, Solution]:
        surprises = {name: Expr.of(kw) for name, kw in (errors or {}).items()}
        dispatch = add_day(Tonight(Program(), problem, fixed, certain=True), day, surprises, detail)
        return dispatch, solve(dispatch.stage.program, dispatch.goal, gap, deadline)

    # A forecast day dumps power only if nothing else will do. A day that an adversary chose weighs it as he did.
    detail = replace(detail or Detail(), dump=errors is not None)
    try:
        dispatch, solution = attempt(detail, commitments)
    except Infeasible:
        detail = replace(detail, dump=True)
        dispatch, solution = attempt(detail, commitments)
    schedule = dispatch.schedule(solution)

    hints = {name: part.pool[1].hint(solution) for name, part in dispatch.fleets.items() if part.pool}
    if hints:
        parts = dispatch.fleets.items()
        if any(np.abs(solution[part.power_kw] - schedule.power_kw[name]).max() > 1e-3 for name, part in parts):
            # Splitting a pool netted some losses away; the rest of the site takes up the difference.
            held = {name: values for name, values in schedule.commitments.items() if not name.endswith("_kw")}
            dispatch, rest = attempt(replace(detail, given=schedule.vehicles, dump=True), {**held, **commitments})
            schedule = dispatch.schedule(rest)
    elif errors is None and leaves_a_vehicle_short(dispatch, schedule):
        dispatch, fair = attempt(replace(detail, fair=True, pooled=False), commitments)
        # Fairness is a penalty of its own, so the bound that was proved without it is carried over as a distance.
        solution = replace(
            fair, penalty=solution.penalty, bound=fair.money + solution.penalty - (fair.total - fair.bound)
        )
        schedule = dispatch.schedule(fair)
    return SolvedDay(solution, schedule, hints)


def leaves_a_vehicle_short(dispatch: Dispatch, schedule: Schedule) -> bool:
    """Whether one gets less than its own charger could have given it."""
    for name, part in dispatch.fleets.items():
        fleet, charging = part.terms.stays.fleet, schedule.vehicles[name]
        gained = charging.gained_kwh(schedule.timeline, fleet)
        if not fleet.may_decline and np.any(charging.per_vehicle(gained) < part.terms.need_kwh - 1e-3):
            return True
    return False
