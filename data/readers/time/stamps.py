"""Columns of time stamps: what the clock showed, and its offset from UTC where that is written."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ....models.core.arrays import Flags, Floats, Ints
from ....models.core.timeline import DAY
from ..tables.dates import STAMP, WrittenDate, parse_clock, parse_date
from ..tables.sheet import Sheet, TextColumn, flags, matching, missing
from ..tables.words import quoted

_EARLIEST, LATEST = -70 * 365.25 * DAY, 230 * 365.25 * DAY
"""The years 1900 and 2200, in seconds since 1970. A date outside them is a placeholder or a slip."""
_SPREADSHEET_1970 = 25569
"""The number that spreadsheets give 1 January 1970. They count days."""
_LARGEST_DAY_NUMBER = 1e5
"""A number below this is a spreadsheet's count of days, and any other counts from 1970 in seconds or finer."""
_LARGEST_UNIX_SECONDS = 1e11
"""This is past the year 5000, so a larger count is in milliseconds or finer."""
MIDNIGHT = r"0?0:00(:00(\.0+)?)?|12:00(:00)? ?[Aa][Mm]"
"""The time of day that spreadsheets and databases add to a date."""
_TRIAL_CELLS = 20
"""So many cells are cast to time stamps before the whole column is."""
_RANGE_SAMPLE_CELLS = 200
"""So many first cells show whether a column holds ranges."""


@dataclass(frozen=True, eq=False)
class Stamps:
    wall: Floats
    """What the clock showed, as seconds since 1970; NaN if unreadable."""
    offset: Floats
    """How far that clock was ahead of UTC; NaN if the stamp does not say."""

    def __getitem__(self, keep: Flags | Ints) -> Stamps:
        return Stamps(self.wall[keep], self.offset[keep])


@dataclass(frozen=True, eq=False)
class _DatesAndClocks:
    """A column's distinct dates, which of them each row has, and each row's time of day and offset in seconds.

    Rows share their dates, so each date is parsed only once.
    """

    texts: list[str]
    dates: list[WrittenDate]
    date_index: Ints
    clock: Floats
    offset: Floats


def read_stamps(
    sheet: Sheet, columns: Sequence[TextColumn], day_first: bool | None, zone: str | None, *, continuous: bool = False
) -> tuple[list[Stamps], list[str]]:
    """The stamps of columns that share one order of day and month, and a note on that order.

    `continuous` says that the rows are a series, whose days follow each other.
    """
    parsed = [_iso_or_numeric(cells) or _dates_and_clocks(cells, zone) for cells in columns]
    parts = [column for column in parsed if isinstance(column, _DatesAndClocks)]
    notes = []
    if any(date.mark for column in parts for date in column.dates):
        day_first, evidence = _day_month_order(sheet, parts, day_first, continuous)
        notes.append(f"Dates have the {'day' if day_first else 'month'} first, {evidence}.")
    stamps = []
    for column in parsed:
        if isinstance(column, _DatesAndClocks):
            days = np.array([date.day_first if day_first else date.month_first for date in column.dates], dtype=float)
            column = Stamps(days[column.date_index] + column.clock, column.offset)
        plausible = (column.wall > _EARLIEST) & (column.wall < LATEST)
        stamps.append(Stamps(np.where(plausible, column.wall, np.nan), column.offset))
    return stamps, notes


def _iso_or_numeric(cells: TextColumn) -> Stamps | None:
    """The stamps if they need no look at each date: ISO 8601 throughout, or counts of days or seconds. Else None."""
    given = pc.if_else(missing(cells), pa.scalar(None, pa.string()), cells)
    # A cast that fails has still tried every row, slowly, so the first few are tried alone.
    for zone, offset in (("UTC", 0.0), (None, np.nan)):
        try:
            given.drop_null()[:_TRIAL_CELLS].cast(pa.timestamp("ns", zone))
            nanoseconds = given.cast(pa.timestamp("ns", zone)).cast(pa.int64())
        except pa.ArrowInvalid:
            continue
        wall = pc.divide(nanoseconds, 1000).to_numpy(zero_copy_only=False) / 1e6
        return Stamps(wall, np.full(len(cells), offset))
    numeric = matching(cells, r"^\d{5}([.,]\d+)?$|^\d{9,19}(\.\d+)?$")
    if numeric.sum() <= (len(cells) - given.null_count) / 2:
        return None
    # Digits such as 2026061014 spell a date and an hour, and count nothing.
    if matching(cells.filter(numeric), r"^(19[5-9]|20\d)\d[01]\d[0-3]\d[0-2]\d(\d\d){0,2}$").all():
        return None
    number = pc.replace_substring(pc.if_else(numeric, cells, "nan"), ",", ".").cast(pa.float64()).to_numpy()
    median = np.nanmedian(number)
    if median < _LARGEST_DAY_NUMBER:
        return Stamps(np.round((number - _SPREADSHEET_1970) * DAY), np.full(len(cells), np.nan))
    per_second = next(scale for scale in (1, 1e3, 1e6, 1e9, 1e12) if median / scale < _LARGEST_UNIX_SECONDS)
    return Stamps(number / per_second, np.zeros(len(cells)))


def _dates_and_clocks(cells: TextColumn, zone: str | None) -> _DatesAndClocks:
    if matching(cells, r"^([\d./-]{10} \d\d:\d\d.*)?$").all():
        # The usual layout, which is far quicker to cut than to search.
        date, clocks = pc.utf8_slice_codeunits(cells, 0, 10), [pc.utf8_slice_codeunits(cells, 11)]
    else:
        cells = pc.replace_substring_regex(cells, r"^(\d{8})(\d{2,6})$", r"\1T\2")
        date, *clocks = (pc.fill_null(part, "") for part in pc.extract_regex(cells, STAMP).flatten())
    dates, times = pc.dictionary_encode(date), pc.dictionary_encode(pc.binary_join_element_wise(*clocks, ""))
    read = np.array([parse_clock(text or "0", zone) for text in times.dictionary.to_pylist()]).reshape(-1, 2)
    texts = dates.dictionary.to_pylist()
    clock, offset = read[times.indices.to_numpy()].T
    return _DatesAndClocks(
        texts, [parse_date(text) or WrittenDate() for text in texts], dates.indices.to_numpy(), clock, offset
    )


def _day_month_order(
    sheet: Sheet, columns: list[_DatesAndClocks], stated: bool | None, continuous: bool
) -> tuple[bool, str]:
    """Whether the day comes first, and words for a note on what shows it. Refused if nothing does."""
    if stated is not None:
        return stated, "as day_first says"
    dates = {text: date for column in columns for text, date in zip(column.texts, column.dates, strict=True)}
    dates = {text: date for text, date in dates.items() if date.mark}
    day, month = np.array([(date.day_first, date.month_first) for date in dates.values()]).T
    texts = list(dates)
    only_day, only_month = np.isnan(month) & ~np.isnan(day), np.isnan(day) & ~np.isnan(month)

    def row_of(text: str) -> int:
        column = next(column for column in columns if text in column.texts)
        return int(np.argmax(column.date_index == column.texts.index(text)))

    # 26-06-10 may as well begin with its year.
    if short := next((text for text, date in dates.items() if date.short_year and date.mark == "-"), None):
        raise sheet.fault(
            f"{quoted(short)} does not show which number is the year. Write the year in full, or set day_first if "
            "it is the last.",
            row_of(short),
        )
    if only_day.any() and only_month.any():
        day_first_text, month_first_text = texts[np.argmax(only_day)], texts[np.argmax(only_month)]
        raise sheet.fault(
            f"{quoted(day_first_text)} has the day first but {quoted(month_first_text)} the month. "
            "Write all dates one way.",
            row_of(month_first_text),
        )
    if only_day.any() or only_month.any():
        return bool(only_day.any()), f"as {quoted(texts[np.argmax(only_day | only_month)])} shows"
    if all(date.mark == "." for date in dates.values()):
        return True, "as is the custom with points"
    differ = ~np.isnan(day) & (day != month)
    if not differ.any():
        return True, "which here makes no difference"
    # Hours that run on from one date into the next are on following days, not a month apart.
    if continuous and len(columns[0].date_index) > 2 * len(dates):
        for day_first, days in ((True, day), (False, month)):
            if len(steps := np.diff(np.unique(days))) and (steps == DAY).all():
                return day_first, "since only then do the days follow each other"
    # Last, because a spreadsheet writes dates its own way when it saves an export again.
    if sheet.format.day_first is not None:
        return sheet.format.day_first, "as in this format"
    text = texts[np.argmax(differ)]
    raise sheet.fault(
        f"{quoted(text)} may have the day or the month first. Set day_first = true or false.", row_of(text)
    )


def split_ranges(cells: TextColumn) -> tuple[TextColumn, TextColumn | None]:
    """The starts and ends of cells such as `30.03.2024 00:00 - 01:00`; no ends if the cells are not ranges."""
    spaced = r"^(?P<start>.*\d:\d\d.*?)(?: +(?:-|to|bis) +| ?[–~] ?|/)(?P<end>(?:\d{4}-|\d\d?[:./]).*)$"
    tight = r"^(?P<start>(?:.*[ T])?\d\d?:\d\d)-(?P<end>\d\d?:\d\d)$"
    sample = cells[:_RANGE_SAMPLE_CELLS]
    # 00:00-01:00 is also how an offset is written, but a zone has only two of those.
    ends = pc.unique(pc.extract_regex(sample, tight).flatten()[1].drop_null())
    pattern = spaced if matching(sample, spaced).any() else tight if len(ends) > 2 else None
    if pattern is None:
        return cells, None
    start, end = pc.extract_regex(cells, pattern).flatten()
    return pc.coalesce(start, cells), pc.fill_null(end, "")


def on_dates(dates: TextColumn, clocks: TextColumn) -> TextColumn:
    """Dates and times of day joined. A time that is a whole stamp already stays as it is."""
    days = pc.replace_substring_regex(dates, f"[ T]({MIDNIGHT})$", "")
    if (serial := matching(days, r"^\d{5}$")).any():
        counts = pc.subtract(pc.if_else(serial, days, "0").cast(pa.int64()), _SPREADSHEET_1970)
        days = pc.if_else(serial, counts.cast(pa.int32()).cast(pa.date32()).cast(pa.string()), days)
    joined = pc.binary_join_element_wise(days, pc.if_else(missing(clocks), "?", clocks), " ")
    whole = matching(clocks, r"\d[-/.]\d+[-/.]\d+[ T]")
    return pc.if_else(whole, clocks, pc.if_else(flags(pc.equal(dates, "")) & missing(clocks), "", joined))


def date_part(cells: TextColumn) -> TextColumn:
    return pc.fill_null(pc.extract_regex(cells, STAMP).flatten()[0], "")
