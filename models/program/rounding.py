"""Rounds the binaries of locked directions, the *modes*, to the side that a relaxed solution favours.

Where the solution's days favour opposite sides, the modes are fixed in batches, with a new solve after each.
"""

from contextlib import suppress

import numpy as np

from ..core.arrays import Floats, Ints, sum_by
from .builder import Program
from .expression import Expr
from .highs import Deadline, Infeasible, OutOfTime, Result

_MOST_SOLVES = 60
"""After this many, the remaining modes are rounded at once. More solves may round better, and take longer."""
_DISPUTED_KW = 1e-3
"""A mode is disputed if the days have more than this flowing each way."""


def rounded_modes(
    program: Program, values: Floats, relaxed: Result | None, tolerance: float, deadline: Deadline
) -> tuple[Ints, Floats]:
    """The modes' columns and their values. The live model is the relaxation that gave `relaxed`.

    A batch that costs more than `tolerance` is halved. A single mode that does is tried the other way too.
    """
    modes, net_inward = (Expr.stack(pair[side] for pair in program.rounding_hints) for side in (0, 1))
    columns, mode = np.unique(modes.column, return_inverse=True)
    highs = program.highs()
    fixed = np.full(len(columns), np.nan)
    solves = 0
    batch_size = len(columns)

    def flows_kw(values: Floats) -> tuple[Floats, Floats]:
        """By mode: the power that flows inward, and outward, summed over the days."""
        inward_kw = net_inward.at(values)[modes.entry]
        flows_in, flows_out = np.maximum(inward_kw, 0), np.maximum(-inward_kw, 0)
        return sum_by(mode, flows_in, len(columns)), sum_by(mode, flows_out, len(columns))

    def solved(trial: Floats) -> Result:
        nonlocal solves
        solves += 1
        highs.set_bounds(columns, np.nan_to_num(trial, nan=0), np.nan_to_num(trial, nan=1))
        try:
            return highs.solve(deadline)
        except Infeasible:
            return Result(values, np.inf, np.inf)

    with program.holding(columns, np.zeros(len(columns))), suppress(OutOfTime):
        while relaxed and solves < _MOST_SOLVES:
            inward, outward = flows_kw(values)
            disputed = np.flatnonzero((np.minimum(inward, outward) > _DISPUTED_KW) & np.isnan(fixed))
            if not len(disputed):
                break
            clarity = np.abs(inward - outward)[disputed] / (inward + outward)[disputed]
            batch = disputed[np.argsort(-clarity, kind="stable")[:batch_size]]
            trial = fixed.copy()
            trial[batch] = inward[batch] >= outward[batch]
            result = solved(trial)
            if result.objective > relaxed.objective + tolerance:
                if len(batch) > 1:
                    batch_size = len(batch) // 2
                    continue
                flipped = trial.copy()
                flipped[batch] = 1 - trial[batch]
                trial, result = min((trial, result), (flipped, solved(flipped)), key=lambda both: both[1].objective)
            fixed, relaxed, values = trial, result, result.values
            batch_size *= 2
    inward, outward = flows_kw(values)
    return columns, np.where(np.isnan(fixed), inward >= outward, fixed)
