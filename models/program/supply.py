"""What supplying power costs in each step of a program whose steps do not depend on each other."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats
from ..core.tolerances import SOLVER_NOISE
from .builder import Program
from .expression import Expr
from .highs import Deadline

_WITHIN_ENDS = 0.999
"""The share of the lowest and the highest price that is tried. At those themselves, there is no limit to the supply."""
_PRICE_DECIMALS = 12
"""Prices that agree to so many decimals are one."""


@dataclass(frozen=True, eq=False)
class Supply:
    """Ways to run each step. Each field is by step and way, and a step that has fewer repeats its last."""

    cost: Floats
    surplus: Floats
    """What is supplied beyond the load."""
    corners: Floats
    """The prices at which the best way changes, with the lowest and the highest that there can be."""


class _Way(NamedTuple):
    surplus: float
    cost: float

    def break_even(self, other: "_Way") -> float:
        """The price at which the two are equally good."""
        return (other.cost - self.cost) / (other.surplus - self.surplus)


def supply_curves(
    program: Program, cost: Expr, surplus: Expr, ends: Floats, more_corners: Floats, deadline: Deadline
) -> Supply:
    """Each step's best ways at any price between its two `ends`, of which one is negative and one positive.

    At the price at which two known ways break even, either a third is better, or that price is a corner. Each solve
    tries one such price in every step.
    """
    highs = program.highs()

    def best_at(price: Floats) -> list[_Way]:
        highs.set_cost(*program.coefficients(cost - price * surplus))
        values = highs.solve(deadline).values
        return list(map(_Way, surplus.at(values).tolist(), cost.at(values).tolist()))

    extremes = zip(best_at(_WITHIN_ENDS * ends[:, 0]), best_at(_WITHIN_ENDS * ends[:, 1]), strict=True)
    ways = [[least, most] if most.surplus > least.surplus + SOLVER_NOISE else [least] for least, most in extremes]
    untried = [list(pairwise(known)) for known in ways]
    while any(untried):
        prices = np.array([_Way.break_even(*pairs[-1]) if pairs else 0.0 for pairs in untried])
        for known, pairs, price, way in zip(ways, untried, prices, best_at(prices), strict=True):
            if pairs:
                less, more = pairs.pop()
                saving = less.cost - way.cost + price * (way.surplus - less.surplus)
                if less.surplus + SOLVER_NOISE < way.surplus < more.surplus - SOLVER_NOISE and saving > SOLVER_NOISE:
                    known.append(way)
                    pairs += [(less, way), (way, more)]
    corners = [
        np.unique(
            np.round([*given, *(less.break_even(more) for less, more in pairwise(sorted(known)))], _PRICE_DECIMALS)
        )
        for given, known in zip(np.hstack([ends, more_corners]), ways, strict=True)
    ]
    table = _padded([np.array(known) for known in ways])
    return Supply(table[:, :, 1], table[:, :, 0], _padded(corners))


def _padded(by_step: Sequence[Floats]) -> Floats:
    """Each with its last entry repeated to the length of the longest."""
    places = np.arange(max(map(len, by_step)))
    return np.array([entries[np.minimum(places, len(entries) - 1)] for entries in by_step])
