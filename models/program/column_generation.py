"""Solving a linear program whose pools offer their variables in answer to prices."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Floats
from ..core.tolerances import ROUNDING
from .builder import Program
from .highs import Deadline, OutOfTime, Result
from .solution import gap_base, relative_gap

_DUAL_BLEND = 0.5
"""The weight of the best duals so far in those that pools are asked at. More is steadier, and slower to move."""
_MOST_SETTLING_ROUNDS = 12
"""How often pools may net a mix that is not itself a schedule. Each round takes another solve."""
_SETTLING_SECONDS = 5
"""Each of those solves gets at least this long, even past the deadline, so that the result is a schedule."""


@dataclass(frozen=True, eq=False)
class Prices:
    """Duals at which to ask pools, and the least that all else costs at them."""

    duals: Floats
    outside_pools: float


def solve_linear(
    program: Program, gap: float, deadline: Deadline, known: float = -np.inf, start: Prices | None = None
) -> Result:
    """Solve the live model, which has no integers now, and take its pools' offers until little is left to save.

    This is Dantzig-Wolfe column generation. Pools are asked at a blend of the latest duals and the best so far
    (Wentges 1997), since the latest alone swing from one extreme to the other. `known` is a bound from elsewhere, and
    `start` has the duals to ask at first.
    """
    result = program.highs().solve(deadline)
    if not program.pools:
        return result
    bound = -np.inf
    best_duals, best_outside_pools = program.highs().row_duals(), 0.0
    blend = 0.0
    if start:
        best_duals, best_outside_pools, blend = start.duals, start.outside_pools, 1.0
    with suppress(OutOfTime):
        while relative_gap(result.objective, max(bound, known), result.objective) > gap:
            duals = program.highs().row_duals()
            outside_pools = result.objective - sum(pool.taken(duals) for pool in program.pools)
            duals, outside_pools = (
                blend * best_duals + (1 - blend) * duals,
                blend * best_outside_pools + (1 - blend) * outside_pools,
            )
            proved = outside_pools + sum(pool.offer(duals) for pool in program.pools)
            if proved > bound:
                bound, best_duals, best_outside_pools = proved, duals, outside_pools
            before = result.objective
            result = program.highs().solve(deadline)
            stalled = result.objective >= before - ROUNDING * gap_base(before)
            blend = 0.0 if stalled and blend == _DUAL_BLEND else _DUAL_BLEND
    with suppress(OutOfTime):
        for _ in range(_MOST_SETTLING_ROUNDS):
            if not any([pool.settle(result.values) for pool in program.pools]):  # noqa: C419 (every pool has its turn)
                break
            result = program.highs().solve(deadline.at_least(_SETTLING_SECONDS))
    if bound > known:
        bound -= sum(pool.withheld(best_duals) for pool in program.pools)
    bound = max(bound, known)
    return Result(np.pad(result.values, (0, program.columns - len(result.values))), result.objective, bound)
