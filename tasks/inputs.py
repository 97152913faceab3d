"""The stages that read a site's files and feeds."""

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import Final, Literal

import numpy as np

from ..data.feed_memory import FeedMemory
from ..data.ingest import GROUPS, InputGroup, Source, read_all, sources_of, to_inputs
from ..data.plausibility import doubts_about
from ..data.readers import Reading
from ..data.site_file import load_portfolio
from ..data.state_file import load_state
from ..data.store import Store, file_hash, read_tables
from ..data.web.auction import end_of_auction_day, follows_auction, published_until
from ..models.core.inputs import Inputs
from ..models.core.schema.base import Table
from ..models.core.schema.site import Site
from ..models.core.schema.sources import WebSeries
from ..models.core.timeline import HOUR, Timeline
from .outputs import Output
from .stage import stage

__all__ = ["GROUPS", "InputGroup", "ingest", "inputs_of", "load_portfolio", "load_state", "sources_of"]

_EARLIER_ANSWER: Final = "an earlier answer"
_USUAL_DELAY_SECONDS = 2 * HOUR
"""The auction's results often reach a feed an hour late, and control asks only now and then."""


class SourceFile(Table):
    """The file that a table was read from."""

    file: str
    """Its name alone."""
    sha256: str | None


Origin = SourceFile | Literal["an earlier answer"]
"""Where a table came from: a file, or the store in place of a feed that failed."""


class Ingested(Output):
    """One group of a site's inputs. Its files are the tables that were read, by their key in the site file."""

    origins: dict[str, Origin]
    """By the same key. A feed that answered has no entry."""
    doubts: tuple[str, ...] = ()
    """Those of its warnings that say that an input looks to be misread."""
    warned_of_size: tuple[str, ...] = ()
    """The keys whose reader has said that their unit looks wrong."""

    @property
    def feed_down(self) -> bool:
        return _EARLIER_ANSWER in self.origins.values()


SiteInputs = dict[InputGroup, Ingested]


@stage("ingest", reads_files=True)
def ingest(
    store: Store,
    sources: dict[str, Source],
    timezone: str,
    first: dt.date,
    last: dt.date,
    group: str = "",
    control_time: dt.datetime | None = None,
) -> Ingested:
    """Reads the sources of one group. With a `control_time`, feeds are read from the store as far as that goes.

    `group` only keeps the keys of empty groups apart, so that a first run reports no stage as cached.
    """
    feeds = FeedMemory(store)

    def read(source: Source, timezone: str, first: dt.date, last: dt.date) -> Reading:
        if control_time:
            return feeds.read_for_control(source, timezone, control_time)
        return feeds.read(source, timezone, first, last)

    readings = read_all(sources, timezone, first, last, read)
    files = {key: source.spec.file for key, source in sources.items() if not isinstance(source.spec, WebSeries)}
    origins: dict[str, Origin] = {
        key: SourceFile(file=file.name, sha256=file_hash(file)) for key, file in files.items()
    }
    origins |= {key: _EARLIER_ANSWER for key, source in sources.items() if source in feeds.down}
    return Ingested(
        files=store.keep({key: reading.frame for key, reading in readings.items()}),
        warnings=[warning for reading in readings.values() for warning in reading.warnings],
        origins=origins,
        doubts=tuple(reading.size_warning for reading in readings.values() if reading.size_warning),
        warned_of_size=tuple(key for key, reading in readings.items() if reading.size_warning),
        final=all(reading.complete for reading in readings.values()),
    )


def has_feed(sources: Mapping[str, Source]) -> bool:
    return any(isinstance(source.spec, WebSeries) for source in sources.values())


def refresh_weather(store: Store, site: Site, now: dt.datetime) -> None:
    """Renew old weather forecasts. A control run does this last, so that no set-point waits for a newer forecast."""
    feeds = FeedMemory(store)
    for source in sources_of(site, "weather").values():
        if source.is_weather_forecast:
            feeds.refresh(source, site.timezone, now)


def inputs_of(outputs: Sequence[Output]) -> Inputs:
    return to_inputs(read_tables({key: ref for output in outputs for key, ref in output.files.items()}))


def with_doubts(site: Site, groups: SiteInputs, *, name_site: bool) -> SiteInputs:
    """The groups, each with warnings about what is implausible in it. Those in the site file go with the prices.

    It is no stage, since looking up a cached result would take longer than the checks.
    """
    doubted = dict(groups)
    group_of = {key: group for group, ingested in groups.items() for key in ingested.files}
    warned_of_size = {key for ingested in groups.values() for key in ingested.warned_of_size}
    for doubt in doubts_about(site, inputs_of(list(groups.values())), warned_of_size):
        group = group_of.get(doubt.key, "prices")
        warning, ingested = f"{site.name}: {doubt}" if name_site else str(doubt), doubted[group]
        doubted[group] = ingested.model_copy(
            update={"doubts": (*ingested.doubts, warning), "warnings": [*ingested.warnings, warning]}
        )
    return doubted


def late_prices(site: Site, inputs: Inputs, day: dt.date, now: dt.datetime | None = None) -> list[str]:
    """The keys of the prices that do not cover the day, as far as it is auctioned on its eve, or by `now`."""
    whole_day = Timeline.of_day(day, site.timezone, site.step_minutes)
    auctioned_until = end_of_auction_day(day)
    if now:
        auctioned_until = max(auctioned_until, published_until(now.timestamp() - _USUAL_DELAY_SECONDS))
    auctioned = whole_day.with_edges(np.unique(np.minimum(whole_day.edges, auctioned_until)))
    late = []
    for key, series, measures in site.terms():
        timeline = auctioned if follows_auction(series, site.timezone) else whole_day
        if measures.kind == "price" and np.isnan(inputs.sample(key, series, timeline, site.holidays)).any():
            late.append(key)
    return late
