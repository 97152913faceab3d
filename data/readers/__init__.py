"""Reads users' files and feeds as they come, and says how each was understood.

`files` opens any file as a `Sheet` of text, with the parsers in `tables/`. A recognised export in `formats/` adds what
its publisher knows, and `layouts/` brings a series into a row for each time. Then `series`, `scenarios` or `sessions/`
interprets the sheet, and `time/` puts its rows on the time axis. `feeds` does the same for the reply of a web service.
What is ambiguous is refused with the key that settles it.

Imports run one way: from the modules here to `formats/`, `layouts/` and `sessions/`, from those to `time/`, and from
that to `tables/`. All may use `reading`.
"""

from ...models.core.schema.settings import ScenarioFile
from ...models.core.schema.sources import FileSeries, FileSessions, Kind, WebSeries
from .files import open_table
from .reading import Reading, Span
from .scenarios import scenarios_from_file
from .series import series_from_file
from .sessions.from_table import sessions_from_file
from .tables.preview import SERIES_HELP, showing_first_rows

__all__ = ["Reading", "read_scenarios", "read_series", "read_sessions"]


def read_series(source: FileSeries | WebSeries, kind: Kind, timezone: str | None, span: Span | None = None) -> Reading:
    """`time`, `end` (UTC) and `value` in the kind's unit: in order, not overlapping, and with no row for a gap.

    `timezone` is the site's, for stamps that name none. `span` is the period wanted: a web source fetches it and a
    typical year is laid onto it; any other file is returned whole. Raises `BadInput`, or `FeedError` for a fault of
    a web service that may pass.
    """
    if isinstance(source, WebSeries):
        # Most runs read only files, and need no HTTP client.
        from .feeds import series_from_web

        return series_from_web(source, kind, timezone, span)
    sheet = open_table(source)
    with showing_first_rows(sheet, SERIES_HELP):
        return series_from_file(sheet, source, kind, timezone, span)


def read_sessions(source: FileSessions, timezone: str | None, *, strict: bool = False) -> Reading:
    """The columns of `Sessions` that the file gives, in order of arrival.

    Unusable rows are dropped and reported; with `strict`, each is a fault.
    """
    return sessions_from_file(open_table(source), source, timezone, strict)


def read_scenarios(source: ScenarioFile, timezone: str) -> Reading:
    """`scenario`, `probability`, `time`, `end` and a column of kW for each asset. All scenarios have all steps."""
    table = FileSeries(**dict(source))
    return scenarios_from_file(open_table(table), table, timezone)
