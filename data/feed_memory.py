"""The stored answers of each web feed. Control runs read them, and they stand in while a service is down."""

from __future__ import annotations

import datetime as dt
import hashlib
import time
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from pydantic import BaseModel

from ..models.core.errors import BadInput
from ..models.core.schema.sources import WebSeries
from ..models.core.timeline import HOUR, local, midnight
from ..models.core.trace import Trace
from .ingest import Source, read_feed, read_source, span_of
from .readers import Reading
from .store import Store, mark_used, parquet_bytes, read_table, write
from .web import FeedError
from .web.auction import published_until

if TYPE_CHECKING:
    from .web.client import Client

_DAYS_BACK = 3
"""Answers fetched for up to so many days before a day may cover it. A feed is fetched no further ahead."""
CONTROL_WAIT_SECONDS = 5.0
"""The longest that a control run waits for a service. A sound one answers within a second or two."""
_FIRST_WAIT_SECONDS = 20.0
"""The longest wait while no prices are stored. Without prices there are no set-points that it could delay."""
_PAUSE_SECONDS = 30 * 60.0
"""The pause between control's requests to a feed: far within every rate limit, and soon enough for new prices."""
_LONGEST_PAUSE_SECONDS = 6 * HOUR
"""The most that is granted of a pause that a service asks for, so that one wild header cannot silence a feed."""
_FORECAST_LIFE_SECONDS = 3 * HOUR
"""A weather forecast older than this is fetched again. The main weather models run every three to six hours."""

_NOTHING = Trace(np.empty(0), np.empty(0), np.empty(0))


class _LastRequest(BaseModel):
    """When control last asked a feed, and what came of it."""

    instant: float = 0.0
    pause_seconds: float = 0.0
    failure: str = ""


@dataclass(frozen=True)
class _StoredAnswer:
    """A feed's stored values, from one answer or merged from several."""

    trace: Trace
    day: dt.date
    """The day for which the newest answer was fetched."""
    age_seconds: float


@dataclass
class FeedMemory:
    """Reads sources, keeps each feed's answers in the store, and falls back on them."""

    store: Store
    down: list[Source] = field(default_factory=list)
    """The feeds that failed in this run, so that a stored answer or nothing stood in for them."""

    def read(self, source: Source, timezone: str, first: dt.date, last: dt.date) -> Reading:
        """Reads for a plan, settlement or backtest. These always ask the feed, with retries and the full time-out."""
        if not isinstance(source.spec, WebSeries):
            return read_source(source, timezone, first, last)
        if first != last:
            return read_feed(source, timezone, first, last, self._patient_client)
        stored = self._stored(source, timezone, first)
        try:
            reading = read_feed(source, timezone, first, last, self._patient_client)
        except FeedError as error:
            if stored is None:
                raise
            return self._standing_in(source, stored, str(error))
        if stored and reading.frame.empty:
            return self._standing_in(source, stored, _no_values_message(source))
        self._request_path(source).unlink(missing_ok=True)
        return self._keep(source, first, reading, stored)

    def read_for_control(self, source: Source, timezone: str, now: dt.datetime) -> Reading:
        """Reads the stored answers. The feed is asked only if they lack something, and then rarely and briefly."""
        instant = now.timestamp()
        day = local(instant, timezone).date()
        if not isinstance(source.spec, WebSeries):
            return read_source(source, timezone, day, day)
        stored = self._stored(source, timezone, day, any_age=True)
        if stored is None and source.kind == "price":
            return self._keep(source, day, read_feed(source, timezone, day, day, self._first_client), None)

        warnings: tuple[str, ...] = ()
        if _lacks_something(source, stored, timezone, instant):
            warnings = self._ask_briefly(source, timezone, instant, stored)
            stored = self._stored(source, timezone, day, any_age=True)
        wants_more = _lacks_something(source, stored, timezone, instant) or _is_outdated(source, stored)
        if wants_more and (failure := self._last_request(source).failure):
            return self._standing_in(source, stored, failure)
        return Reading((stored.trace if stored else _NOTHING).to_frame(), (), warnings, complete=False)

    def refresh(self, source: Source, timezone: str, now: dt.datetime) -> None:
        """Renew a weather forecast that has grown old, for the control runs to come."""
        stored = self._stored(source, timezone, local(now.timestamp(), timezone).date(), any_age=True)
        if _is_outdated(source, stored):
            self._ask_briefly(source, timezone, now.timestamp(), stored)

    def _ask_briefly(
        self, source: Source, timezone: str, instant: float, stored: _StoredAnswer | None
    ) -> tuple[str, ...]:
        """Asks the feed, unless it was asked a short while ago. Stores the answer or failure, and returns warnings."""
        last_request = self._last_request(source)
        day = local(instant, timezone).date()
        if abs(instant - last_request.instant) < last_request.pause_seconds and (stored or last_request.failure):
            return ()
        # Noted first, so that the other sites on this feed, whose runs start together, do not ask as well.
        request = _LastRequest(instant=instant, pause_seconds=_PAUSE_SECONDS, failure=last_request.failure)
        write(self._request_path(source), request.model_dump_json())
        warnings: tuple[str, ...] = ()
        try:
            with_history = stored is None or source.kind == "price"
            reading = read_feed(source, timezone, day, day, self._brief_client, with_history=with_history)
        except BadInput as error:
            # A key that has expired is no more reason to stop a site than an outage is.
            request.failure = " ".join(error.faults)
        except FeedError as error:
            request.failure = str(error)
            request.pause_seconds = float(np.clip(error.pause_seconds, _PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS))
        else:
            request.failure = _no_values_message(source) if reading.frame.empty else ""
            warnings = self._keep(source, day, reading, stored).warnings
        write(self._request_path(source), request.model_dump_json())
        return warnings

    def _keep(self, source: Source, day: dt.date, reading: Reading, stored: _StoredAnswer | None) -> Reading:
        """Store an answer. What an earlier one had and this one lacks is not lost."""
        if reading.frame.empty:
            return reading
        frame = _filled(Trace.from_frame(reading.frame), stored.trace if stored else _NOTHING).to_frame()
        path = self.store.feeds / f"{_file_prefix(source)}-{day}.parquet"
        write(path, parquet_bytes(frame))
        # Its time stamp says when the feed last answered, even if with the same values.
        mark_used(path)
        return replace(reading, frame=frame)

    def _stored(self, source: Source, timezone: str, day: dt.date, *, any_age: bool = False) -> _StoredAnswer | None:
        """The stored answers that cover some of a day's span, merged so that newer values win.

        If there are none, `any_age` allows the last answer from before.
        """
        prefix = _file_prefix(source)
        paths = {path.stem.removeprefix(f"{prefix}-"): path for path in self.store.feeds.glob(f"{prefix}-*.parquet")}
        nearby_days = [str(day + dt.timedelta(days)) for days in range(-_DAYS_BACK, 2)]
        start, end = (moment.timestamp() for moment in span_of(source, timezone, day, day))
        answers = [answer for fetched_for in nearby_days if (answer := _load(fetched_for, paths.get(fetched_for)))]
        if answers:
            newest, *older = sorted(answers, key=lambda answer: answer.age_seconds)
            trace = newest.trace
            for answer in older:
                trace = _filled(trace, answer.trace)
            if len(trace := _between(trace, start, end)):
                return replace(newest, trace=trace)
        earlier = sorted(
            (fetched_for for fetched_for in paths if any_age and fetched_for < nearby_days[0]), reverse=True
        )
        return next((answer for fetched_for in earlier if (answer := _load(fetched_for, paths[fetched_for]))), None)

    def _standing_in(self, source: Source, stored: _StoredAnswer | None, failure: str) -> Reading:
        """The stored answer in place of a feed that failed, with a warning that says so."""
        self.down.append(source)
        instead = f"uses its last answer, for {stored.day}" if stored else "does without it"
        trace = stored.trace if stored else _NOTHING
        return Reading(trace.to_frame(), (), (f"{failure} This run {instead}.",), complete=False)

    def _last_request(self, source: Source) -> _LastRequest:
        try:
            return _LastRequest.model_validate_json(self._request_path(source).read_bytes())
        except (OSError, ValueError):
            return _LastRequest()

    def _request_path(self, source: Source) -> Path:
        return self.store.feeds / f"{_file_prefix(source)}-asked.json"

    @cached_property
    def _patient_client(self) -> Client:
        return _client(None)

    @cached_property
    def _brief_client(self) -> Client:
        return _client(CONTROL_WAIT_SECONDS)

    @cached_property
    def _first_client(self) -> Client:
        return _client(_FIRST_WAIT_SECONDS)


def _client(limit_seconds: float | None) -> Client:
    # Most runs ask no feed, and need no HTTP client.
    from .web.client import Client

    return Client(limit_seconds)


def _file_prefix(source: Source) -> str:
    """A hash of the source's keys, which begins the names of its files in the store."""
    return hashlib.sha256(
        source.model_dump_json(exclude=None if source.measured else {"measured"}).encode()
    ).hexdigest()


def _load(day: str, path: Path | None) -> _StoredAnswer | None:
    """A stored answer, or None if it is absent or damaged."""
    with suppress(OSError, ValueError, KeyError):
        if path:
            age_seconds = time.time() - path.stat().st_mtime
            return _StoredAnswer(Trace.from_frame(read_table(path)), dt.date.fromisoformat(day), age_seconds)
    return None


def _between(trace: Trace, start: float, end: float) -> Trace:
    rows = (trace.end > start) & (trace.start < end)
    return Trace(trace.start[rows], trace.end[rows], trace.value[rows])


def _filled(newer: Trace, older: Trace) -> Trace:
    """`newer`, with those intervals of `older` that lie wholly in its gaps."""
    next_start = np.append(newer.start, np.inf)[np.searchsorted(newer.end, older.start, side="right")]
    in_gap = next_start >= older.end
    start = np.append(newer.start, older.start[in_gap])
    order = np.argsort(start)
    end, value = np.append(newer.end, older.end[in_gap]), np.append(newer.value, older.value[in_gap])
    return Trace(start[order], end[order], value[order])


def _lacks_something(source: Source, stored: _StoredAnswer | None, timezone: str, instant: float) -> bool:
    """Whether the feed should by now have values for the rest of today, or prices for tomorrow, that are not stored."""
    if stored is None:
        return True
    if source.kind == "price":
        until = published_until(instant)
    elif source.is_weather_forecast:
        until = midnight(local(instant, timezone).date() + dt.timedelta(1), timezone)
    else:
        return False
    return bool(np.isnan(stored.trace.mean(np.array([instant]), np.array([until]))[0]))


def _is_outdated(source: Source, stored: _StoredAnswer | None) -> bool:
    return source.is_weather_forecast and stored is not None and stored.age_seconds > _FORECAST_LIFE_SECONDS


def _no_values_message(source: Source) -> str:
    """An empty answer counts as a failure: in an outage a service may deny having data that it has served before."""
    assert isinstance(source.spec, WebSeries)
    return f"{source.spec.service}: it has no values at all for these days."
