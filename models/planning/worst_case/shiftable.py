"""How shiftable loads answer errors in the battery bound, although each day's energy ties their steps together.

That tie has one dual, the *worth* of a kWh delivered on that day. Among the duals that have it within a range, the tie
can be priced instead: in each step the load may take less than its held schedule and pay the highest worth, or take
more and earn the lowest. That is never cheaper than the tie, and it is the same once the range is one point.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy

from ...assets.shiftable_load.equations import ShiftablePart
from ...core.arrays import Floats, Ints, sum_by
from ...program.expression import Expr
from ...program.parametric import Parametric
from .adversary import Adversary

_LEAST_PART = 0.2
"""The least share of a range that each of its two parts gets, so that both are narrower."""


@dataclass(frozen=True, eq=False)
class WorthRanges:
    """Per kWh, by tie: that is, by shiftable load and calendar day. With no limits, the loads are simply held."""

    lowest: Floats
    highest: Floats

    def parted(self, tie: int, worth: float) -> tuple[WorthRanges, WorthRanges]:
        if np.isfinite(width := self.highest[tie] - self.lowest[tie]):
            worth = np.clip(worth, self.lowest[tie] + _LEAST_PART * width, self.highest[tie] - _LEAST_PART * width)
        is_tie = np.arange(len(self.lowest)) == tie
        return (
            replace(self, highest=np.where(is_tie, worth, self.highest)),
            replace(self, lowest=np.where(is_tie, worth, self.lowest)),
        )


@dataclass(frozen=True)
class Disagreement:
    """Of some days about the worth of one tie."""

    tie: int
    mean_worth: float
    stake: float
    """In money: the most that it can cost them to share one schedule of that load."""


class ShiftableLoads:
    """The dispatch's matrices with two more variables for each load and step: what it takes more, and less."""

    def __init__(self, adversary: Adversary) -> None:
        matrices, problem = adversary.matrices(), adversary.problem
        parts = [part for part in adversary.dispatch.parts.values() if isinstance(part, ShiftablePart)]
        held = np.searchsorted(adversary.dispatch_columns, Expr.stack(part.wanted_kw for part in parts).column)
        step = np.tile(np.arange(len(problem.timeline)), len(parts))
        self._hours, self._span_kw = problem.timeline.hours[step], (matrices.y_upper - matrices.y_lower)[held]

        terms = matrices.a[:, held]
        is_tie = np.diff(terms.indptr) == np.diff(matrices.a.indptr)
        in_ties = (terms * is_tie[:, None]).tocsc()
        in_ties.eliminate_zeros()
        ties, self._tie = np.unique(in_ties.indices, return_inverse=True)
        self.unlimited = WorthRanges(np.full(len(ties), -np.inf), np.full(len(ties), np.inf))
        self.more: Ints = len(matrices.cost) + np.arange(len(held))
        """The places of the variables for taking more. Those for taking less follow them."""
        self.matrices = _with_changes(matrices, held, terms - in_ties, step) if len(held) else matrices

    def priced(self, ranges: WorthRanges) -> Parametric:
        """The matrices, with the changes that these ranges allow at their prices."""
        kept = len(self.matrices.cost) - 2 * len(self.more)
        price = np.append(-ranges.lowest[self._tie] * self._hours, ranges.highest[self._tie] * self._hours)
        allowed = np.isfinite(price)
        return replace(
            self.matrices,
            cost=np.append(self.matrices.cost[:kept], np.where(allowed, price, 0.0)),
            y_upper=np.append(self.matrices.y_upper[:kept], allowed * np.tile(self._span_kw, 2)),
        )

    def disagreement(self, weights: Floats, marginal_costs: Floats) -> Disagreement | None:
        """The greatest, given each day's weight, and by day what one kW more of each load in each step would cost."""
        if not len(self.more):
            return None
        worths, ties = marginal_costs / self._hours, len(self.unlimited.lowest)
        mean = np.average(worths, axis=0, weights=weights)
        stakes = np.average(np.abs(worths - mean), axis=0, weights=weights) * self._span_kw * self._hours
        tie = int(sum_by(self._tie, stakes, ties).argmax())
        own = self._tie == tie
        return Disagreement(tie, float(np.median(mean[own])), float(stakes[own].sum()))


def _with_changes(matrices: Parametric, held: Ints, terms: scipy.sparse.csr_array, step: Ints) -> Parametric:
    """The changes have these `terms`, and new rows keep the changed loads within the bounds of the `held` ones."""
    count, each = len(held), scipy.sparse.eye_array(len(held))
    of_held = scipy.sparse.eye_array(len(matrices.cost), format="csr")[held]
    zeros = np.zeros(2 * count)
    return replace(
        matrices,
        a=scipy.sparse.block_array([[matrices.a, terms, -terms], [of_held, each, -each]], format="csr"),
        b=scipy.sparse.vstack([matrices.b, scipy.sparse.csr_array((count, matrices.b.shape[1]))], format="csr"),
        lower=np.append(matrices.lower, matrices.y_lower[held]),
        upper=np.append(matrices.upper, matrices.y_upper[held]),
        y_lower=np.append(matrices.y_lower, zeros),
        y_upper=np.append(matrices.y_upper, zeros),
        y_step=np.append(matrices.y_step, np.tile(step, 2)),
        y_lasts=np.append(matrices.y_lasts, zeros.astype(np.intp)),
        cost=np.append(matrices.cost, zeros),
    )
