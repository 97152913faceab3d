"""Puts the rows of a series on the time axis: in order, each instant once."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from ....models.core.arrays import Flags, Floats, Ints
from ....models.core.schema.sources import TableFile
from ....models.core.timeline import DAY
from ....models.core.words import counted
from ..tables.sheet import Sheet, TextColumn, flags, matching
from ..tables.words import listed, quoted
from .columns import TimeColumns
from .stamps import Stamps, read_stamps
from .zones import Zone, earlier_and_later, resolve_repeated_hour, zone_note, zone_of

_SHUFFLED_SHARE = 0.2
"""If more than this share of the rows go back in time, and as many forward, their order says nothing."""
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

    def __getitem__(self, keep: Ints) -> "DatedRows":
        seconds = None if self.stated_seconds is None else self.stated_seconds[keep]
        return DatedRows(self.sheet[keep], self.text.take(keep), self.stamps[keep], seconds, self.zone)


class _Placement(NamedTuple):
    """One way to put the rows on the time axis."""

    instants: Floats
    guessed: Flags
    has_repeated_hour: bool

    @property
    def distinct_instants(self) -> int:
        return len(np.unique(self.instants[~np.isnan(self.instants)]))


def dated_rows(sheet: Sheet, time_columns: TimeColumns, source: TableFile, site_zone: str | None) -> DatedRows:
    """The rows with their stamps read. Comments, totals and a footer are skipped; any other unread stamp is refused."""
    zone = zone_of(sheet, " ".join(time_columns.headings), source.timezone, site_zone)
    columns = [time_columns.stamps] if time_columns.ends is None else [time_columns.stamps, time_columns.ends]
    (stamps, *ends), notes = read_stamps(sheet, columns, source.day_first, zone.iana, continuous=True)
    unread = np.isnan(stamps.wall)
    if unread.any():
        footer = (
            np.logical_and.accumulate(unread[::-1])[::-1]
            & ~matching(time_columns.stamps, r"\d[-/.:]\d")
            & ~unread.all()
        )
        if (bad := unread & ~footer & ~sheet.remarks(unread)).any() or unread.all():
            first = int(np.argmax(bad))
            order = "" if source.day_first is None else f" with day_first = {str(source.day_first).lower()}"
            raise sheet.fault(
                f"{quoted(time_columns.stamps[first].as_py())} under {listed(time_columns.headings)} is not a date and "
                f"time{order}. Write it like 2026-06-10 14:00, or set time_column.",
                first,
            )
    seconds = None
    if ends:
        both_have_offsets = ~np.isnan(ends[0].offset + stamps.offset)
        seconds = ends[0].wall - stamps.wall - np.where(both_have_offsets, ends[0].offset - stamps.offset, 0)
        # A range that ends at 00:00 ends on the next day.
        seconds = np.where((seconds < 0) & (ends[0].wall % DAY == 0), seconds + DAY, seconds)
        # A start with an offset and an end without one need not be on the same clock.
        same_clock = np.isnan(ends[0].offset) == np.isnan(stamps.offset)
        seconds = np.where(same_clock, seconds, np.nan)[~unread]
    sheet = sheet.skipping(unread).noting(*notes, zone_note(stamps, zone))
    return DatedRows(sheet, time_columns.stamps.filter(~unread), stamps[~unread], seconds, zone)


def row_instants(
    dated: DatedRows, has_value: Flags, *, ends: bool = False, group: np.ndarray | None = None
) -> tuple[Sheet, Floats]:
    """Each row's instant, or NaN for a row with no value in the hour that spring skips.

    `ends` says that the stamps end their intervals. `group` numbers the rows of several series, such as scenarios,
    which each pass the repeated hour of autumn.
    """
    sheet, stamps = dated.sheet, dated.stamps
    moves = np.diff(stamps.wall)
    forward, backward = (moves > 0).sum(), (moves < 0).sum()
    order = slice(None, None, -1 if backward > forward else 1)
    if backward > forward:
        sheet = sheet.noting("Rows are newest first.")

    def placed(nudge_seconds: float) -> _Placement:
        early, late = earlier_and_later(
            sheet, dated.text, Stamps(stamps.wall - nudge_seconds, stamps.offset), dated.zone
        )
        instants, guessed = resolve_repeated_hour(early[order], late[order], None if group is None else group[order])
        return _Placement(instants[order] + nudge_seconds, guessed[order], bool((early < late).any()))

    # At a clock change some meters end an interval by the old clock, and some by the new. A stamp by the old
    # clock exists one second earlier, so both are tried, and the one that tells more rows apart is taken.
    placements = [placed(nudge_seconds) for nudge_seconds in ((0.0, 1.0) if ends else (0.0,))]
    instants, guessed, has_repeated_hour = max(placements, key=lambda placement: placement.distinct_instants)
    if (skipped := np.isnan(instants) & has_value).any():
        first = int(np.argmax(skipped))
        raise sheet.fault(
            f"{quoted(dated.text[first].as_py())} does not exist in {dated.zone.name}, whose clocks skip that hour. "
            'Set timezone to the file\'s own, such as "UTC", or "Etc/GMT-1" for UTC+1 all year.',
            first,
        )
    if (guessed & has_value).any():
        first = int(np.argmax(guessed))
        sheet = sheet.warning(
            f"{quoted(dated.text[first].as_py())} comes once, though {dated.zone.name} has that hour twice. It is "
            "taken as the first. If the file knows no summer time, set timezone."
        )
    elif has_repeated_hour and min(forward, backward) > _SHUFFLED_SHARE * len(moves) and group is None:
        sheet = sheet.warning("rows are not in time order, so the two hours of the autumn clock change may be swapped.")
    elif has_repeated_hour:
        sheet = sheet.noting("Of the hour that autumn repeats, the first is summer time.")
    return sheet, instants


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
            "or set timezone if the clocks went back then, or time_column if the time of day is in another column.",
            repeats[clash][0],
        )
    return sheet.noting(f"Dropped {counted(is_repeat.sum(), 'row')} that repeated another."), order[~is_repeat]
