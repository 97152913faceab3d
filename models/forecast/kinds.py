"""Kinds of day: working days, each day of the weekend, and public holidays, which count as its last day."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Flags, Floats, Ints
from ..core.holidays import public_holidays, weekend
from .clock import to_date, to_day, weekday

WORKING = -1
"""The kind of every working day. The kind of a day of the weekend is its weekday."""
SIMILAR_WINDOW_DAYS = 56
"""Similar days come from this far back: whole weeks, and short enough to follow seasons and growth."""
FEWEST_SIMILAR_DAYS = 12
"""The window is stretched until it holds this many."""
_NEARBY_DAYS = 21
"""A holiday is compared with the days this near: three of each weekday on either side, in the same season."""


@dataclass(frozen=True)
class Calendar:
    region: str | None

    def __post_init__(self) -> None:
        weekend(self.region)  # refuses a region that is not known

    def weekdays(self, dates: Ints, amounts: Floats | None = None) -> Ints:
        """The day of the week that each date behaves as.

        `amounts` is each date's demand, NaN where unknown. If it shows that the site works through its holidays,
        they stay the weekdays they are.
        """
        plain = weekday(dates)
        if self.region is None or not len(dates):
            return plain
        years = range(to_day(dates.min()).year, to_day(dates.max()).year + 1)
        listed = np.isin(dates, [to_date(day) for year in years for day in public_holidays(self.region, year)])
        holiday = listed & ~np.isin(plain, self._weekend)
        rest_day = max(self._weekend)
        if amounts is not None and _worked_through(dates, amounts, holiday, rest_day):
            return plain
        return np.where(holiday, rest_day, plain)

    def kinds(self, weekdays: Ints) -> Ints:
        return np.where(np.isin(weekdays, self._weekend), weekdays, WORKING)

    @property
    def _weekend(self) -> tuple[int, ...]:
        return weekend(self.region)


def similar_days(dates: Ints, kinds: Ints, usable: Flags, kind: int) -> Ints:
    """The rows of the recent usable days of one kind; failing that, of the nearest kind that there is."""
    for alike in (kinds == kind, (kinds == WORKING) == (kind == WORKING), usable):
        if len(rows := np.flatnonzero(usable & alike)):
            recent = np.count_nonzero(dates[rows] > dates[rows[-1]] - SIMILAR_WINDOW_DAYS)
            return rows[-max(int(recent), FEWEST_SIMILAR_DAYS) :]
    return rows


def _worked_through(dates: Ints, amounts: Floats, holiday: Flags, rest_day: int) -> bool:
    """Whether most past holidays were nearer to their own weekday than to a day of rest."""
    known = np.isfinite(amounts)
    weekdays = weekday(dates)
    votes = 0
    for row in np.flatnonzero(holiday & known):
        near = known & ~holiday & (np.abs(dates - dates[row]) <= _NEARBY_DAYS)
        on_its_weekday, on_rest_days = (
            amounts[near & (weekdays == weekdays[row])],
            amounts[near & (weekdays == rest_day)],
        )
        if len(on_its_weekday) and len(on_rest_days):
            votes += (
                1 if abs(amounts[row] - np.median(on_its_weekday)) < abs(amounts[row] - np.median(on_rest_days)) else -1
            )
    return votes > 0
