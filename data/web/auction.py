"""When Europe's day-ahead prices exist.

The auction's day runs from midnight to midnight in Central European time, in every bidding zone. So the last hour of a
day in Lisbon is sold with the next day, and the first hour of a day in Helsinki with the day before.
"""

import datetime as dt

from ...models.core.schema.sources import FileSeries, Series, WebSeries
from ...models.core.timeline import local, midnight

_AUCTION_TIMEZONE = "Europe/Brussels"
_PUBLICATION = dt.time(13)
"""The results for the next day are due shortly before this."""
_WEST_OF_THE_AUCTION = frozenset(
    {"Europe/Lisbon", "Portugal", "Atlantic/Canary", "WET", "Europe/Dublin", "Eire", "Europe/London", "Europe/Belfast"}
)
"""Time zones an hour behind the auction's, in which a day's prices therefore end at 23:00."""


def follows_auction(prices: Series, timezone: str) -> bool:
    """Whether prices come by the auction's days. A file does not say, so for one the site's time zone decides."""
    return isinstance(prices, WebSeries) or (isinstance(prices, FileSeries) and timezone in _WEST_OF_THE_AUCTION)


def end_of_auction_day(day: dt.date) -> float:
    return midnight(day + dt.timedelta(1), _AUCTION_TIMEZONE)


def published_until(instant: float) -> float:
    """The end of the prices that are out at an instant, if the auction is on time."""
    now = local(instant, _AUCTION_TIMEZONE)
    return end_of_auction_day(now.date() + dt.timedelta(1 if now.time() >= _PUBLICATION else 0))
