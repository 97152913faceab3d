"""Which variables may answer which of an adversary's choices, in the rule behind the policy bound."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from ..core.arrays import Flags, Floats, Ints, ranges
from .parametric import Parametric

_LULL_STEPS = 2
"""Steps without a ramp at its limit that still count as part of the climb before them."""
_BRIEF_STEPS = 3
"""Enough to spread an error over a ramp or two, where the site is not at its limits for long."""
_AT_LIMIT_KW = 1e-3
"""A ramp this close to its limit is at it, and one this close to zero is no climb."""


@dataclass(frozen=True, eq=False)
class Answers:
    """The ways in which the operator may react to each choice. The policy's program decides how far each goes."""

    cause: Ints
    """The choice that each answer belongs to."""
    shape: scipy.sparse.csc_array
    """Variables by answers: 1 for those that an answer moves, all by the same amount."""
    signed: Flags
    """By answer: whether it may lower its variables as well as raise them."""

    def limited(self, choices: Flags, variables: Flags) -> Answers:
        """With only these variables left to answer these choices."""
        kept = ~choices[self.cause] | (self.shape.T @ (1.0 * ~variables) == 0)
        return Answers(self.cause[kept], self.shape[:, kept], self.signed[kept])


def near_answers(matrices: Parametric) -> Answers:
    """Each choice is answered by those variables of its own step that carry nothing over."""
    none = np.zeros(len(matrices.choices.step), dtype=np.intp)
    return _answers(matrices, none, none)


def far_answers(matrices: Parametric, far: Flags, nominal: Floats, brief: Flags | bool = False) -> Answers:
    """A `far` choice may also start what lasts for some steps, and raise those steps' variables to make up for it.

    Where the `nominal` solution has a ramp at its limit on the way to the choice, either way, it may begin before that.
    A `brief` one may not, and has only a few steps to make up for what it starts.
    """
    lead = _climbing_steps(matrices, nominal)[matrices.choices.step]
    longest = int(matrices.y_lasts.max())
    before, after = np.where(brief, 0, lead), np.where(brief, min(_BRIEF_STEPS, longest), longest)
    return _answers(matrices, np.where(far, before, 0), np.where(far, after, 0))


def _answers(matrices: Parametric, before: Ints, after: Ints) -> Answers:
    """By choice, `before` and `after` say how many steps earlier and later its answers may act."""
    step, lasts, choice_step = matrices.y_step, matrices.y_lasts, matrices.choices.step
    free_variables = np.flatnonzero((step >= 0) & (matrices.y_lower < matrices.y_upper))
    free_variables = free_variables[np.argsort(step[free_variables], kind="stable")]
    first = np.searchsorted(step[free_variables], choice_step - before)
    cause, position = ranges(first, np.searchsorted(step[free_variables], choice_step + after, "right") - first)
    moved = free_variables[position]
    delay = step[moved] - choice_step[cause]
    allowed = (lasts[moved] == 0) | ((delay == 0) & (after[cause] > 0))
    cause, moved, delay = cause[allowed], moved[allowed], delay[allowed]

    # Before the choice, a series moves as one, which takes no ramp but at its two ends.
    series = moved - step[moved]
    keys = np.column_stack([cause, series, np.maximum(delay, -1)])
    _, first_entry, answer = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    shape = scipy.sparse.csc_array((np.ones(len(moved)), (moved, answer.ravel())), (len(step), len(first_entry)))
    # Lowering takes twice the constraints, and beyond the next step it gains little.
    return Answers(cause[first_entry], shape, ((lasts[moved] == 0) & (delay <= 1))[first_entry])


def _climbing_steps(matrices: Parametric, nominal: Floats) -> Ints:
    """By step: how many steps ago the constraints that tie a step to the next last had room."""
    terms = matrices.a.tocoo()
    steps = max(matrices.y_step.max(), matrices.choices.step.max()) + 1
    timed = (matrices.y_step[terms.col] >= 0) & (matrices.y_lasts[terms.col] == 0)
    first, last = np.full(len(matrices.lower), steps), np.full(len(matrices.lower), -1)
    np.minimum.at(first, terms.row[timed], matrices.y_step[terms.col[timed]])
    np.maximum.at(last, terms.row[timed], matrices.y_step[terms.col[timed]])
    value = matrices.a @ nominal
    # A unit that is off has no room either, and nothing to climb.
    at_limit = (np.minimum(value - matrices.lower, matrices.upper - value) < _AT_LIMIT_KW) & (
        np.abs(value) > _AT_LIMIT_KW
    )
    index = np.arange(steps)
    tight = np.isin(index, last[at_limit & (last == first + 1)])
    began = np.maximum.accumulate(np.where(tight, 0, index))[np.maximum(index - _LULL_STEPS, 0)]
    return np.asarray(np.where(index - began > _LULL_STEPS, index - began + 1, 0))
