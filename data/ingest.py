"""Reads the files and feeds that a site names."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from ..models.core.errors import BadInput
from ..models.core.inputs import Inputs
from ..models.core.schema.base import Table
from ..models.core.schema.series import Measures
from ..models.core.schema.settings import ScenarioFile
from ..models.core.schema.site import Site
from ..models.core.schema.sources import FileSeries, FileSessions, Kind, WebSeries
from ..models.core.sessions import Sessions
from ..models.core.timeline import HOUR, local_label, midnight
from ..models.core.trace import Trace
from .readers import Reading, read_scenarios, read_series, read_sessions
from .readers.reading import Span
from .web import FeedError

if TYPE_CHECKING:
    from .web.client import Client

InputGroup = Literal["prices", "weather", "load", "sessions", "settlement"]
"""A site's inputs are read in groups, each by a cached stage of its own."""
GROUPS: tuple[InputGroup, ...] = ("prices", "weather", "load", "sessions")
"""The groups that a plan reads."""

_HISTORY_DAYS = 120
"""How far back a feed of measurements or weather is fetched, and a typical year is laid out."""
_PRICE_DAYS = 7
"""How many days back a feed of prices is fetched, so that missing prices can be estimated from earlier days."""
_DAYS_AHEAD = 3
"""Series are read until the midnight so many days on from the last planned day, since vehicles stay past its end."""


class Source(Table):
    """One file or feed that a site names, and what it holds."""

    spec: FileSeries | WebSeries | FileSessions | ScenarioFile
    kind: Kind | Literal["booked", "history", "scenarios"]
    measured: bool = False
    """Whether it stands for the weather as it was, and not as it was forecast."""

    @property
    def is_weather_forecast(self) -> bool:
        """Whether it is a feed that revises its values for the days to come."""
        return isinstance(self.spec, WebSeries) and self.spec.service == "open-meteo" and not self.measured


def sources_of(site: Site, group: InputGroup) -> dict[str, Source]:
    """The sources of one group, by their key in the site file.

    `prices` holds every series that is known ahead, limits too, and nothing that a forecast rests on.
    """
    if group == "sessions":
        return {
            key: Source(spec=spec, kind="booked" if key.endswith(".booked") else "history")
            for key, spec in site.session_files()
        }
    sources = {
        key: Source(spec=series, kind=measures.kind, measured=key.startswith("weather.measured_"))
        for key, series, measures in site.terms(afterwards=group == "settlement")
        if isinstance(series, FileSeries | WebSeries) and _group_of(key, measures) == group
    }
    if group == "load" and site.plan.scenarios:
        sources["plan.scenarios"] = Source(spec=site.plan.scenarios, kind="scenarios")
    return sources


def _group_of(key: str, measures: Measures) -> InputGroup:
    if measures.afterwards:
        return "settlement"
    if measures.known:
        return "prices"
    return "weather" if key.startswith("weather.") else "load"


def read_all(
    sources: Mapping[str, Source],
    timezone: str,
    first: dt.date,
    last: dt.date,
    read: Callable[[Source, str, dt.date, dt.date], Reading] | None = None,
) -> dict[str, Reading]:
    """Everything that planning the days from `first` to `last` needs. All faults are raised together."""
    readings = {}
    faults: list[str] = []
    for key, source in sources.items():
        try:
            readings[key] = (read or read_source)(source, timezone, first, last)
        except BadInput as error:
            faults += [
                f"{cause} [{key}]{line_break}{first_rows}"
                for cause, line_break, first_rows in (fault.partition("\n") for fault in error.faults)
                if not any(earlier.startswith(cause) for earlier in faults)
            ]
    if faults:
        raise BadInput(*faults)
    return readings


def to_inputs(tables: Mapping[str, pd.DataFrame]) -> Inputs:
    """The series and the sessions among the tables that were read. Supplied scenarios are left out."""
    return Inputs(
        {key: Trace.from_frame(table) for key, table in tables.items() if "value" in table and "scenario" not in table},
        {
            key: Sessions.from_frame(table)
            for key, table in tables.items()
            if "session" in table and "scenario" not in table
        },
    )


@dataclass(frozen=True, eq=False)
class SiteData:
    """All of a site's inputs, with how each was read and the name of its file or service, by key."""

    inputs: Inputs
    readings: Mapping[str, Reading]
    source_names: Mapping[str, str]

    @classmethod
    def read(cls, site: Site, first: dt.date, last: dt.date) -> SiteData:
        """All of a site's inputs at once, for work that runs outside a flow."""
        sources = {key: source for group in GROUPS for key, source in sources_of(site, group).items()}
        # A file that only the settlement reads need not exist yet.
        sources |= {
            key: source
            for key, source in sources_of(site, "settlement").items()
            if isinstance(source.spec, WebSeries) or source.spec.file.exists()
        }
        readings = read_all(sources, site.timezone, first, last)
        names = {
            key: source.spec.service if isinstance(source.spec, WebSeries) else source.spec.file.name
            for key, source in sources.items()
        }
        return cls(to_inputs({key: reading.frame for key, reading in readings.items()}), readings, names)


def read_source(source: Source, timezone: str, first: dt.date, last: dt.date, client: Client | None = None) -> Reading:
    spec, kind = source.spec, source.kind
    if isinstance(spec, FileSessions):
        return read_sessions(spec, timezone, strict=kind == "booked")
    if isinstance(spec, ScenarioFile):
        return read_scenarios(spec, timezone)
    if isinstance(spec, WebSeries):
        return read_feed(source, timezone, first, last, client)
    assert kind not in ("booked", "history", "scenarios")
    return read_series(spec, kind, timezone, span_of(source, timezone, first, last))


def span_of(source: Source, timezone: str, first: dt.date, last: dt.date, *, with_history: bool = True) -> Span:
    """The period of a series that planning the days from `first` to `last` draws on."""
    days_back = (_PRICE_DAYS if source.kind == "price" else _HISTORY_DAYS) if with_history else 0
    days = first - dt.timedelta(days_back), last + dt.timedelta(_DAYS_AHEAD)
    start, end = (pd.Timestamp(midnight(day, timezone), unit="s", tz="UTC") for day in days)
    return start, end


def read_feed(
    source: Source,
    timezone: str,
    first: dt.date,
    last: dt.date,
    client: Client | None = None,
    *,
    with_history: bool = True,
) -> Reading:
    """A web series for the days from `first` to `last`, with warnings about weather that the service lacks."""
    # Most runs read only files, and need no HTTP client.
    from .readers.feeds import series_from_web
    from .web.client import Client
    from .web.open_meteo import ARCHIVE, RECENT_DAYS

    spec, kind = source.spec, source.kind
    client = client or Client()
    assert isinstance(spec, WebSeries)
    assert kind not in ("booked", "history", "scenarios")
    span = span_of(source, timezone, first, last, with_history=with_history)
    try:
        reading = series_from_web(spec, kind, timezone, span, client, "latest" if source.measured else "day-ahead")
    except (BadInput, FeedError) as error:
        # One day can be planned without the archive. A backtest would be worthless.
        if first != last or not str(error).startswith(ARCHIVE):
            raise
        reading = series_from_web(spec, kind, timezone, span, client, "recent")
        instead = f"Past weather reaches only {RECENT_DAYS} days back"
        instead += "." if source.measured else ", and is nearer the truth than a day-ahead forecast was."
        reading = replace(reading, warnings=(*reading.warnings, f"{error} {instead}"), complete=False)
    if kind != "price" and (first != last or source.is_weather_forecast):
        return replace(reading, warnings=reading.warnings + _weather_gaps(spec, kind, reading, timezone, first, last))
    return reading


def _weather_gaps(
    spec: WebSeries, kind: Kind, reading: Reading, timezone: str, first: dt.date, last: dt.date
) -> tuple[str, ...]:
    """A warning if the feed has no weather for some of the days that are planned or replayed."""
    hours = np.arange(midnight(first, timezone), midnight(last + dt.timedelta(1), timezone), HOUR)
    lacking = np.isnan(Trace.from_frame(reading.frame).mean(hours, hours + HOUR))
    if not lacking.any():
        return ()
    since, until = (local_label(instant, timezone) for instant in (hours[lacking][0], hours[lacking][-1] + HOUR))
    return (
        f"{spec.service}: no {kind} for {lacking.sum():,} of {len(hours):,} hours, between {since} and {until}. "
        "Choose days that the service covers, or give a file instead.",
    )
