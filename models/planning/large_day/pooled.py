"""A day with large fleets: first on a sketch of them, and then with pools of their real schedules."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...assets.fleet.large.pool import VehiclePool
from ...assets.stage import FINE_SKETCH, ROUGH_SKETCH, Detail
from ...core.arrays import Floats
from ...core.commitments import on_key, planned_key
from ...program.highs import Deadline, OutOfTime
from ...program.solution import Solution, gap_base
from ...program.solve import solve
from ..dispatch import Dispatch
from ..known_day import KnownDay, SolvedDay, on_or_off

_COMMITTED_FLEET_GAP = 0.01
"""A share of the cost. Matching a large fleet's committed power to the last kW takes long, and changes little."""
_SKETCH_ERROR_KWH = 0.01
"""If the real vehicles break promises by this much more than their sketch did, the sketch promised too much."""
_WARM_ROUNDS = 10
"""The most offers near the sketch's prices. What is still missing after so many, those prices do not bring out."""
_SKETCH_PRICE_WEIGHT = 0.8
"""Of the sketch's prices in those at which the offers are made. The rest is the program's own latest prices."""
_WARM_SHARE_OF_GAP = 0.7
"""They end once no more than this share of the gap is left. The last rounds are cheap, and leave more to a proof."""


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
    pooled = real.written({**commitments, **switched}, detail)
    if known.problem.start.running and not is_committed:
        with suppress(OutOfTime):
            enough = sketch.bound + _WARM_SHARE_OF_GAP * real.gap * gap_base(sketch.money)
            _warm_up(pooled, _marginal_costs(dispatch, sketch, deadline.share(0.1)), enough, deadline.share(0.4))
    dispatch, solution = real.solve_written(pooled, deadline.share(0.8), sketch.bound)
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


def _marginal_costs(dispatch: Dispatch, solution: Solution, deadline: Deadline) -> Floats:
    """Of a kW in each step, with everything switched as in this solution."""
    program = dispatch.stage.program
    with program.holding(program.integer, np.round(solution.values[program.integer])), program.highs().relaxed():
        program.highs().solve(deadline)
        return program.highs().row_duals()[dispatch.balance]


def _warm_up(dispatch: Dispatch, sketch_prices: Floats, enough: float, deadline: Deadline) -> None:
    """Have the pools make offers near the sketch's prices, until the day's total is down to `enough`.

    Beside generators at their limits, the program's own prices swing wildly at first, and bring useless offers.
    """
    program = dispatch.stage.program
    pools = [pool for pool in program.pools if isinstance(pool, VehiclePool)]
    highs = program.highs()
    highs.set_cost(*program.coefficients(dispatch.goal.total))
    for number in range(_WARM_ROUNDS):
        if highs.solve(deadline).objective <= enough:
            return
        duals = highs.row_duals()
        correction = (_SKETCH_PRICE_WEIGHT if number else 1.0) * (sketch_prices - duals[dispatch.balance])
        for pool in pools:
            duals[pool.power_rows] -= correction
            pool.offer(duals)
