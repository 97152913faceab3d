"""A country's public holidays and its weekend."""

import datetime as dt
from functools import lru_cache

from .errors import BadInput

_SATURDAY_AND_SUNDAY = (5, 6)
_ANY_YEAR = 2020
"""The year that is looked up to learn a region's weekend."""


def weekend(region: str | None) -> tuple[int, ...]:
    """The days of the week, with Monday as 0. Without a region they are Saturday and Sunday."""
    return _SATURDAY_AND_SUNDAY if region is None else _calendar(region, _ANY_YEAR)[1]


def public_holidays(region: str | None, year: int) -> frozenset[dt.date]:
    return frozenset() if region is None else _calendar(region, year)[0]


def is_day_of_rest(day: dt.date, region: str | None) -> bool:
    """Whether it is a day of the weekend or a public holiday."""
    return day.weekday() in weekend(region) or day in public_holidays(region, day.year)


@lru_cache(maxsize=256)
def _calendar(region: str, year: int) -> tuple[frozenset[dt.date], tuple[int, ...]]:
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
    return frozenset(listed), tuple(sorted(listed.weekend))
