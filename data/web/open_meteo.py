"""Open-Meteo's three interfaces: the current forecast, and two archives of earlier ones.

The current forecast reaches 92 days back, but a past hour there holds the last model run before it, which is nearly a
measurement. What was forecast a day before that hour is in the archive of previous runs.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import pandas as pd

from .client import WebRequest

PastWeather = Literal["day-ahead", "latest", "recent"]
"""What stands for a past hour.

"day-ahead" is its forecast of 24 hours before, and "latest" is its last forecast. "recent" is also the last forecast,
but only as far back as the current forecast reaches, so that no archive is asked.
"""

BASE_URL = "https://api.open-meteo.com"
PATH = "/v1/forecast"
ARCHIVE = "open-meteo's archive"
RECENT_DAYS = 92
"""How far back the current forecast reaches."""
_DAYS_AHEAD = 16
"""How far ahead it reaches."""
_ARCHIVES_BEGIN = pd.Timestamp("2021-01-01", tz="UTC")
"""Nothing of their default models is older. Most day-ahead forecasts begin in January 2024."""
_DAY = pd.Timedelta(days=1)
_OFFICIAL_HOST = re.compile(r"https?://(customer-)?api\.open-meteo\.com")


def requests(
    common: WebRequest, start: pd.Timestamp, end: pd.Timestamp, past: PastWeather, timezone: str
) -> Iterator[WebRequest]:
    """The requests that cover a period: one to the current forecast, one to an archive, or both.

    `common` has the address, the key, the place and the variable. An hour's radiation is stamped with its end, so the
    hour after the period is asked for too.
    """
    now = pd.Timestamp.now("UTC")
    today, variable = now.floor("D"), str(common.column)
    if past == "day-ahead":
        local_midnight = now.tz_convert(timezone).tz_localize(None).floor("D")
        archived_until = local_midnight.tz_localize(timezone, ambiguous=True, nonexistent="shift_forward")
        archived_until = archived_until.tz_convert("UTC").floor("h")
        archive, archived_variable = "previous-runs-api", f"{variable}_previous_day1"
    else:
        archived_until = today - (RECENT_DAYS - 1) * _DAY if past == "latest" else today - RECENT_DAYS * _DAY
        archive, archived_variable = "historical-forecast-api", variable

    def request(interface: str, column: str, first: pd.Timestamp, last: pd.Timestamp, **days: str) -> WebRequest:
        host = f"https://{'customer-' if common.token else ''}{interface}.open-meteo.com"
        return replace(
            common,
            service=common.service if interface == "api" else ARCHIVE,
            # A mirror stands for all three interfaces.
            url=host + PATH if _OFFICIAL_HOST.fullmatch(common.url.removesuffix(PATH)) else common.url,
            parameters={**common.parameters, "hourly": column, "timeformat": "unixtime", "wind_speed_unit": "ms"}
            | days,
            column=column,
            period=(first.timestamp(), last.timestamp()),
        )

    if (first := max(start, archived_until)) < end and first < today + _DAYS_AHEAD * _DAY:
        past_days = max((today - first.floor("D")).days, 0)
        forecast_days = min(max((end.ceil("h") - today).days + 1, 1), _DAYS_AHEAD)
        yield request("api", variable, first, end, past_days=str(past_days), forecast_days=str(forecast_days))
    if past != "recent" and (first := max(start, _ARCHIVES_BEGIN)) < (last := min(end, archived_until)):
        dates = {"start_date": f"{first:%Y-%m-%d}", "end_date": f"{last.ceil('h'):%Y-%m-%d}"}
        yield request(archive, archived_variable, first, last, **dates)
