"""Kinds of day: working days, each day of the weekend, and public holidays, which count as its last day."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..core.arrays import Flags, Floats, Ints
from ..core.errors import BadInput
from .clock import to_date, to_day, weekday

WORKING = -1
"""The kind of every working day. The kind of a day of the weekend is its weekday."""
SIMILAR_WINDOW_DAYS = 56
"""Similar days come from this far back: whole weeks, and short enough to follow seasons and growth."""
FEWEST_SIMILAR_DAYS = 12
"""The window is stretched until it holds this many."""
_NEARBY_DAYS = 21
"""A holiday is compared with the days this near: three of each weekday on either side, in the same season."""
_ANY_YEAR = 2020
"""The year that is looked up to check a region's name, and to learn its weekend."""


@dataclass(frozen=True)
class Calendar:
    region: str | None

    def __post_init__(self) -> None:
        if self.region is not None:
            _public_holidays(self.region, _ANY_YEAR)

    def weekdays(self, dates: Ints, amounts: Floats | None = None) -> Ints:
        """The day of the week that each date behaves as.

        `amounts` is each date's demand, NaN where unknown. If it shows that the site works through its holidays,
        they stay the weekdays they are.
        """
        plain = weekday(dates)
        if self.region is None or not len(dates):
            return plain
        years = range(to_day(dates.min()).year, to_day(dates.max()).year + 1)
        listed = np.isin(dates, [date for year in years for date in _public_holidays(self.region, year)[0]])
        holiday = listed & ~np.isin(plain, self._weekend)
        rest_day = max(self._weekend)
        if amounts is not None and _worked_through(dates, amounts, holiday, rest_day):
            return plain
        return np.where(holiday, rest_day, plain)

    def kinds(self, weekdays: Ints) -> Ints:
        return np.where(np.isin(weekdays, self._weekend), weekdays, WORKING)

    @property
    def _weekend(self) -> tuple[int, ...]:
        return (5, 6) if self.region is None else _public_holidays(self.region, _ANY_YEAR)[1]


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


@lru_cache(maxsize=256)
def _public_holidays(region: str, year: int) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """A year's holidays, and the weekdays of the weekend."""
    import holidays

    country, _, part = region.partition("-")
    try:
        # The library spells some regions in capitals and others not, as in DE-BY and DE-Augsburg.
        nationwide = holidays.country_holidays(country.upper())
        spellings = {name.casefold(): name for name in (*nationwide.subdivisions_aliases, *nationwide.subdivisions)}
        subdivision = spellings.get(part.casefold(), part) or None
        listed = holidays.country_holidays(country.upper(), subdiv=subdivision, years=year)
    except NotImplementedError:
        parts = holidays.list_supported_countries().get(country.upper())
        remedy = f"Use {country.upper()} alone or with one of {', '.join(parts)}." if parts else ""
        raise BadInput(
            f"holidays: no public holidays are known for {region!r}. "
            + (remedy or 'Use a country code, perhaps with a region, such as "NL" or "DE-BY".')
        ) from None
    return tuple(to_date(day) for day in listed), tuple(sorted(listed.weekend))
