"""The worst day of a budgeted set among `PricePaths`, by branch and bound. It needs no bound on the prices.

If each choice pays a toll in place of keeping to its budget, the best path is found by dynamic programming. Its value
plus the tolls on the whole budgets is an upper bound, whatever the tolls are (a Lagrangian relaxation). The best tolls
leave several paths tied, which keep the budgets only on average. Branching on a worth or a price tells those apart.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import scipy

from ..core.arrays import Floats
from ..core.tolerances import SOLVER_NOISE
from .highs import Deadline, Highs
from .price_paths import Limits, Path, PricePaths, Ratio

_MOST_TOLL_ROUNDS = 60
"""In one node. The tolls have usually settled long before, and any tolls give a true bound."""
_SETTLED_SHARE = 0.25
"""A node is split once better tolls could remove no more than this share of what its bound is too high by."""
_WORTH, _PRICE = range(2)
"""The rows of `Limits`."""
_WIDEST_SHARE = 0.9
"""Paths differ alike over stretches of steps. Of those within this share of the widest, the middle is branched on."""
_MISSED_SHARE = 0.1
"""Of the amount by which the worst day misses what is good enough: how much higher the bound may stay."""
_SAME_PRICE = 1e-8
"""In money for each kW or kWh: paths that differ by less are not told apart."""


@dataclass(frozen=True, eq=False)
class _Mix:
    """A path, with the choices that were worth their tolls when it was found."""

    place: Floats
    """Its worths and prices, as `Limits` has them."""
    value: float
    unused: Floats
    """Of each budget. It is negative where the choices exceed it."""


@dataclass(frozen=True, order=True)
class _Node:
    priority: float
    """Minus its bound, so that a heap gives the highest first."""
    limits: Limits = field(compare=False)
    tolls: Floats = field(compare=False)
    known: list[_Mix] = field(compare=False)


class PriceSearch:
    def __init__(self, paths: PricePaths, prices: Floats, good_enough: float) -> None:
        """`prices` are those of a bad day, from which the first tolls are guessed."""
        self._paths, self._budgets = paths, paths.choices.budgets
        self.worst_z: Floats = np.zeros(len(paths.choices.step))
        """The dearest day found."""
        self.worst = -np.inf
        """That day costs at least this."""
        self.good_enough = good_enough
        """No bound has to be lower than this."""
        slopes = paths.slopes(prices)
        taken = paths.choices.best(slopes) > 0
        tolls: Floats = np.zeros(len(self._budgets))
        np.maximum.at(tolls, paths.choices.budget[~taken], slopes[~taken])
        everything = np.full((2, len(prices)), np.inf)
        self._open = [_Node(-np.inf, Limits(-everything, everything), tolls, [])]

    def bounds(self, tolerance: float, deadline: Deadline) -> Iterator[float]:
        """Ever lower upper bounds, until one is good enough.

        If the worst day found is itself not, a bound within `tolerance` of it will do, or more if it is far from that.
        """
        closed = -np.inf
        while self._open and -self._open[0].priority > self._cutoff(tolerance):
            node, parts = self._settle(heapq.heappop(self._open), tolerance, deadline)
            for limits in parts:
                known = [mix for mix in node.known if limits.allow(mix.place)]
                heapq.heappush(self._open, replace(node, limits=limits, known=known))
            if not parts:
                closed = max(closed, -node.priority)
            yield max(closed, self.worst, *(-node.priority for node in self._open[:1]))

    def _cutoff(self, tolerance: float) -> float:
        if self.worst + SOLVER_NOISE <= self.good_enough:
            return self.good_enough
        return self.worst + max(tolerance, _MISSED_SHARE * (self.worst - self.good_enough), SOLVER_NOISE)

    def _settle(self, node: _Node, tolerance: float, deadline: Deadline) -> tuple[_Node, list[Limits]]:
        """The node with better tolls, by Kelley's cutting planes, and the parts into which it still has to be split."""
        best_path = self._paths.within(node.limits)
        tolls = node.tolls
        program = Highs()
        program.add_columns(np.append(-np.inf, np.zeros(len(tolls))), np.full(1 + len(tolls), np.inf))
        program.set_cost(np.append(1.0, np.zeros(len(tolls))))
        parts: list[Limits] = []
        for rounds_left in reversed(range(_MOST_TOLL_ROUNDS)):
            if (path := best_path(tolls)) is None:
                return replace(node, priority=np.inf), []
            allowed, tolled = self._mixes(path, tolls)
            node.known.extend((allowed, tolled))
            if (bound := tolled.value + float(tolled.unused @ tolls)) < -node.priority:
                node = replace(node, priority=-bound, tolls=tolls)
            if (excess := -node.priority - self._cutoff(tolerance)) <= 0:
                return node, []
            new = node.known[program.rows :]
            rows = scipy.sparse.csr_array(np.array([np.append(1.0, -mix.unused) for mix in new]))
            program.add_rows(rows, np.array([mix.value for mix in new]), np.full(len(new), np.inf))
            result = program.solve(deadline)
            tolls, gain = np.maximum(result.values[1:], 0), -node.priority - result.objective
            if gain <= _SETTLED_SHARE * excess or not rounds_left:
                tied = [pair for pair in zip(program.row_duals(), node.known, strict=True) if pair[0] > 0]
                if parts := self._parts(node.limits, tied):
                    break
        return node, parts

    def _mixes(self, path: Path, tolls: Floats) -> list[_Mix]:
        """The path with the best choices that the budgets allow, and with all that are worth these tolls."""
        place = np.array([path.worth, path.price])
        ranked = -np.sort(-path.gains, axis=1)
        allowed = (np.arange(ranked.shape[1]) < self._budgets[:, None]) & (ranked > 0)
        mixes = [
            _Mix(place, path.value + float(ranked[taken].sum()), self._budgets - taken.sum(axis=1, dtype=float))
            for taken in (allowed, ranked > tolls[:, None])
        ]
        if mixes[0].value > self.worst and not self._broken_ratio(mixes[0]):
            self.worst, self.worst_z = mixes[0].value, self._paths.choices.best(self._paths.slopes(path.price))
        return mixes

    def _broken_ratio(self, mix: _Mix) -> Ratio | None:
        worth = mix.place[_WORTH]
        ratios = self._paths.store.ratios
        return next((ratio for ratio in ratios if worth[ratio.step] > ratio.highest(worth[ratio.other_step])), None)

    def _parts(self, limits: Limits, tied: Sequence[tuple[float, _Mix]]) -> list[Limits]:
        """Two that hold all paths that count between them, and part these. None if they are all one, and count."""
        for _, mix in sorted(tied, key=lambda weighed: -weighed[0]):
            if ratio := self._broken_ratio(mix):
                at, other = (_WORTH, ratio.step), (_WORTH, ratio.other_step)
                threshold = (mix.place[other] + mix.place[at] / ratio.factor) / 2
                below, above = limits.parted(other, threshold)
                return [below.parted(at, ratio.highest(threshold))[0], above]
        weights, places = np.array([weight for weight, _ in tied]), np.array([mix.place for _, mix in tied])
        mean = np.average(places, axis=0, weights=weights)
        spread = np.average(np.abs(places - mean), axis=0, weights=weights) * (np.ptp(places, axis=0) > _SAME_PRICE)
        if not spread.any():
            return []
        row = _WORTH if spread[_WORTH].any() else _PRICE
        widest = np.flatnonzero(spread[row] >= _WIDEST_SHARE * spread[row].max())
        at = row, int(widest[len(widest) // 2])
        values = np.unique(places[:, row, at[1]])
        higher = int(np.clip(np.searchsorted(values, mean[at]), 1, len(values) - 1))
        return list(limits.parted(at, (values[higher - 1] + values[higher]) / 2))
