"""The battery bound: the worst day of the site in which only one battery answers errors across steps.

The other assets are held to what suits the bad days known so far, and a day that this does not suit joins those. Where
no one schedule suits them all, they differ in what a shiftable load's energy is worth, or in when energy is scarce. The
duals are then parted by that worth, or by the ratio of the worths at two such times, and each part gets a schedule of
its own.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from ...core.arrays import Flags, Floats
from ...core.tolerances import TINY_DIVISOR
from ...program.highs import Deadline
from ...program.price_paths import PricePaths, Ratio, possible_worths
from ...program.price_search import PriceSearch
from .adversary import Adversary
from .one_battery import Hold, OneBattery
from .shiftable import WorthRanges

_MOST_HOLDS = 40
"""Tries at the schedules to which the other assets are held, over all parts."""
_HOLDS_BEFORE_LOAD_PARTING = 5
"""After so many tries, a part is parted by a shiftable load's worth. Each of its two parts adds as many tries."""
_MOST_LOAD_PARTINGS = 40
"""Each takes some tenths of a second to settle. The `microgrid` example needs about ten."""
_MOST_TOLERANCES_AT_STAKE = 1000
"""With more at stake in a shiftable load's schedule, so few partings cannot close the gap, and none is made."""
_LOAD_PARTING_SHARE = 0.6
"""Of the tolerance. A hold that costs more on the days known so far seldom lasts, so it is parted at once."""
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
    ranges: WorthRanges
    bad_days: list[Floats]
    """Parts that differ only in their ratios share one list."""
    bound: float
    holds: int = 0
    """Tried since its last parting by a load."""


def battery_bounds(adversary: Adversary, tolerance: float, deadline: Deadline) -> Iterator[float]:
    """Upper bounds on every day's total. The bad days that turn up on the way are shown to the adversary."""
    site = OneBattery(adversary)
    unfinished, finished_bound = [_Part((), site.loads.unlimited, [adversary.worst.z], np.inf)], -np.inf
    tries = load_partings = 0
    while unfinished:
        part, tries = unfinished[-1], tries + 1
        part.holds += 1
        hold = site.best_hold(part.bad_days, part.ratios, part.ranges, deadline)
        may_retry = tries < _MOST_HOLDS + 2 * _HOLDS_BEFORE_LOAD_PARTING * load_partings
        excess = hold.total - adversary.worst.solution.total
        if (
            may_retry
            and load_partings < _MOST_LOAD_PARTINGS
            and (parts := _parted_by_load(part, hold, excess, tolerance))
        ):
            unfinished[-1:], load_partings = parts, load_partings + 1
            continue
        if may_retry and excess > tolerance and len(part.ratios) < _MOST_RATIOS and (ratio := _parting_ratio(hold)):
            unfinished[-1:] = [replace(part, ratios=(*part.ratios, side)) for side in (ratio, ratio.opposite)]
            continue
        store, supply = site.held_to(hold, part.ranges, deadline)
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
            new = _unknown([search.worst_z, adversary.worst.z], part.bad_days)
            if may_retry and search.worst > search.good_enough and new:
                part.bad_days += new
                break
        else:
            finished_bound = max(finished_bound, unfinished.pop().bound)


def _unknown(days: list[Floats], known: list[Floats]) -> list[Floats]:
    return [z for z in {z.tobytes(): z for z in days}.values() if not any(np.array_equal(z, other) for other in known)]


def _parted_by_load(part: _Part, hold: Hold, excess: float, tolerance: float) -> list[_Part]:
    """No parts, unless the days' disagreement about a shiftable load could explain what the hold costs too much."""
    is_due = excess > _LOAD_PARTING_SHARE * tolerance or part.holds > _HOLDS_BEFORE_LOAD_PARTING
    if not (is_due and (about := hold.about_loads)):
        return []
    if not max(excess, _LOAD_PARTING_SHARE * tolerance) <= about.stake <= _MOST_TOLERANCES_AT_STAKE * tolerance:
        return []
    decisive = list(compress(part.bad_days, hold.decisive))
    sides = part.ranges.parted(about.tie, about.mean_worth)
    return [replace(part, ranges=ranges, bad_days=list(decisive), holds=0) for ranges in sides]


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
