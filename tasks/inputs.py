"""The stages that read a site's files and feeds."""

import datetime as dt
from collections.abc import Mapping, Sequence

import numpy as np

from ..data.feed_memory import FeedMemory
from ..data.ingest import GROUPS, Group, Source, read_all, sources_of, to_inputs
from ..data.site_file import load_portfolio
from ..data.state_file import load_state
from ..data.store import Store, file_hash, read_tables
from ..models.inputs import Inputs
from ..models.results import Trouble
from ..models.schema.site import Site
from ..models.schema.sources import WebSeries
from ..models.timeline import Timeline
from .stage import Output, stage

__all__ = ["GROUPS", "Group", "ingest", "inputs_of", "load_portfolio", "load_state", "sources_of"]

_EARLIER_ANSWER = "an earlier answer"


@stage("ingest", reads_files=True)
def ingest(
    store: Store, sources: dict[str, Source], timezone: str, first: dt.date, last: dt.date, group: str = ""
) -> Output:
    """`group` only keeps the keys of empty groups apart, so that a first run reports no stage as cached."""
    feeds = FeedMemory(store)
    readings = read_all(sources, timezone, first, last, feeds.read)
    files = {key: source.spec.file for key, source in sources.items() if not isinstance(source.spec, WebSeries)}
    return Output(
        files=store.keep({key: reading.frame for key, reading in readings.items()}),
        warnings=[warning for reading in readings.values() for warning in reading.warnings],
        facts={key: {"file": file.name, "sha256": file_hash(file)} for key, file in files.items()}
        | {key: _EARLIER_ANSWER for key, source in sources.items() if source in feeds.down},
        final=all(reading.complete for reading in readings.values()),
    )


def inputs_of(outputs: Sequence[Output]) -> Inputs:
    return to_inputs(read_tables({key: ref for output in outputs for key, ref in output.files.items()}))


def late_prices(site: Site, inputs: Inputs, day: dt.date) -> list[str]:
    """The keys of the prices that do not cover the day."""
    timeline = Timeline.of_day(day, site.timezone, site.step_minutes)
    prices = {key: series for key, series, measures in site.series() if measures.kind == "price"}
    return [key for key, series in prices.items() if np.isnan(inputs.sample(key, series, timeline)).any()]


def input_troubles(site: Site, read: Mapping[str, Output], day: dt.date) -> list[Trouble]:
    found: dict[Trouble, bool] = {
        "estimated prices": bool(late_prices(site, inputs_of([read["prices"]]), day)),
        "feed down": any(_EARLIER_ANSWER in output.facts.values() for output in read.values()),
    }
    return [trouble for trouble, holds in found.items() if holds]
