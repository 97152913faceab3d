"""What is known about each day at its issue time, as arrays of dates by clock slots."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import Flags, Floats, Ints
from ..core.tolerances import TINY_DIVISOR
from .kinds import WORKING

# Half-lives of weighted means, in similar days. A short one follows a change sooner, and a long one is less noisy.
_USUAL_HALF_LIFE = 4
"""Of the first guess, and of the weather that it was measured in."""
_SLOW_HALF_LIFE = 12
"""Of a steadier profile, which the regression may blend in."""
_LEVEL_HALF_LIFE = 40
"""Of the long-run daily mean."""
_WEEKDAY_HALF_LIFE = 6
"""Of how a weekday differs from the other days of its kind."""
_BIAS_HALF_LIFE = 7
"""Of a guide's bias at each time of day."""
_SIZE_HALF_LIFE = 10
"""Of the ratio of measured energy to a guide's."""
_DAYLIGHT_HALF_LIFE = 2
"""Of the mean that tells in which slots PV has light."""

_HALF_LIVES_KEPT = 5
"""A day that is older than this many half-lives weighs about 3% or less, and is left out."""
_LATEST_DAYS = 5
"""The similar days whose median, maximum and disagreement are terms. It is odd, so that one of them is the median."""
_SMOOTHING_HOURS = 1.0
"""On either side of a slot, for the smoothed profile. More removes more noise, and blurs the daily shape."""
_PERSISTENCE_HOURS = (4, 24)
"""The periods before the issue time whose error may carry on: the last few hours, and the last whole day."""


@dataclass(frozen=True, eq=False)
class MeterHistory:
    """An asset's past days, followed by the days to forecast."""

    dates: Ints
    kw: Floats
    """NaN where it was not measured by the issue time."""
    target: int
    """The row of the forecast day."""
    issue_slot: int
    """How many slots of the day before have ended at the issue time."""
    weekdays: Ints
    kinds: Ints
    """Each date's kind of day, as `Calendar.kinds` gives it."""
    has_habits: bool
    """False for PV and wind, whose dates are all of one weekday and kind."""
    follows_sun: bool

    @cached_property
    def whole(self) -> Flags:
        """Days with no long gap. Only they are learned from."""
        return np.asarray(np.isfinite(self.kw).all(axis=1))

    @cached_property
    def issue_dates(self) -> Ints:
        return np.asarray(np.minimum(self.dates, self.dates[self.target]) - 1)

    def recent(self, usable: Flags, *groupings: Ints) -> EarlierDays:
        """For each day, the usable days that were over at its issue time, in the first grouping that has any."""
        seen = usable & (self.dates < self.issue_dates[:, None])
        chosen = seen
        for groups in reversed(groupings):
            alike = seen & (groups == groups[:, None])
            chosen = np.where(alike.any(axis=1, keepdims=True), alike, chosen)
        return EarlierDays(np.cumsum(chosen[:, ::-1], axis=1, dtype=np.int16)[:, ::-1] * chosen)

    def similar(self, usable: Flags) -> EarlierDays:
        """For each day, the earlier days of its kind; failing that, the other working days or days of rest."""
        return self.recent(usable, self.kinds, (self.kinds == WORKING).astype(np.intp))

    def before_issue(self, values: Floats, hours: float) -> Floats:
        """For each day, the mean of `values` over the last hours before its issue time; NaN if any is unknown."""
        # The eve of the forecast day is cut short by the issue time; any other day that is not whole is left out.
        kept = self.whole | (self.dates == self.issue_dates[self.target])
        padded = np.vstack([np.where(kept[:, None], values, np.nan), np.full(values.shape[1], np.nan)])

        def on(dates: Ints) -> Floats:
            rows = np.searchsorted(self.dates, dates)
            return padded[np.where(self.dates[rows] == dates, rows, -1)]

        last_day = np.hstack(
            [on(self.issue_dates - 1)[:, self.issue_slot :], on(self.issue_dates)[:, : self.issue_slot]]
        )
        return np.asarray(last_day[:, -max(round(hours / 24 * values.shape[1]), 1) :].mean(axis=1, keepdims=True))


@dataclass(frozen=True, eq=False)
class EarlierDays:
    rank: NDArray[np.int16]
    """For each day and each other day: 1 if that is the latest one that it may draw on, 2 the one before; else 0."""

    def mean(self, values: Floats, half_life: float) -> Floats:
        """Each day weighs half as much as the one `half_life` ranks later. NaN where there is none."""
        ranks = np.arange(len(self.rank) + 1)
        kept = (ranks > 0) & (ranks <= _HALF_LIVES_KEPT * half_life + 1)
        weights = np.where(kept, 0.5 ** (ranks / half_life), 0)[self.rank]
        total = weights.sum(axis=1, keepdims=True)
        return np.asarray(weights @ np.nan_to_num(values) / np.where(total > 0, total, np.nan))

    def last(self, values: Floats, count: int) -> Floats:
        """The latest `count` days along a new first axis. Where there are fewer, the latest stands in."""
        day, other = np.nonzero((self.rank > 0) & (self.rank <= count))
        rows = np.full((count, len(self.rank)), -1)
        rows[self.rank[day, other] - 1, day] = other
        return np.vstack([values, np.full(values.shape[1], np.nan)])[np.where(rows < 0, rows[0], rows)]


@dataclass(frozen=True, eq=False)
class Regressors:
    """A first guess for every slot, and the terms from which a regression corrects it."""

    guess_kw: Floats
    terms: Floats
    """Dates by slots by terms. A term that is not known is 0, and so corrects nothing."""
    doubt_kw: Floats | None
    """For a load: how much recent similar days disagree with one another, and how far off the last hours were."""
    live: Flags
    """False where PV is in the dark."""


def design(history: MeterHistory, guide_kw: Floats | None, weather: list[Floats]) -> Regressors:
    """The regressors of every day.

    The first guess is `guide_kw`, from a supplied forecast or the weather, or else the mean of similar days.
    """
    kw, similar = history.kw, history.similar(history.whole)
    usual = similar.mean(kw, _USUAL_HALF_LIFE)
    latest = similar.last(kw, _LATEST_DAYS)
    ahead = history.dates >= history.dates[history.target]
    if guide_kw is None:
        # The first day of each kind was guessed from days unlike it, and its errors would teach the wrong lesson.
        has_earlier_of_its_kind = (history.kinds[similar.rank.argmax(axis=1)] == history.kinds) | ahead
        guess = np.where(has_earlier_of_its_kind[:, None], usual, np.nan)
        terms = _habits(history, similar, usual, latest)
    else:
        # A guide is only corrected, never blended with similar days: it may know that tomorrow is unlike them.
        guess = np.where(np.isnan(guide_kw) & ahead[:, None], usual, guide_kw)
        paired = history.similar(history.whole & np.isfinite(guide_kw).all(axis=1))
        size = size_of(history, guide_kw)
        terms = [
            guess,
            (size - 1) * guess,
            paired.mean(kw, _BIAS_HALF_LIFE) - size * paired.mean(guess, _BIAS_HALF_LIFE),
        ]
    terms += _persistence(history, guess)
    for values in weather:
        known = history.similar(history.whole & np.isfinite(values).all(axis=1))
        terms.append(values - known.mean(values, _USUAL_HALF_LIFE))
    live = np.ones(kw.shape, dtype=bool)
    if history.follows_sun:
        live = (np.nan_to_num(similar.mean(kw, _DAYLIGHT_HALF_LIFE)) > 0) | ((guide_kw is not None) & (guess > 0))
    stacked = np.stack(terms, axis=-1)
    stacked[np.isnan(stacked)] = 0
    doubt_kw = None
    if history.has_habits:
        doubt_kw = np.abs(latest - usual).mean(axis=0) + np.nan_to_num(history.before_issue(np.abs(kw - guess), 24))
    return Regressors(guess * live, stacked, doubt_kw, live)


def size_of(history: MeterHistory, guide_kw: Floats) -> Floats:
    """For each day, measured energy over the guide's in the weeks before."""
    paired = history.recent(history.whole & np.isfinite(guide_kw).all(axis=1))
    measured, guided = (paired.mean(kw.sum(axis=1, keepdims=True), _SIZE_HALF_LIFE) for kw in (history.kw, guide_kw))
    return measured / np.where(guided > 0, guided, np.nan)


def smooth(values: Floats, hours: float) -> Floats:
    """The mean over the slots within `hours` on either side."""
    slots = np.arange(values.shape[1])
    near = np.abs(slots - slots[:, None]) <= hours / 24 * len(slots)
    return np.asarray(values @ (near / near.sum(axis=0)))


def _habits(history: MeterHistory, similar: EarlierDays, usual: Floats, latest: Floats) -> list[Floats]:
    """Other summaries of the similar days, each as its difference from their weighted mean."""
    kw = history.kw
    median = np.sort(latest, axis=0)[_LATEST_DAYS // 2]
    others = [similar.mean(kw, _SLOW_HALF_LIFE), latest[0], median, latest.max(axis=0), smooth(usual, _SMOOTHING_HOURS)]
    if not history.follows_sun:
        others += [level.mean(axis=1, keepdims=True) for level in (usual, similar.mean(kw, _LEVEL_HALF_LIFE))]
    terms = [usual, *(other - usual for other in others)]
    if history.has_habits:
        same_weekday = history.recent(history.whole, history.weekdays, history.kinds)
        # The weekday's habit is measured against the level of its own week, so that it survives a change of season.
        terms += [same_weekday.last(kw, 1)[0] - usual, same_weekday.mean(kw - usual, _WEEKDAY_HALF_LIFE)]
    return terms


def _persistence(history: MeterHistory, guess: Floats) -> list[Floats]:
    """How far off the first guess was just before the issue time, in the forms in which that may carry on."""
    miss = history.kw - guess
    slots = guess.shape[1]
    fading = 0.5 ** np.maximum(history.dates - history.dates[history.target], 0)[:, None]
    terms = []
    for hours in _PERSISTENCE_HOURS:
        missed, expected = history.before_issue(miss, hours) * fading, history.before_issue(guess, hours)
        # Bounded, so that a miss on next to nothing cannot blow up the next day.
        share = missed / np.maximum(np.maximum(expected, expected + missed), TINY_DIVISOR)
        terms.append(share * guess)
        if not history.follows_sun:
            terms += [missed * np.linspace(1, 0, slots), missed * np.linspace(0, 1, slots)]
            if history.has_habits:
                # A quiet working morning, as in a works holiday, says more about tomorrow than a quiet Sunday does.
                working = history.kinds == WORKING
                both = (working & np.roll(working, 1))[:, None]
                terms.append(both * share * (guess - guess.min(axis=1, keepdims=True)))
    return terms
