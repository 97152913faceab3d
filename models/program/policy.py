"""An upper bound on an adversary's worst case that needs no big-M: the operator answers him by a fixed rule.

    y(z) = base + Σ z × that choice's own answer

Every constraint has to hold whichever choices are made, so the rule's dearest day is no cheaper than the true worst.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from ..arrays import Flags, Ints, ranges
from .builder import Program
from .expression import Expr
from .highs import Deadline
from .parametric import Parametric


@dataclass(frozen=True, eq=False)
class _Effects:
    """What the choice `z` and its answer add to the constraint `row`, for each pair in which that can be anything."""

    row: Ints
    z: Ints
    amount: Expr
    can_rise: Flags
    can_fall: Flags


def policy_bound(matrices: Parametric, far: Flags, deadline: Deadline) -> float:
    """The best rule's worst cost.

    A choice is answered by the memoryless variables of its own step. One that is `far` may also start what lasts for
    some steps, and raise the variables of those steps to make up for it.
    """
    program, choices = Program(), matrices.choices
    cause, answering, signed = _answers(matrices, far)
    y = program.variables(len(matrices.cost), matrices.y_lower, matrices.y_upper)
    answer = program.variables(len(cause), np.where(signed, -np.inf, 0.0))

    # The bounds of a variable that answers are constraints like any other.
    bounded = np.unique(answering)
    a = scipy.sparse.vstack([matrices.a, scipy.sparse.eye_array(len(y), format="csr")[bounded]]).tocsr()
    lower, upper = (
        np.append(matrices.lower, matrices.y_lower[bounded]),
        np.append(matrices.upper, matrices.y_upper[bounded]),
    )
    effects = _effects(a[:, answering].tocoo(), matrices.b.tocoo(), cause, answer, signed)
    base, equal = Expr.of_matrix(a, y), lower == upper
    program.equal(effects.amount[equal[effects.row]], 0.0)
    program.equal(base[equal], lower[equal])
    for sign, limit in ((1.0, upper), (-1.0, lower)):
        limited = np.isfinite(limit) & ~equal
        margin = _margin(program, effects, choices.slot, sign, limited)
        program.at_most((sign * base + margin)[limited], sign * limit[limited])

    # The sum of the dearest z within each budget, by its own dual.
    threshold, above = program.variables(len(choices.budgets)), program.variables(choices.slot.max() + 1)
    extra = (matrices.cost[answering] * answer).sum_by(cause, len(choices.step)) + matrices.z_cost
    program.at_most(extra, threshold[choices.budget] + above[choices.slot])
    total = Expr.stack([matrices.cost * y, threshold * choices.budgets.astype(float), above, matrices.constant])
    highs = program.highs()
    highs.set_cost(*program.coefficients(total))
    if not signed.all():
        highs.set(solver="ipm", run_crossover="off")
    return highs.solve(deadline).objective


def _answers(matrices: Parametric, far: Flags) -> tuple[Ints, Ints, Flags]:
    """Each pair of a choice and a variable that may answer it, and whether the answer may have either sign."""
    step, lasts, choices = matrices.y_step, matrices.y_lasts, matrices.choices
    local = np.flatnonzero((step >= 0) & (matrices.y_lower < matrices.y_upper))
    local = local[np.argsort(step[local], kind="stable")]
    first = np.searchsorted(step[local], choices.step)
    cause, position = ranges(first, np.searchsorted(step[local], choices.step + far * lasts.max(), "right") - first)
    answering = local[position]
    at_once, lasting = step[answering] == choices.step[cause], lasts[answering] > 0
    allowed = ~lasting | (at_once & far[cause])
    return cause[allowed], answering[allowed], (at_once & ~lasting)[allowed]


def _effects(
    answers: scipy.sparse.coo_array, direct: scipy.sparse.coo_array, cause: Ints, answer: Expr, signed: Flags
) -> _Effects:
    count, column = direct.shape[1], answers.col.astype(np.intp)
    rows, causes = np.append(answers.row, direct.row).astype(np.intp), np.append(cause[column], direct.col)
    pairs, pair = np.unique(rows * count + causes, return_inverse=True)
    amount = Expr.stack([answers.data * answer[column], direct.data]).sum_by(pair, len(pairs))
    weight, either = np.append(answers.data, direct.data), np.append(signed[column], np.zeros(direct.nnz, dtype=bool))
    can_rise, can_fall = (np.bincount(pair, either | (sign * weight > 0)) > 0 for sign in (1, -1))
    return _Effects(pairs // count, pairs % count, amount, can_rise, can_fall)


def _margin(program: Program, effects: _Effects, slot: Ints, sign: float, limited: Flags) -> Expr:
    """By constraint: the most that all choices together can push it toward its upper (1) or lower (−1) limit."""
    toward, away = (effects.can_rise, effects.can_fall)[:: int(sign)]
    pushes, slots = np.flatnonzero(limited[effects.row] & toward), slot.max() + 1
    key = effects.row * slots + slot[effects.z]
    _, place, rivals = np.unique(key[pushes], return_inverse=True, return_counts=True)
    # A push that is never negative, and has its slot to itself, is its own worst case.
    plain = (rivals[place] == 1) & ~away[pushes]
    places, place = np.unique(key[pushes[~plain]], return_inverse=True)
    worst = program.variables(len(places))
    program.at_most(sign * effects.amount[pushes[~plain]], worst[place])
    sure = sign * effects.amount[pushes[plain]].sum_by(effects.row[pushes[plain]], len(limited))
    return sure + worst.sum_by(places // slots, len(limited))
