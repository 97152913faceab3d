"""NEM12, the Australian file of interval meter data, after AEMO's Meter Data File Format specification.

Each line begins with its kind: 100 is the header, 200 names a meter's channel, 300 holds a day of that channel, 400
gives the quality of some of that day's intervals, and 900 ends the file.
"""

import csv
import io
import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from ....models.core.errors import BadInput
from ....models.core.timeline import DAY
from ....models.core.words import counted
from ..tables import limits
from ..tables.dates import parse_date, parse_offset
from ..tables.sheet import FileFormat, Sheet, tidy
from ..tables.words import PLAIN_SERIES, quoted
from ..time.stamps import LATEST
from .channels import COLUMNS, MeterChannel, channel_table
from .markets import AUSTRALIAN_MARKET_TIME

_HEADER_CHARACTERS = 3000
"""So much of a file's beginning holds the lines by which the format is known."""
_BEGINNING = re.compile(
    r'(?m)^[ "]*(?:100[ "]*([,;\t|])[ "]*(NEM1[23])|200[ "]*([,;\t|]).*(?i:wh|varh).*\n[ "]*300[ "]*\3[ "]*\d{8}\b)'
)
"""The header, or a channel and its first day, since some portals leave the header out."""
_QUALITY = re.compile(r"[AEFNSV]\d{0,2}")
"""Actual, estimated, final substitute, null, substitute or variable, with the number of the method."""


@dataclass
class _Day:
    """A 300 record."""

    line: int
    values: list[str]
    updated: str
    """When it was last changed, as digits that sort."""
    estimated: int
    """How many of its values were not measured."""


def from_text(name: str, text: str) -> Sheet | None:
    """The file as a table of channels, or None for any other text."""
    if not (found := _BEGINNING.search(text[:_HEADER_CHARACTERS])):
        return None
    if found[2] == "NEM13":
        raise BadInput(f"{name}: is NEM13, which holds a reading every few months. Ask for interval data, as NEM12.")
    limits.check_bytes(name, len(text), limits.MAX_DOCUMENT_BYTES)
    limits.check_shape(name, text.count("\n"), 1)
    separator = found[1] or found[3]
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        days, replaced, is_whole = _days(name, enumerate(reader, 1))
    except csv.Error:
        raise BadInput(f"{name}, line {reader.line_num}: a quotation mark is not closed. Download it again.") from None

    counts = [len(day.values) for day in days.values()]
    seconds = np.repeat(DAY / np.array(counts), counts)
    place_in_day = np.arange(sum(counts)) - np.repeat(np.cumsum(counts) - counts, counts)
    start = (
        np.repeat([date for _, date in days], counts) + place_in_day * seconds - parse_offset(AUSTRALIAN_MARKET_TIME)
    )
    sheet = channel_table(
        name,
        FileFormat("NEM12", decimal="." if separator == "," else None),
        [channel for channel, _ in days],
        counts,
        (start, start + seconds),
        tidy(pa.array([value for day in days.values() for value in day.values], pa.string())),
        np.repeat([day.line for day in days.values()], counts),
    ).noting(f"Its days are in market time, {AUSTRALIAN_MARKET_TIME} all year.")
    if estimated := sum(day.estimated for day in days.values()):
        sheet = sheet.noting(f"The file has {counted(estimated, 'value')} that its sender estimated or substituted.")
    if replaced:
        sheet = sheet.noting(f"Of {counted(replaced, 'day')} sent again, the latest version is taken.")
    if found[2] and not is_whole:
        sheet = sheet.warning("does not end with a line 900, and so may be cut short. Download it again.")
    return sheet


def _days(
    name: str, records: Iterable[tuple[int, list[str]]]
) -> tuple[dict[tuple[MeterChannel, float], _Day], int, bool]:
    """The days by channel and date, how many came twice, and whether the file has its end."""
    days: dict[tuple[MeterChannel, float], _Day] = {}
    channel, day, per_day, intervals, replaced, is_whole = None, None, 0, 0, 0, False
    for line, record in records:
        place, record = f"{name}, line {line}", [cell.strip() for cell in record]
        kind = record[0] if record else ""
        if kind == "200":
            (channel, per_day), day, is_whole = _channel(place, record), None, False
        elif kind == "300":
            if channel is None:
                raise BadInput(f"{place}: a day comes before any line 200 that names its meter. Download it again.")
            intervals += per_day
            limits.check_shape(name, intervals, len(COLUMNS))
            date, day = _day(place, line, record, per_day)
            earlier = days.get((channel, date))
            replaced += earlier is not None
            if earlier is None or day.updated >= earlier.updated:
                days[channel, date] = day
        elif kind == "400" and day:
            _apply_quality(place, record, day)
        elif kind == "900":
            is_whole = True
        elif channel and kind not in ("100", "500", "") and len(list(filter(None, record))) > per_day:
            raise BadInput(f"{place}: begins with {quoted(kind)}, where a day begins with 300. Correct it.")
    if not days:
        raise BadInput(f"{name}: is NEM12 with no line 300, and so holds no day. Export a period that has some.")
    return days, replaced, is_whole


def _channel(place: str, record: list[str]) -> tuple[MeterChannel, int]:
    """A 200 record's channel, and how many intervals its days have. E is energy from the grid, and B energy into it."""
    if len(record) < 9 or record[8] not in ("1", "5", "10", "15", "30", "60"):
        raise BadInput(f"{place}: its ninth cell is not the minutes of an interval. Download it again. {PLAIN_SERIES}")
    meter, suffix, unit, minutes = record[1], record[4].upper(), record[7], int(record[8])
    if suffix.startswith("E"):
        return MeterChannel(meter, suffix, "import", unit), 24 * 60 // minutes
    return MeterChannel(meter, suffix, "export" if suffix.startswith("B") else "other", unit), 24 * 60 // minutes


def _day(place: str, line: int, record: list[str], per_day: int) -> tuple[float, _Day]:
    """A 300 record's date, in seconds since 1970, and its day."""
    values, (quality, _, _, updated, *_) = record[2 : 2 + per_day], [*record[2 + per_day :], "", "", "", ""]
    date = parse_date(record[1]) if len(record) > 1 else None
    if date is None or date.mark or not 0 < date.day_first < LATEST:
        raise BadInput(f"{place}: its second cell is not a date such as 20260610. Download it again.")
    if not _QUALITY.fullmatch(quality):
        raise BadInput(
            f"{place}: does not have the {per_day} values that its line 200 promises, and then a quality such as A. "
            "Download it again."
        )
    values = [""] * per_day if quality == "N" else values
    return date.day_first, _Day(line, values, updated, per_day if quality[0] in "EFS" else 0)


def _apply_quality(place: str, record: list[str], day: _Day) -> None:
    """A 400 record. Null data are written as zeros, but are no values."""
    first, last, quality = [*record[1:], "", "", ""][:3]
    if not re.fullmatch(r"\d{1,4} \d{1,4}", f"{first} {last}") or not 1 <= int(first) <= int(last) <= len(day.values):
        raise BadInput(f"{place}: does not name intervals of the day above it. Download it again.")
    count = int(last) - int(first) + 1
    if quality == "N":
        day.values[int(first) - 1 : int(last)] = [""] * count
    day.estimated += count if quality.startswith(("E", "F", "S")) else 0
