"""The battery bound: the worst day of the site in which only one battery answers errors across steps.

The other assets are held to what suits the bad days known so far, and a day that this does not suit joins those. Where
no one schedule suits them all, they differ in when energy is scarce. The dual paths are then parted by the ratio of
the worths at two such times, and each part gets a schedule of its own.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Flags, Floats
from ...core.tolerances import TINY_DIVISOR
from ...program.highs import Deadline
from ...program.price_paths import PricePaths, Ratio, possible_worths
from ...program.price_search import PriceSearch
from .adversary import Adversary
from .one_battery import Hold, OneBattery

_MOST_HOLDS = 40
"""Tries at the schedules to which the other assets are held, over all parts."""
_MOST_RATIOS = 3
"""In one part. Each at least triples the worths that a path may take."""
_MOST_WORTHS = 3000
"""With more, a path takes too long to find, and the other bounds are left to try."""
_LEAST_DISAGREEMENT = 0.01
"""A share of the highest worth. Days whose worths differ by less are not told apart by a ratio."""
_HELD_SHARE = 0.25
"""Of the tolerance: how closely the held site's worst day is proved, if that day itself is beyond the tolerance."""


@dataclass(eq=False)
class _Part:
    ratios: tuple[Ratio, ...]
    bound: float


def battery_bounds(adversary: Adversary, tolerance: float, deadline: Deadline) -> Iterator[float]:
    """Upper bounds on every day's total. The bad days that turn up on the way are shown to the adversary."""
    site, bad_days = OneBattery(adversary), [adversary.worst.z]
    unfinished, finished_bound = [_Part((), np.inf)], -np.inf
    tries = 0
    while unfinished:
        part, tries = unfinished[-1], tries + 1
        hold = site.best_hold(bad_days, part.ratios, deadline)
        may_retry, suits_all = tries < _MOST_HOLDS, hold.total <= adversary.worst.solution.total + tolerance
        if may_retry and not suits_all and len(part.ratios) < _MOST_RATIOS and (ratio := _parting_ratio(hold)):
            unfinished[-1:] = [_Part((*part.ratios, side), part.bound) for side in (ratio, ratio.opposite)]
            continue
        store, supply = site.held_to(hold, deadline)
        store = replace(store, ratios=part.ratios)
        if len(possible_worths(store, supply)) > _MOST_WORTHS:
            return
        prices = adversary.with_marginal_cost(adversary.worst.z, deadline)[1]
        shown = adversary.worst.solution.total
        search = PriceSearch(PricePaths(store, supply, adversary.days.choices, site.slopes), prices, shown + tolerance)
        for bound in search.bounds(_HELD_SHARE * tolerance, deadline):
            if search.worst > shown:
                search.good_enough, shown = adversary.climb(search.worst_z, deadline) + tolerance, search.worst
            part.bound = min(part.bound, bound)
            yield max(finished_bound, *(other.bound for other in unfinished))
            new = _unknown([search.worst_z, adversary.worst.z], bad_days)
            if may_retry and search.worst > search.good_enough and new:
                bad_days += new
                break
        else:
            finished_bound = max(finished_bound, unfinished.pop().bound)


def _unknown(days: list[Floats], known: list[Floats]) -> list[Floats]:
    return [z for z in {z.tobytes(): z for z in days}.values() if not any(np.array_equal(z, other) for other in known)]


def _parting_ratio(hold: Hold) -> Ratio | None:
    """That of the mean worths in the two steps in which the days disagree most about it."""
    worths, mean = hold.worths, hold.worths.sum(axis=0)
    crossed = np.abs(worths[:, :, None] * mean - mean[:, None] * worths[:, None, :]).sum(axis=0)
    disagreement = crossed / (np.abs(mean)[:, None] + np.abs(mean) + TINY_DIVISOR) * (np.outer(mean, mean) > 0)
    if disagreement.max() <= _LEAST_DISAGREEMENT * np.abs(worths).max():
        return None
    # Worths are level over stretches of steps, whose ends differ from day to day. Their middles are more telling.
    widest = np.triu(disagreement >= (1 - _LEAST_DISAGREEMENT) * disagreement.max())
    step = _middle(widest.any(axis=1))
    other_step = _middle(widest[step])
    return Ratio(step, other_step, float(mean[step] / mean[other_step]))


def _middle(flags: Flags) -> int:
    places = np.flatnonzero(flags)
    return int(places[len(places) // 2])
