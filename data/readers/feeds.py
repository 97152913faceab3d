"""Series from web services. A reply is read like the file that it would be if it were saved."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...models.core.arrays import Floats
from ...models.core.errors import BadInput
from ...models.core.schema.sources import FileSeries, Kind, WebSeries
from ...models.core.trace import Trace
from ..web import FeedError
from ..web.client import Client, WebReply, WebRequest
from ..web.open_meteo import ARCHIVE, PastWeather
from ..web.services import TOKEN_VARIABLES, requests_for
from .files import parse_table
from .reading import Reading, Span
from .series import interpret, to_reading
from .tables.raw import parse_json
from .tables.sheet import FileFormat, Sheet, missing
from .time.labels import instant_label

_OUTAGE_STATUSES = (302, 303, 307, 404)
"""A service under maintenance sends callers elsewhere for the time being, or its gateway no longer finds it."""
_EXCERPT_LENGTH = 300
"""Characters of a service's own text that a message repeats."""


def series_from_web(
    source: WebSeries,
    kind: Kind,
    timezone: str | None,
    span: Span | None,
    client: Client | None = None,
    past: PastWeather = "day-ahead",
) -> Reading:
    """The series over `span`, joined from as many requests as the service needs."""
    name, client = source.service, client or Client()
    if span is None:
        raise BadInput(f"{name}: a web source is fetched for a period, and none was given. Name the day.")
    first, last = (moment.timestamp() for moment in span)
    # A sheet with no rows, which gathers the notes and warnings of all replies.
    remarks = Sheet(name, {}, np.arange(0), FileFormat(f"the web service {name}"))
    parts: list[Floats] = [np.empty((3, 0))]
    requests = requests_for(source, kind, *span, past, timezone or "UTC")
    for request in requests:
        reply = client.get(request)
        if reply.status == 404 and name == "energy-charts" and b"no content" in reply.body.lower():
            continue
        sheet, trace = _read(name, request, reply, kind)
        remarks = replace(remarks, notes=remarks.notes + sheet.notes, warnings=remarks.warnings + sheet.warnings)
        in_period = (trace.end > request.period[0]) & (trace.start < request.period[1])
        parts.append(np.array([trace.start, trace.end, trace.value])[:, in_period])
        if request.service == ARCHIVE and past == "day-ahead":
            remarks = remarks.noting(
                f"Until {instant_label(request.period[1], timezone)}, the forecast of 24 hours before."
            )

    # Replies reach beyond what was asked, and so overlap.
    start, end, value = np.concatenate(parts, axis=1)
    order = np.argsort(start, kind="stable")
    start, end, value = start[order], end[order], value[order]
    keep = (end > first) & (start < last) & (start >= np.maximum.accumulate(np.append(-np.inf, end))[:-1])
    trace = Trace(start[keep], end[keep], value[keep])
    covered = not np.isnan(trace.mean(np.array([first]), np.array([last]))[0])
    if not covered:
        remarks = remarks.noting(
            f"The answer does not cover all of {instant_label(first, timezone)} to {instant_label(last, timezone)}."
        )
    reading = to_reading(remarks, trace, kind, timezone, source, any_currency=True)
    may_change = any(request.service == "open-meteo" for request in requests)
    return replace(reading, complete=covered and not may_change)


def _refusal(name: str, request: WebRequest, reply: WebReply) -> BadInput | FeedError:
    """The error for a reply with a status of 300 or more: an outage, or something that the user must correct."""
    excerpt = " ".join(reply.body[:_EXCERPT_LENGTH].decode(errors="replace").split())
    if reply.status in _OUTAGE_STATUSES:
        return FeedError(
            f"{request.service}: status {reply.status}, as in an outage: {excerpt!r}. Try again later. If it lasts, "
            "check base_url."
        )
    about_token = reply.status in (401, 403) or re.search(r"(?i)api ?key", excerpt.replace("apikey=***", ""))
    remedy = f"Check {TOKEN_VARIABLES[name]}." if about_token and name in TOKEN_VARIABLES else "Check its keys."
    if request.service == ARCHIVE and request.token:
        remedy += " Not every paid plan includes the archives."
    return BadInput(f"{request.service}: the request was refused with status {reply.status}: {excerpt!r}. {remedy}")


def _read(name: str, request: WebRequest, reply: WebReply, kind: Kind) -> tuple[Sheet, Trace]:
    """One reply as a series, which is empty where the service says in its own way that it has no data."""
    nothing, column = Trace(np.empty(0), np.empty(0), np.empty(0)), request.column
    # ENTSO-E says both "no data" and "bad request" in one kind of document, under any status.
    is_acknowledgement = reply.body.rstrip().endswith(b"Acknowledgement_MarketDocument>")
    if is_acknowledgement and (reply.status not in _OUTAGE_STATUSES or b"No matching data found" in reply.body):
        return parse_table(name, reply.body), nothing
    if reply.status >= 300:
        raise _refusal(name, request, reply)
    if not reply.body.strip():
        return Sheet(name, {}, np.arange(0), FileFormat(name)), nothing
    try:
        sheet = parse_table(name, reply.body)
        if not sheet.format.name.startswith(("ENTSO-E", "JSON", "NASA")):
            raise BadInput(f"{name}: is {sheet.format.name}.")
        if name == "energy-charts":
            document = parse_json(name, reply.body.decode(errors="replace"))
            if isinstance(document, dict) and not document.get("unix_seconds", True):
                return sheet, nothing
            licence = document.get("license_info") if isinstance(document, dict) else None
            sheet = sheet.noting(f"Licence: {str(licence)[:_EXCERPT_LENGTH]!r}.")
        # NASA POWER leaves out a variable for which it has nothing.
        if name == "nasa-power" and sheet.format.name.startswith("NASA") and column not in sheet.cells:
            return sheet, nothing
        # Open-Meteo gives nulls, in no unit, for what its archive lacks.
        if name == "open-meteo" and column in sheet.cells and missing(sheet.cells[str(column)]).all():
            return sheet, nothing
        sheet, trace, values = interpret(sheet, FileSeries(file=Path(name), column=column), kind, None)
        if values and values.unit_assumed:
            raise BadInput(f"{name}: names no unit.")
    except BadInput as error:
        # Nothing in the site file causes a garbled reply, and the next may be whole.
        raise FeedError(f"{request.service} sent a reply that cannot be read. {error}") from None
    return sheet, trace
