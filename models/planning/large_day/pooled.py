"""A day with large fleets: first on a sketch of them, and then with pools of their real schedules."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

from ...assets.fleet.large.pool import VehiclePool
from ...assets.stage import FINE_SKETCH, ROUGH_SKETCH, Detail
from ...core.arrays import Floats
from ...core.commitments import on_key, planned_key
from ...program.highs import Deadline, OutOfTime
from ...program.solve import solve
from ..known_day import KnownDay, SolvedDay, on_or_off

_COMMITTED_FLEET_GAP = 0.01
"""A share of the cost. Matching a large fleet's committed power to the last kW takes long, and changes little."""
_SKETCH_ERROR_KWH = 0.01
"""If the real vehicles break promises by this much more than their sketch did, the sketch promised too much."""


def with_pools(known: KnownDay, commitments: Mapping[str, Floats], detail: Detail, deadline: Deadline) -> SolvedDay:
    """Branching on a rough sketch is several times faster than on a fine one, and often proves enough."""
    if all(on_key(name) in commitments for name in known.problem.start.running):
        return _from_sketch(known, FINE_SKETCH, commitments, detail, deadline)
    day = _from_sketch(known, ROUGH_SKETCH, commitments, detail, deadline)
    if day.solution.gap > known.gap:
        with suppress(OutOfTime):
            rough_and_fine = day, _from_sketch(known, FINE_SKETCH, commitments, detail, deadline)
            day = min(rough_and_fine, key=lambda solved: solved.solution.total)
            day = replace(
                day, solution=replace(day.solution, bound=max(solved.solution.bound for solved in rough_and_fine))
            )
    return day


def _from_sketch(
    known: KnownDay, groups: int, commitments: Mapping[str, Floats], detail: Detail, deadline: Deadline
) -> SolvedDay:
    """Decide what is on or off on a sketch of the fleets, then dispatch the real vehicles under that."""
    dispatch, sketch = replace(known, gap=known.gap / 2).solve(
        commitments, replace(detail, merged=groups), deadline.share(0.6)
    )
    aims = {name: [sketch[part.power_kw]] for name, part in dispatch.fleets.items()}
    detail = replace(detail, aims=aims)
    switched = on_or_off(dispatch.stage.first_stage.values(sketch))
    is_committed = any(planned_key(name) in commitments for name in aims)
    real = replace(known, gap=max(known.gap, _COMMITTED_FLEET_GAP * is_committed))
    dispatch, solution = real.solve({**commitments, **switched}, detail, deadline.share(0.8), sketch.bound)
    if switched.keys() - commitments.keys():
        # What the pools have proved holds only for these switches. A few more offers cost less than a finer sketch.
        if replace(solution, bound=sketch.bound).gap > real.gap:
            with suppress(OutOfTime):
                closer = solve(dispatch.stage.program, dispatch.goal, real.gap / 4, deadline.share(0.4))
                solution = min(solution, closer, key=lambda candidate: candidate.total)
        solution = replace(solution, bound=sketch.bound)
        if solution.penalty > sketch.penalty + _SKETCH_ERROR_KWH * known.problem.penalty_per_kwh:
            with suppress(OutOfTime):
                again = known.solve(commitments, detail, deadline.share(0.8), sketch.bound)
                dispatch, solution = min((dispatch, solution), again, key=lambda solved: solved[1].total)

    schedule = dispatch.schedule(solution)
    pools = {name: part.bulk[1] for name, part in dispatch.fleets.items() if part.bulk}
    hints = {name: [pool.gained_kwh(solution.values)] for name, pool in pools.items() if isinstance(pool, VehiclePool)}
    if not dispatch.adds_up(solution, schedule):
        # Splitting a pool netted some losses away; the rest of the site takes up the difference.
        fixed = {**commitments, **on_or_off(schedule.commitments)}
        return replace(known.around(schedule.vehicles, fixed, detail, Deadline(), solution.bound), hints=hints)
    return SolvedDay(solution, schedule, hints)
