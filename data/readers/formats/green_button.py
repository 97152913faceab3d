"""Green Button XML: an Atom feed of the resources that NAESB's Energy Services Provider Interface (ESPI) defines.

A usage point has meter readings. Each of those links to a reading type, which gives the unit and the direction, and to
its blocks of intervals.
"""

import re
from decimal import Decimal
from typing import Literal
from xml.etree.ElementTree import Element

import numpy as np
import pyarrow as pa

from ....models.core.errors import BadInput
from ..tables import limits
from ..tables.sheet import FileFormat, Sheet
from ..tables.words import quoted
from ..time.stamps import LATEST
from .channels import COLUMNS, MeterChannel, channel_table

_UNITS = {"72": "Wh", "38": "W", "61": "VA", "63": "var", "71": "VAh", "73": "varh", "42": "m3", "169": "therms"}
"""By ESPI's code for the unit of measure."""
_DIRECTIONS: dict[str, Literal["import", "export", "net"]] = {
    "": "import",
    "0": "import",
    "1": "import",
    "19": "export",
    "4": "net",
}
"""By ESPI's code for the direction of flow."""


def is_feed(root: Element) -> bool:
    return any(root.find(f".//{tag}") is not None for tag in ("IntervalBlock", "UsagePoint"))


def from_xml(name: str, root: Element) -> Sheet:
    """The feed as a table of channels. A row's number counts the readings."""
    entries = list(root.iter("entry")) or [root]
    types = [(entry, found) for entry in entries if (found := entry.find(".//ReadingType")) is not None]
    type_by_link = {link: reading_type for entry, reading_type in types for link in _links(entry, "self")}
    # A meter reading's links lead both to its reading type and to the collection of its blocks.
    type_by_collection: dict[str, Element] = {}
    for entry in entries:
        related = _links(entry, "related") if entry.find(".//MeterReading") is not None else []
        if linked := [type_by_link[link] for link in related if link in type_by_link]:
            collections = [*related, *(f"{link}/IntervalBlock" for link in _links(entry, "self"))]
            type_by_collection |= dict.fromkeys(collections, linked[0])

    channels, counts, starts, lengths = [], [], [], []
    values: list[str] = []
    # Without links, a block belongs to the only reading type, or to the only one since the blocks before.
    types_above = [types[0][1]] if len(types) == 1 else []
    after_block = False
    for entry in entries:
        if len(types) > 1 and (own := list(entry.iter("ReadingType"))):
            types_above, after_block = own if after_block else types_above + own, False
        if not (readings := list(entry.iter("IntervalReading"))):
            continue
        collections = [*_links(entry, "up"), *(link.rpartition("/")[0] for link in _links(entry, "self"))]
        reading_type = next((type_by_collection[link] for link in collections if link in type_by_collection), None)
        after_block = True
        if reading_type is None and len(types_above) == 1:
            reading_type = types_above[0]
        if reading_type is None:
            raise BadInput(f"{name}: no ReadingType gives the unit of its intervals. Download it again, or as CSV.")
        limits.check_shape(name, len(values) + len(readings), len(COLUMNS))
        channels.append(_channel(reading_type, collections))
        counts.append(len(readings))
        try:
            power_of_ten = int(_text(reading_type, "powerOfTenMultiplier") or 0)
            usual_length = _text(reading_type, "intervalLength")
            for reading in readings:
                period, value = next(reading.iter("timePeriod")), _text(reading, "value")
                starts.append(float(_text(period, "start")))
                lengths.append(float(_text(period, "duration") or usual_length))
                values.append(str(Decimal(value).scaleb(power_of_ten)) if value else "")
        except (ValueError, ArithmeticError, StopIteration):
            raise BadInput(
                f"{name}, reading {len(values) + 1}: its start, duration or value is not a number. Download it again."
            ) from None
    start, seconds = np.array(starts), np.array(lengths)
    if (bad := ~((start > 0) & (seconds > 0) & (start + seconds < LATEST))).any():
        raise BadInput(f"{name}, reading {np.argmax(bad) + 1}: its start or duration is impossible. Download it again.")
    edges, rows = (np.round(start), np.round(start + seconds)), np.arange(1, len(values) + 1)
    file_format = FileFormat("Green Button XML", decimal=".")
    return channel_table(name, file_format, channels, counts, edges, pa.array(values, pa.string()), rows)


def _channel(reading_type: Element, links: list[str]) -> MeterChannel:
    code = _text(reading_type, "uom")
    unit = _UNITS.get(code, f"unit {quoted(code)}")
    direction = _DIRECTIONS.get(_text(reading_type, "flowDirection")) if unit in ("Wh", "W") else None
    meter = next((found[1] for link in links if (found := re.search(r"UsagePoint/([^/]+)", link))), "")
    return MeterChannel(meter, f"{direction or 'other'} in {unit}", direction or "other", unit)


def _links(entry: Element, relation: str) -> list[str]:
    return [link.get("href", "").rstrip("/") for link in entry.findall("link") if link.get("rel") == relation]


def _text(element: Element, tag: str) -> str:
    return (element.findtext(tag) or "").strip()
