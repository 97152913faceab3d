"""Rounds modes the way that a relaxed solution leans. Those on which its days disagree are settled a few at a time."""

from contextlib import suppress

import numpy as np

from ..core.arrays import Floats, Ints, sum_by
from .builder import Program
from .expression import Expr
from .highs import Deadline, Infeasible, OutOfTime, Result

_MOST_SOLVES = 60


def rounded_modes(
    program: Program, values: Floats, relaxed: Result | None, tolerance: float, deadline: Deadline
) -> tuple[Ints, Floats]:
    """The modes' columns and their values. The live model is the relaxation that gave `relaxed`.

    A batch that costs more than `tolerance` is halved. A single mode that does is tried the other way too.
    """
    modes, leaning = (Expr.stack(pair[side] for pair in program.rounding_hints) for side in (0, 1))
    columns, which = np.unique(modes.column, return_inverse=True)
    highs, fixed = program.highs(), np.full(len(columns), np.nan)
    solves, size = 0, len(columns)

    def pulls(values: Floats) -> tuple[Floats, Floats]:
        lean = leaning.at(values)[modes.entry]
        return sum_by(which, np.maximum(lean, 0), len(columns)), sum_by(which, np.maximum(-lean, 0), len(columns))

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
            up, down = pulls(values)
            torn = np.flatnonzero((np.minimum(up, down) > 1e-3) & np.isnan(fixed))
            if not len(torn):
                break
            batch = torn[np.argsort(-np.abs(up - down)[torn] / (up + down)[torn], kind="stable")[:size]]
            trial = fixed.copy()
            trial[batch] = up[batch] >= down[batch]
            result = solved(trial)
            if result.objective > relaxed.objective + tolerance:
                if len(batch) > 1:
                    size = len(batch) // 2
                    continue
                flipped = trial.copy()
                flipped[batch] = 1 - trial[batch]
                trial, result = min((trial, result), (flipped, solved(flipped)), key=lambda both: both[1].objective)
            fixed, relaxed, values, size = trial, result, result.values, 2 * size
    up, down = pulls(values)
    return columns, np.where(np.isnan(fixed), up >= down, fixed)
