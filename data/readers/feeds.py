"""Series from web services. A reply is read like the file that it would be if it were saved."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ...models.errors import BadInput
from ...models.schema.sources import FileSeries, Kind, WebSeries
from ...models.trace import Trace
from ..web import FeedError
from ..web.client import Reply, get
from ..web.services import SERVICES, requests_for
from .files import parse_table
from .raw import parse_json
from .reading import Reading, Span
from .series import finished, interpret
from .sheet import Facts, Sheet
from .zones import label


def series_from_web(source: WebSeries, kind: Kind, timezone: str | None, span: Span | None) -> Reading:
    name = source.service
    if span is None:
        raise BadInput(f"{name}: a web source is fetched for a period, and none was given. Name the day.")
    first, last = (moment.timestamp() for moment in span)
    said = Sheet(name, {}, np.arange(0), Facts(f"the web service {name}"))
    parts = [np.empty((3, 0))]
    for request in requests_for(source, kind, *span):
        reply = get(request)
        if reply.status == 404 and name == "energy-charts" and b"no content" in reply.body.lower():
            continue
        sheet, trace = _read(name, reply, request.column, kind)
        said = replace(said, notes=said.notes + sheet.notes, warnings=said.warnings + sheet.warnings)
        parts.append(np.array([trace.start, trace.end, trace.value]))

    # Replies reach beyond what was asked, and so overlap.
    start, end, value = np.concatenate(parts, axis=1)
    order = np.argsort(start, kind="stable")
    start, end, value = start[order], end[order], value[order]
    keep = (end > first) & (start < last) & (start >= np.maximum.accumulate(np.append(-np.inf, end))[:-1])
    trace = Trace(start[keep], end[keep], value[keep])
    covered = not np.isnan(trace.mean(np.array([first]), np.array([last]))[0])
    if not covered:
        said = said.noting(f"The answer does not cover all of {label(first, timezone)} to {label(last, timezone)}.")
    reading = finished(said, trace, kind, timezone, (source.scale, source.offset), any_currency=True)
    return replace(reading, complete=covered and not SERVICES[name].forecasts)


def _read(name: str, reply: Reply, column: str | None, kind: Kind) -> tuple[Sheet, Trace]:
    nothing = Trace(np.empty(0), np.empty(0), np.empty(0))
    # ENTSO-E says both "no data" and "bad request" in one kind of document, under any status.
    if b"Acknowledgement_MarketDocument" in reply.body[:1000]:
        return parse_table(name, reply.body), nothing
    if reply.status >= 300:
        remedy = "Check ENTSOE_API_TOKEN." if name == "entsoe" and reply.status in (401, 403) else "Check its keys."
        excerpt = " ".join(reply.body[:300].decode(errors="replace").split())
        raise BadInput(f"{name}: the request was refused with status {reply.status}: {excerpt!r}. {remedy}")
    if not reply.body.strip():
        return Sheet(name, {}, np.arange(0), Facts(name)), nothing
    try:
        sheet = parse_table(name, reply.body)
        if not sheet.facts.format.startswith(("ENTSO-E", "JSON", "NASA")):
            raise BadInput(f"{name}: is {sheet.facts.format}.")
        if name == "energy-charts":
            document = parse_json(name, reply.body.decode(errors="replace"))
            if isinstance(document, dict) and not document.get("unix_seconds", True):
                return sheet, nothing
            licence = document.get("license_info") if isinstance(document, dict) else None
            sheet = sheet.noting(f"Licence: {str(licence)[:300]!r}.")
        # NASA POWER leaves out a variable for which it has nothing.
        if name == "nasa-power" and sheet.facts.format.startswith("NASA") and column not in sheet.cells:
            return sheet, nothing
        sheet, trace, values = interpret(sheet, FileSeries(file=Path(name), column=column), kind, None)
        if values and values.assumed:
            raise BadInput(f"{name}: names no unit.")
    except BadInput as error:
        # Nothing in the site file causes a garbled reply, and the next may be whole.
        raise FeedError(f"{name} sent a reply that cannot be read. {error}") from None
    return sheet, trace
