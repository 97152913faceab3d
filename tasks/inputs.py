"""The stages that read a site's files and feeds."""

import datetime as dt
from collections.abc import Sequence

from ..data.ingest import GROUPS, Source, read_all, sources_of, to_inputs
from ..data.site_file import load_portfolio
from ..data.state_file import load_state
from ..data.store import Store, file_hash, read_tables
from ..models.inputs import Inputs
from ..models.schema.sources import WebSeries
from .stage import Output, stage

__all__ = ["GROUPS", "ingest", "inputs_of", "load_portfolio", "load_state", "sources_of"]


@stage("ingest", reads_files=True)
def ingest(store: Store, sources: dict[str, Source], timezone: str, first: dt.date, last: dt.date) -> Output:
    readings = read_all(sources, timezone, first, last)
    files = {key: source.spec.file for key, source in sources.items() if not isinstance(source.spec, WebSeries)}
    return Output(
        files=store.keep({key: reading.frame for key, reading in readings.items()}),
        warnings=[warning for reading in readings.values() for warning in reading.warnings],
        facts={key: {"file": file.name, "sha256": file_hash(file)} for key, file in files.items()},
        final=all(reading.complete for reading in readings.values()),
    )


def inputs_of(outputs: Sequence[Output]) -> Inputs:
    return to_inputs(read_tables({key: ref for output in outputs for key, ref in output.files.items()}))
