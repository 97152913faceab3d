"""Puts the rows of a series on the time axis: in order, each instant once."""

from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from ....models.core.arrays import Flags, Floats, Ints
from ....models.core.schema.sources import TableFile
from ....models.core.timeline import DAY
from ....models.core.words import counted
from ..tables.sheet import Cells, Sheet, flags, matching
from ..tables.words import listed, quoted
from .columns import TimeColumns
from .stamps import Stamps, read_stamps
from .zones import Zone, both_readings, describe, in_order, zone_of


@dataclass(frozen=True, eq=False)
class Dated:
    """The rows that have a time."""

    sheet: Sheet
    text: Cells
    stamps: Stamps
    stated_seconds: Floats | None
    """From each stamp to its stated end."""
    zone: Zone

    def __getitem__(self, keep: Ints) -> "Dated":
        seconds = None if self.stated_seconds is None else self.stated_seconds[keep]
        return Dated(self.sheet[keep], self.text.take(keep), self.stamps[keep], seconds, self.zone)


def dated_rows(sheet: Sheet, time: TimeColumns, source: TableFile, site_zone: str | None) -> Dated:
    zone = zone_of(sheet, " ".join(time.headings), source.timezone, site_zone)
    columns = [time.stamps] if time.ends is None else [time.stamps, time.ends]
    (stamps, *ends), notes = read_stamps(sheet, columns, source.day_first, zone.iana, continuous=True)
    unread = np.isnan(stamps.wall)
    if unread.any():
        footer = np.logical_and.accumulate(unread[::-1])[::-1] & ~matching(time.stamps, r"\d[-/.:]\d") & ~unread.all()
        if (bad := unread & ~footer & ~sheet.remarks(unread)).any() or unread.all():
            first = int(np.argmax(bad))
            order = "" if source.day_first is None else f" with day_first = {str(source.day_first).lower()}"
            raise sheet.fault(
                f"{quoted(time.stamps[first].as_py())} under {listed(time.headings)} is not a date and time{order}. "
                "Write it like 2026-06-10 14:00, or set time_column.",
                first,
            )
    seconds = None
    if ends:
        both = ~np.isnan(ends[0].offset + stamps.offset)
        seconds = ends[0].wall - stamps.wall - np.where(both, ends[0].offset - stamps.offset, 0)
        # A range that ends at 00:00 ends on the next day.
        seconds = np.where((seconds < 0) & (ends[0].wall % DAY == 0), seconds + DAY, seconds)
        # A start with an offset and an end without one need not be on the same clock.
        alike = np.isnan(ends[0].offset) == np.isnan(stamps.offset)
        seconds = np.where(alike, seconds, np.nan)[~unread]
    sheet = sheet.skipping(unread).noting(*notes, describe(stamps, zone))
    return Dated(sheet, time.stamps.filter(~unread), stamps[~unread], seconds, zone)


def instants(
    dated: Dated, valued: Flags, *, ends: bool = False, group: np.ndarray | None = None
) -> tuple[Sheet, Floats]:
    """Each row's instant; NaN for an empty row in the hour that spring skips. `ends`: the stamps end intervals."""
    sheet, stamps = dated.sheet, dated.stamps
    moves = np.diff(stamps.wall)
    forward, backward = (moves > 0).sum(), (moves < 0).sum()
    order = slice(None, None, -1 if backward > forward else 1)
    if backward > forward:
        sheet = sheet.noting("Rows are newest first.")

    def placed(nudge: float) -> tuple[Floats, Flags, bool]:
        early, late = both_readings(sheet, dated.text, Stamps(stamps.wall - nudge, stamps.offset), dated.zone)
        found, guessed = in_order(early[order], late[order], None if group is None else group[order])
        return found[order] + nudge, guessed[order], bool((early < late).any())

    # At a clock change some meters end an interval by the old clock, and some by the new.
    tries = [placed(nudge) for nudge in ((0.0, 1.0) if ends else (0.0,))]
    found, guessed, repeats = max(tries, key=lambda one: len(np.unique(one[0][~np.isnan(one[0])])))
    if (skipped := np.isnan(found) & valued).any():
        first = int(np.argmax(skipped))
        raise sheet.fault(
            f"{quoted(dated.text[first].as_py())} does not exist in {dated.zone.name}, whose clocks skip that hour. "
            'Set timezone to the file\'s own, such as "UTC", or "Etc/GMT-1" for UTC+1 all year.',
            first,
        )
    if (guessed & valued).any():
        first = int(np.argmax(guessed))
        sheet = sheet.warning(
            f"{quoted(dated.text[first].as_py())} comes once, though {dated.zone.name} has that hour twice. It is "
            "taken as the first. If the file knows no summer time, set timezone."
        )
    elif repeats and min(forward, backward) > 0.2 * len(moves) and group is None:
        sheet = sheet.warning("rows are not in time order, so the two hours of the autumn clock change may be swapped.")
    elif repeats:
        sheet = sheet.noting("Of the hour that autumn repeats, the first is summer time.")
    return sheet, found


def distinct(sheet: Sheet, found: Floats, values: Floats, used: tuple[str, ...]) -> tuple[Sheet, Ints]:
    """The rows in time order, each instant once. Rows that repeat an instant must say the same."""
    order = np.lexsort((np.isnan(values), found))
    order = order[~np.isnan(found[order])]
    again = np.diff(found[order], prepend=np.nan) == 0
    if not again.any():
        return sheet, order
    this, before = order[again], order[np.flatnonzero(again) - 1]
    clash = (values[this] != values[before]) & ~np.isnan(values[this])
    for heading, column in sheet.cells.items():
        differs = flags(pc.not_equal(column.take(this), column.take(before)))
        telling = heading not in used and differs.mean() > 0.9 and (clash.any() or again.mean() > 0.25)
        if telling and len(labels := sheet.labels(heading)) <= min(max(len(order) / 2, 2), 500):
            raise sheet.fault(
                f"has several rows for one time, which differ in {quoted(heading)}: {listed(labels, 8)}. "
                f"Choose one, as in where = {{ {quoted(heading)} = {quoted(labels[0])} }}.",
                this[0],
            )
    if clash.any():
        raise sheet.fault(
            f"has the same time as row {sheet.rows[before[clash][0]]} but another value. Remove one of them; "
            "or set timezone if the clocks went back then, or time_column if the time of day is in another column.",
            this[clash][0],
        )
    return sheet.noting(f"Dropped {counted(again.sum(), 'row')} that repeated another."), order[~again]
