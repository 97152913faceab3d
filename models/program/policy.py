"""An upper bound on an adversary's worst case that needs no big-M: the operator answers him by a fixed rule.

    y(z) = base + Σ z × that choice's own answer

Every constraint has to hold whichever choices are made, so the rule's dearest day is no cheaper than the true worst.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from ..core.arrays import Flags, Ints
from .answers import Answers
from .builder import Program
from .expression import Expr
from .parametric import Parametric


@dataclass(frozen=True, eq=False)
class _Effects:
    """What the choice `z` and its answers add to the constraint `row`, for each pair in which that can be anything."""

    row: Ints
    z: Ints
    amount: Expr
    can_rise: Flags
    can_fall: Flags


def policy_program(matrices: Parametric, answers: Answers, idle: Flags | bool = False) -> Program:
    """The linear program for the best rule, with its costs set. Its optimum is the bound.

    Its first variables are the base, in which those that are `idle` stay at zero.
    """
    program, choices = Program(), matrices.choices
    y = program.variables(
        len(matrices.cost), np.where(idle, 0.0, matrices.y_lower), np.where(idle, 0.0, matrices.y_upper)
    )
    answer = program.variables(len(answers.cause), np.where(answers.signed, -np.inf, 0.0))

    # The bounds of a variable that answers are constraints like any other.
    bounded = np.unique(answers.shape.indices)
    a = scipy.sparse.vstack([matrices.a, scipy.sparse.eye_array(len(y), format="csr")[bounded]]).tocsr()
    lower = np.append(matrices.lower, matrices.y_lower[bounded])
    upper = np.append(matrices.upper, matrices.y_upper[bounded])
    effects = _effects(a, matrices.b.tocoo(), answers, answer)
    base = Expr.of_matrix(a, y)
    equal = lower == upper
    program.equal(effects.amount[equal[effects.row]], 0.0)
    program.equal(base[equal], lower[equal])
    capped, floored = np.isfinite(upper) & ~equal, np.isfinite(lower) & ~equal
    rise, fall = _margins(program, effects, choices.slot, capped, floored)
    program.at_most((base + rise)[capped], upper[capped])
    program.at_least((base - fall)[floored], lower[floored])

    # The sum of the dearest z within each budget, by its own dual.
    threshold, above = program.variables(len(choices.budgets)), program.variables(choices.slot.max() + 1)
    extra = ((matrices.cost @ answers.shape) * answer).sum_by(answers.cause, len(choices.step)) + matrices.z_cost
    program.at_most(extra, threshold[choices.budget] + above[choices.slot])
    total = Expr.stack([matrices.cost * y, threshold * choices.budgets.astype(float), above, matrices.constant])
    program.highs().set_cost(*program.coefficients(total))
    return program


def _effects(a: scipy.sparse.csr_array, direct: scipy.sparse.coo_array, answers: Answers, answer: Expr) -> _Effects:
    terms = (a @ answers.shape).tocsc()
    terms.eliminate_zeros()
    terms = terms.tocoo()
    count = direct.shape[1]
    column = terms.col.astype(np.intp)
    rows, causes = np.append(terms.row, direct.row).astype(np.intp), np.append(answers.cause[column], direct.col)
    pairs, pair = np.unique(rows * count + causes, return_inverse=True)
    amount = Expr.stack([terms.data * answer[column], direct.data]).sum_by(pair, len(pairs))
    weight = np.append(terms.data, direct.data)
    either = np.append(answers.signed[column], np.zeros(direct.nnz, dtype=bool))
    can_rise, can_fall = (np.bincount(pair, either | (sign * weight > 0)) > 0 for sign in (1, -1))
    return _Effects(pairs // count, pairs % count, amount, can_rise, can_fall)


def _margins(program: Program, effects: _Effects, slot: Ints, capped: Flags, floored: Flags) -> list[Expr]:
    """By constraint: the most that all choices together can raise it, and the most that they can lower it."""
    row, amount = effects.row, effects.amount
    slots = slot.max() + 1
    count = len(capped)
    key = row * slots + slot[effects.z]
    _, place, rivals = np.unique(key, return_inverse=True, return_counts=True)
    alone = rivals[place] == 1
    swings = alone & effects.can_rise & effects.can_fall & (capped | floored)[row]
    upward = _positive_part(program, amount[swings])
    margins = []
    for sign, toward, limited in ((1.0, effects.can_rise, capped), (-1.0, effects.can_fall, floored)):
        pushes = toward & limited[row]
        one_sided, contested = pushes & alone & ~swings, pushes & ~alone
        places, place = np.unique(key[contested], return_inverse=True)
        worst = program.variables(len(places))
        program.at_most(sign * amount[contested], worst[place])
        swung = upward if sign > 0 else upward - amount[swings]
        parts = Expr.stack([sign * amount[one_sided], swung, worst])
        margins.append(parts.sum_by(np.concatenate([row[one_sided], row[swings], places // slots]), count))
    return margins


def _positive_part(program: Program, amount: Expr) -> Expr:
    """At least the amount, and at least zero. Entries that are equal or opposite, as most are, share a variable.

    They are told apart by their value at a random point, where two different ones agree with a chance of about 1e-16.
    """
    fingerprint = amount.at(np.random.default_rng(0).random(program.columns))
    _, first_entry, shared = np.unique(np.abs(fingerprint), return_index=True, return_inverse=True)
    part = program.variables(len(first_entry))
    program.at_least(part, amount[first_entry] * np.where(fingerprint[first_entry] < 0, -1.0, 1.0))
    return part[shared] + amount * (fingerprint < 0)
