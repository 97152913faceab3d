"""Reads users' files and feeds as they come, and says how each was understood."""

import pandas as pd

from ...models.errors import BadInput
from ...models.schema.settings import ScenarioFile
from ...models.schema.sources import FileSeries, FileSessions, Kind, WebSeries
from .reading import Reading

__all__ = ["Reading", "read_scenarios", "read_series", "read_sessions"]


def read_series(
    source: FileSeries | WebSeries,
    kind: Kind,
    timezone: str | None,
    span: tuple[pd.Timestamp, pd.Timestamp] | None = None,
) -> Reading:
    if not isinstance(source, FileSeries):
        raise BadInput(f"{source.service}: only files can be read.")
    table = pd.read_csv(source.file)
    time = pd.to_datetime(table["time"], utc=True)
    value = table[source.column or table.columns[1]] * source.scale + source.offset
    return Reading(pd.DataFrame({"time": time, "end": time + time.diff().min(), "value": value}).dropna())


def read_sessions(source: FileSessions, timezone: str | None, *, strict: bool = False) -> Reading:
    table = pd.read_csv(source.file, dtype={"session": str})
    return Reading(table.assign(**{name: pd.to_datetime(table[name], utc=True) for name in ("arrival", "departure")}))


def read_scenarios(source: ScenarioFile, timezone: str) -> Reading:
    table = pd.read_csv(source.file, dtype={"scenario": str})
    time = pd.to_datetime(table["time"], utc=True)
    return Reading(table.assign(time=time, end=time + time.drop_duplicates().sort_values().diff().min()))
