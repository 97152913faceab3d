"""The last answer of each web feed, which stands in while the service is down."""

import datetime as dt
import hashlib
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from ..models.schema.sources import WebSeries
from .ingest import Source, read_source
from .readers import Reading
from .store import Store, parquet_bytes, read_table, write
from .web import FeedError

_DAYS_BACK = 3
"""A feed is fetched this far ahead, so an older answer says nothing about the day."""


@dataclass
class FeedMemory:
    store: Store
    down: list[Source] = field(default_factory=list)
    """Those that an earlier answer stood in for."""

    def read(self, source: Source, timezone: str, first: dt.date, last: dt.date) -> Reading:
        if not isinstance(source.spec, WebSeries) or first != last:
            return read_source(source, timezone, first, last)
        try:
            reading = read_source(source, timezone, first, last)
        except FeedError as error:
            for day in (first - dt.timedelta(back) for back in range(_DAYS_BACK + 1)):
                with suppress(OSError, ValueError):
                    frame = read_table(self._path(source, day))
                    self.down.append(source)
                    return Reading(frame, (), (f"{error} This run uses its last answer, for {day}.",), complete=False)
            raise
        if len(reading.frame):
            write(self._path(source, first), parquet_bytes(reading.frame))
        return reading

    def _path(self, source: Source, day: dt.date) -> Path:
        return self.store.feeds / f"{hashlib.sha256(source.model_dump_json().encode()).hexdigest()}-{day}.parquet"
