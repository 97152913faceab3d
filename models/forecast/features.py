"""What is known about each day at its issue time, as arrays of dates by clock slots."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import Flags, Floats, Ints
from .kinds import WORKING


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
        weights = np.where((ranks > 0) & (ranks <= 5 * half_life + 1), 0.5 ** (ranks / half_life), 0)[self.rank]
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
    """The first guess is `guide_kw`, from a supplied forecast or the weather, or else the mean of similar days."""
    kw, similar = history.kw, history.similar(history.whole)
    usual, latest = similar.mean(kw, 4), similar.last(kw, 5)
    ahead = history.dates >= history.dates[history.target]
    if guide_kw is None:
        # The first day of each kind was guessed from days unlike it, and its errors would teach the wrong lesson.
        had_its_like = (history.kinds[similar.rank.argmax(axis=1)] == history.kinds) | ahead
        guess, terms = np.where(had_its_like[:, None], usual, np.nan), _habits(history, similar, usual, latest)
    else:
        # A guide is only corrected, never blended with similar days: it may know that tomorrow is unlike them.
        guess = np.where(np.isnan(guide_kw) & ahead[:, None], usual, guide_kw)
        paired, size = history.similar(history.whole & np.isfinite(guide_kw).all(axis=1)), size_of(history, guide_kw)
        terms = [guess, (size - 1) * guess, paired.mean(kw, 7) - size * paired.mean(guess, 7)]
    terms += _persistence(history, guess)
    for values in weather:
        known = history.similar(history.whole & np.isfinite(values).all(axis=1))
        terms.append(values - known.mean(values, 4))
    live = np.ones(kw.shape, dtype=bool)
    if history.follows_sun:
        live = (np.nan_to_num(similar.mean(kw, 2)) > 0) | ((guide_kw is not None) & (guess > 0))
    stacked = np.stack(terms, axis=-1)
    stacked[np.isnan(stacked)] = 0
    doubt = None
    if history.has_habits:
        doubt = np.abs(latest - usual).mean(axis=0) + np.nan_to_num(history.before_issue(np.abs(kw - guess), 24))
    return Regressors(guess * live, stacked, doubt, live)


def size_of(history: MeterHistory, guide_kw: Floats) -> Floats:
    """For each day, measured energy over the guide's in the weeks before."""
    paired = history.recent(history.whole & np.isfinite(guide_kw).all(axis=1))
    measured, guided = (paired.mean(kw.sum(axis=1, keepdims=True), 10) for kw in (history.kw, guide_kw))
    return measured / np.where(guided > 0, guided, np.nan)


def smooth(values: Floats, hours: float) -> Floats:
    """The mean over the slots within `hours` on either side."""
    slots = np.arange(values.shape[1])
    near = np.abs(slots - slots[:, None]) <= hours / 24 * len(slots)
    return np.asarray(values @ (near / near.sum(axis=0)))


def _habits(history: MeterHistory, similar: EarlierDays, usual: Floats, latest: Floats) -> list[Floats]:
    """Other readings of the similar days, each as its difference from their weighted mean."""
    kw = history.kw
    others = [similar.mean(kw, 12), latest[0], np.sort(latest, axis=0)[2], latest.max(axis=0), smooth(usual, 1.0)]
    if not history.follows_sun:
        others += [level.mean(axis=1, keepdims=True) for level in (usual, similar.mean(kw, 40))]
    terms = [usual, *(other - usual for other in others)]
    if history.has_habits:
        same_weekday = history.recent(history.whole, history.weekdays, history.kinds)
        # The weekday's habit is measured against the level of its own week, so that it survives a change of season.
        terms += [same_weekday.last(kw, 1)[0] - usual, same_weekday.mean(kw - usual, 6)]
    return terms


def _persistence(history: MeterHistory, guess: Floats) -> list[Floats]:
    """How far off the first guess was just before the issue time, in the forms in which that may carry on."""
    miss, slots = history.kw - guess, guess.shape[1]
    fading = 0.5 ** np.maximum(history.dates - history.dates[history.target], 0)[:, None]
    terms = []
    for hours in (4, 24):
        missed, expected = history.before_issue(miss, hours) * fading, history.before_issue(guess, hours)
        # Bounded, so that a miss on next to nothing cannot blow up the next day.
        share = missed / np.maximum(np.maximum(expected, expected + missed), 1e-9)
        terms.append(share * guess)
        if not history.follows_sun:
            terms += [missed * np.linspace(1, 0, slots), missed * np.linspace(0, 1, slots)]
            if history.has_habits:
                # A quiet working morning, as in a works holiday, says more about tomorrow than a quiet Sunday does.
                working = history.kinds == WORKING
                both = (working & np.roll(working, 1))[:, None]
                terms.append(both * share * (guess - guess.min(axis=1, keepdims=True)))
    return terms
