"""Puts the rows of a series on the time axis: in order, each instant once."""

from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from ....models.core.arrays import Flags, Floats, Ints
from ....models.core.schema.sources import TableFile
from ....models.core.timeline import DAY
from ....models.core.words import counted
from ..tables.sheet import SUMMARY, Sheet, TextColumn, flags, matching
from ..tables.words import listed, quoted
from .columns import TimeColumns
from .stamps import Stamps, read_stamps
from .zones import Zone, declared_zone, zone_note, zone_of

_LABEL_DIFFERS_SHARE = 0.9
"""A column that differs in more than this share of the rows that repeat a time tells several series apart."""
_MANY_REPEATS_SHARE = 0.25
"""If more than this share of the rows repeat a time, they may be several series even though their values agree."""
_MOST_SERIES = 500
"""A column with more distinct labels than this holds ids or values, and not the names of series."""


@dataclass(frozen=True, eq=False)
class DatedRows:
    """The rows that have a time."""

    sheet: Sheet
    text: TextColumn
    stamps: Stamps
    stated_seconds: Floats | None
    """From each stamp to its stated end."""
    zone: Zone
    midnights: Floats | None = None
    """Where the rows are periods of a day: when that day began, on the clock of the stamps."""

    def __getitem__(self, keep: Flags | Ints) -> "DatedRows":
        index = np.flatnonzero(keep) if keep.dtype == bool else keep
        seconds, midnights = (None if part is None else part[index] for part in (self.stated_seconds, self.midnights))
        return DatedRows(self.sheet[index], self.text.take(index), self.stamps[index], seconds, self.zone, midnights)


def dated_rows(sheet: Sheet, time_columns: TimeColumns, source: TableFile, site_zone: str | None) -> DatedRows:
    """The rows with their stamps read. Comments, totals and a footer are skipped; any other unread stamp is refused."""
    zone = zone_of(sheet, " ".join(time_columns.headings), source.timezone, site_zone)
    columns = [time_columns.stamps] if time_columns.ends is None else [time_columns.stamps, time_columns.ends]
    (stamps, *ends), notes = read_stamps(sheet, columns, source.day_first, zone.iana, continuous=True)
    midnights = None
    if periods := time_columns.periods:
        midnights, stamps = stamps.wall, Stamps(stamps.wall + periods.start_seconds, stamps.offset)
    unread = np.isnan(stamps.wall)
    if unread.any():
        footer = (
            np.logical_and.accumulate(unread[::-1])[::-1]
            & ~matching(time_columns.stamps, r"\d[-/.:]\d")
            & ~unread.all()
        )
        totals = np.zeros(len(sheet), bool)
        totals[unread] = np.any(
            [matching(sheet.cells[heading].filter(unread), SUMMARY) for heading in time_columns.headings], axis=0
        )
        if (bad := unread & ~footer & ~totals & ~sheet.remarks(unread)).any() or unread.all():
            first = int(np.argmax(bad))
            written = " ".join(sheet.text(heading, first) for heading in time_columns.headings)
            order = "" if source.day_first is None else f" with day_first = {str(source.day_first).lower()}"
            raise sheet.fault(
                f"{quoted(written)} under {listed(time_columns.headings)} is not a date and "
                f"time{order}. Write it like 2026-06-10 14:00, or set time_column.",
                first,
            )
    seconds = periods.seconds[~unread] if periods else None
    if ends:
        both_have_offsets = ~np.isnan(ends[0].offset + stamps.offset)
        seconds = ends[0].wall - stamps.wall - np.where(both_have_offsets, ends[0].offset - stamps.offset, 0)
        # A range that ends at 00:00 ends on the next day.
        seconds = np.where((seconds < 0) & (ends[0].wall % DAY == 0), seconds + DAY, seconds)
        # A start with an offset and an end without one need not be on the same clock.
        same_clock = np.isnan(ends[0].offset) == np.isnan(stamps.offset)
        seconds = np.where(same_clock, seconds, np.nan)[~unread]
    sheet = sheet.skipping(unread).noting(*notes, *([periods.note] if periods else []), zone_note(stamps, zone))
    if periods and periods.doubt:
        sheet = sheet.warning(periods.doubt)
    if zone.name == source.timezone and np.isnan(stamps.offset).any() and declared_zone(sheet) not in (None, zone.name):
        sheet = sheet.warning(f"timezone is {zone.name!r}, but the title says {declared_zone(sheet)}.")
    midnights = None if midnights is None else midnights[~unread]
    return DatedRows(sheet, time_columns.stamps.filter(~unread), stamps[~unread], seconds, zone, midnights)


def distinct_rows(sheet: Sheet, instants: Floats, values: Floats, used_headings: tuple[str, ...]) -> tuple[Sheet, Ints]:
    """The rows in time order, each instant once. Rows that repeat an instant must say the same."""
    order = np.lexsort((np.isnan(values), instants))
    order = order[~np.isnan(instants[order])]
    is_repeat = np.diff(instants[order], prepend=np.nan) == 0
    if not is_repeat.any():
        return sheet, order
    repeats, originals = order[is_repeat], order[np.flatnonzero(is_repeat) - 1]
    clash = (values[repeats] != values[originals]) & ~np.isnan(values[repeats])
    may_be_several_series = clash.any() or is_repeat.mean() > _MANY_REPEATS_SHARE
    for heading, column in sheet.cells.items():
        differs = flags(pc.not_equal(column.take(repeats), column.take(originals)))
        names_series = heading not in used_headings and differs.mean() > _LABEL_DIFFERS_SHARE and may_be_several_series
        if names_series and len(labels := sheet.labels(heading)) <= min(max(len(order) / 2, 2), _MOST_SERIES):
            raise sheet.fault(
                f"has several rows for one time, which differ in {quoted(heading)}: {listed(labels, 8)}. "
                f"Choose one, as in where = {{ {quoted(heading)} = {quoted(labels[0])} }}.",
                repeats[0],
            )
    if clash.any():
        raise sheet.fault(
            f"has the same time as row {sheet.rows[originals[clash][0]]} but another value. Remove one of them; "
            "or set time_column if the time of day is in another column. If the clocks went back then, set "
            'stamp = "end" if each stamp ends its interval, or else timezone.',
            repeats[clash][0],
        )
    return sheet.noting(f"Dropped {counted(is_repeat.sum(), 'row')} that repeated another."), order[~is_repeat]
