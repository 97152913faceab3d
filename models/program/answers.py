"""Which variables may answer which of an adversary's choices, in the rule behind the policy bound."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from ..core.arrays import Flags, Floats, Ints, ranges
from .parametric import Parametric

_LULL = 2
"""Steps without a ramp at its limit that still count as part of the climb before them."""


@dataclass(frozen=True, eq=False)
class Answers:
    cause: Ints
    """The choice that each answer belongs to."""
    shape: scipy.sparse.csc_array
    """Variables by answers: 1 for those that an answer moves, all by the same amount."""
    signed: Flags
    """Whether it may lower them too."""


def near_answers(matrices: Parametric) -> Answers:
    """Each choice is answered by the memoryless variables of its own step."""
    none = np.zeros(len(matrices.choices.step), dtype=np.intp)
    return _answers(matrices, none, none)


def far_answers(matrices: Parametric, far: Flags, nominal: Floats) -> Answers:
    """A `far` choice may also start what lasts for some steps, and raise those steps' variables to make up for it.

    Where the `nominal` solution has a ramp at its limit on the way to the choice, either way, it may begin before that.
    """
    lead = _climbing_steps(matrices, nominal)[matrices.choices.step]
    return _answers(matrices, far * lead, far * matrices.y_lasts.max())


def _answers(matrices: Parametric, before: Ints, after: Ints) -> Answers:
    step, lasts, own = matrices.y_step, matrices.y_lasts, matrices.choices.step
    local = np.flatnonzero((step >= 0) & (matrices.y_lower < matrices.y_upper))
    local = local[np.argsort(step[local], kind="stable")]
    first = np.searchsorted(step[local], own - before)
    cause, position = ranges(first, np.searchsorted(step[local], own + after, "right") - first)
    moved = local[position]
    delay = step[moved] - own[cause]
    allowed = (lasts[moved] == 0) | ((delay == 0) & (after[cause] > 0))
    cause, moved, delay = cause[allowed], moved[allowed], delay[allowed]

    # Before the choice, a series moves as one, which takes no ramp but at its two ends.
    series = moved - step[moved]
    keys = np.column_stack([cause, series, np.maximum(delay, -1)])
    _, one, answer = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    shape = scipy.sparse.csc_array((np.ones(len(moved)), (moved, answer.ravel())), (len(step), len(one)))
    # Lowering takes twice the constraints, and beyond the next step it gains little.
    return Answers(cause[one], shape, ((lasts[moved] == 0) & (delay <= 1))[one])


def _climbing_steps(matrices: Parametric, nominal: Floats) -> Ints:
    """By step: how many steps ago the constraints that tie a step to the next last had room."""
    terms, steps = matrices.a.tocoo(), max(matrices.y_step.max(), matrices.choices.step.max()) + 1
    timed = (matrices.y_step[terms.col] >= 0) & (matrices.y_lasts[terms.col] == 0)
    first, last = np.full(len(matrices.lower), steps), np.full(len(matrices.lower), -1)
    np.minimum.at(first, terms.row[timed], matrices.y_step[terms.col[timed]])
    np.maximum.at(last, terms.row[timed], matrices.y_step[terms.col[timed]])
    value = matrices.a @ nominal
    # A unit that is off has no room either, and nothing to climb.
    at_limit = (np.minimum(value - matrices.lower, matrices.upper - value) < 1e-3) & (np.abs(value) > 1e-3)
    index = np.arange(steps)
    tight = np.isin(index, last[at_limit & (last == first + 1)])
    began = np.maximum.accumulate(np.where(tight, 0, index))[np.maximum(index - _LULL, 0)]
    return np.asarray(np.where(index - began > _LULL, index - began + 1, 0))
