"""The instants of a series' rows, through the many ways in which meters and markets label a clock change."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ....models.core.arrays import Flags, Floats, Ints
from ....models.core.errors import BadInput
from ....models.core.timeline import DAY, HOUR, to_stamps
from ..tables.sheet import Sheet, StampPosition
from ..tables.words import quoted
from .axis import DatedRows
from .stamps import Stamps
from .zones import Zone, earlier_and_later, resolve_repeated_hour, standard_offset_seconds

_SHUFFLED_SHARE = 0.2
"""If more than this share of the rows go back in time, and as many forward, their order says nothing."""
_NIGHT_SECONDS = 3 * HOUR
"""So far on each side of the skipped hour, the stamps show whether the file's clock changes at all."""


class _Placement(NamedTuple):
    """One way to put the rows on the time axis."""

    instants: Floats
    guessed: Flags
    has_repeated_hour: bool
    unplaced: Flags
    """Rows with a value in the hour that spring skips."""
    by_old_clock: Flags
    """Rows that label the moment of the spring change with the time that the clock leaves, such as 02:00."""

    @property
    def merit(self) -> tuple[int, int]:
        return -int(self.unplaced.sum()), len(np.unique(self.instants[~np.isnan(self.instants)]))


def row_instants(
    dated: DatedRows, values: Floats, stamp: StampPosition | None = "start", group: np.ndarray | None = None
) -> tuple[Sheet, Floats]:
    """Each row's instant, or NaN for a row that only fills the hour that spring skips.

    `stamp` is None if nothing says what the stamps name. `group` numbers the rows of several series, such as
    scenarios, which each pass the repeated hour of autumn.
    """
    has_value = ~np.isnan(values)
    sheet, stamps = _counted_from_midnight(dated, values)
    moves = np.diff(stamps.wall)
    forward, backward = (moves > 0).sum(), (moves < 0).sum()
    order = slice(None, None, -1 if backward > forward else 1)
    if backward > forward:
        sheet = sheet.noting("Rows are newest first.")

    def placed(nudge_seconds: float) -> _Placement:
        nudged = Stamps(stamps.wall - nudge_seconds, stamps.offset)
        early, late = earlier_and_later(sheet, dated.text, nudged, dated.zone)
        instants, guessed = resolve_repeated_hour(early[order], late[order], None if group is None else group[order])
        instants = instants[order] + nudge_seconds
        unplaced = np.isnan(instants) & has_value & ~np.isnan(stamps.wall)
        by_old_clock = np.zeros(len(instants), bool)
        if unplaced.any():
            unplaced &= ~_are_fillers(stamps.wall, values, unplaced)
            rows, at_change = _at_the_change(dated, stamps, has_value, unplaced, instants)
            instants[rows], unplaced[rows], by_old_clock[rows] = at_change, False, not nudge_seconds
        return _Placement(instants, guessed[order], bool((early < late).any()), unplaced, by_old_clock)

    # At a clock change some meters end an interval by the old clock, and some by the new. A stamp by the old
    # clock exists one second earlier, so both are tried, and the one that tells more rows apart is taken.
    best = max(map(placed, (0.0, 1.0) if stamp == "end" else (0.0,)), key=lambda placement: placement.merit)
    if best.unplaced.any():
        raise _skipped_hour(dated, values, best.unplaced)
    if best.by_old_clock.any():
        first = int(np.argmax(best.by_old_clock))
        label = f"{_label(dated, first)} labels the spring change by the old clock"
        if stamp is None:
            raise sheet.fault(
                f'{label}, as stamps do that end their interval. Set stamp = "end", or "start" if they start it.', first
            )
        sheet = sheet.noting(f"{label}.")
    if (np.isnan(best.instants) & has_value).any():
        sheet = sheet.noting("Zeros that fill the hour that spring skips are left out.")
    if (best.guessed & has_value).any():
        sheet = sheet.warning(
            f"{_label(dated, int(np.argmax(best.guessed)))} comes once, though {dated.zone.name} has that hour twice. "
            "It is taken as the first. If the file knows no summer time, set timezone."
        )
    elif best.has_repeated_hour and min(forward, backward) > _SHUFFLED_SHARE * len(moves) and group is None:
        sheet = sheet.warning("rows are not in time order, so the two hours of the autumn clock change may be swapped.")
    elif best.has_repeated_hour:
        sheet = sheet.noting("Of the hour that autumn repeats, the first is summer time.")
    return sheet, best.instants


def doubting_summer_time(sheet: Sheet, instants: Floats, zone: Zone) -> Sheet:
    """Warns of a meter's numbered periods in summer, if no clock change shows that they follow the site's clock.

    Meters that count periods of the day often keep standard time all year, as Britain's half-hourly ones do.
    """
    if not (zone.is_assumed and zone.iana):
        return sheet
    days = to_stamps(np.append(np.unique(instants // DAY)[1:] * DAY, instants[[0, -1]]), zone.iana)
    offsets = (days.tz_localize(None) - days.tz_convert(None)).total_seconds()
    if (offsets == standard_offset_seconds(zone.iana)).any():
        return sheet
    return sheet.warning(
        f"its days are taken in the summer time of {zone.iana}, but meters that number a day's periods often keep "
        f'standard time. Set timezone = "{zone.iana}"{_or_standard_time(zone.iana)}.'
    )


def _or_standard_time(zone: str) -> str:
    """Words for a message on the name of the zone's standard time, if it has one."""
    hours = standard_offset_seconds(zone) / HOUR
    name = f"Etc/GMT{-hours:+g}" if hours else "UTC"
    return f', or "{name}" for UTC{hours:+g} all year' if hours == round(hours) else ""


def _label(dated: DatedRows, row: int) -> str:
    """A row's stamp for a message: as it is written, or as a time of day if the row is a numbered period."""
    if dated.midnights is None:
        return quoted(dated.text[row].as_py())
    return f"{to_stamps(dated.stamps.wall[[row]])[0]:%Y-%m-%d %H:%M}"


def _counted_from_midnight(dated: DatedRows, values: Floats) -> tuple[Sheet, Stamps]:
    """The stamps, with midnight's offset on those days of 23 or 25 hours whose periods are counted straight through.

    Such a day has no 24th hour in spring, and a 25th in autumn. Any other day's periods follow the clock, which skips
    or repeats an hour. An empty period beyond its day's end gets no time.
    """
    sheet, stamps = dated.sheet, dated.stamps
    if dated.midnights is None:
        return sheet, stamps
    days, first_row, day_of_row = np.unique(dated.midnights, return_index=True, return_inverse=True)
    # A second before midnight exists even where the clocks change at midnight.
    begins, ends = (
        earlier_and_later(sheet, dated.text.take(first_row), Stamps(wall - 1, stamps.offset[first_row]), dated.zone)[1]
        + 1
        for wall in (days, days + DAY)
    )
    since_midnight = stamps.wall - dated.midnights
    # Zeros may pad a row of periods to the length of the longest day.
    is_used = ~np.isnan(values) & ((values != 0) | (since_midnight < (ends - begins)[day_of_row]))
    latest = pd.Series(np.where(is_used, since_midnight, -np.inf)).groupby(day_of_row).max().to_numpy()
    lengths = ends - begins
    is_counted = np.where(lengths > DAY, latest >= DAY, (lengths < DAY) & (latest < lengths))
    # A short day whose periods leave out the skipped hour follows the clock, wherever it ends.
    on_short_day = np.flatnonzero((is_counted & (lengths < DAY))[day_of_row] & is_used)
    exists = ~np.isnan(earlier_and_later(sheet, dated.text.take(on_short_day), stamps[on_short_day], dated.zone)[0])
    # Where it ends in zeros, zeros in the skipped hour could as well be the padding.
    is_padding = ~np.isnan(values) & ~is_used & (since_midnight < DAY)
    in_skipped_hour = on_short_day[~exists]
    is_padded = np.isin(day_of_row[in_skipped_hour], day_of_row[is_padding])
    proofs = in_skipped_hour[~is_padded | (values[in_skipped_hour] != 0)]
    is_counted &= (lengths > DAY) | np.isin(np.arange(len(days)), day_of_row[proofs])

    counted = is_counted[day_of_row]
    beyond = since_midnight >= np.where(counted, lengths[day_of_row], DAY)
    if (beyond & is_used).any():
        first = int(np.argmax(beyond & is_used))
        raise sheet.fault(
            f"{quoted(dated.text[first].as_py())} has values for more than the {lengths[day_of_row[first]] / HOUR:g} "
            f"hours of that day in {dated.zone.name}. Set timezone to the zone whose clocks go back then.",
            first,
        )
    if counted.any():
        sheet = sheet.noting("On a day of 23 or 25 hours, the periods are counted straight through from midnight.")
    if (counted & is_padding).any():
        sheet = sheet.warning(
            f"the zeros that end {quoted(dated.text[int(np.argmax(counted & is_padding))].as_py())} are taken to pad "
            "a day of 23 hours. If they are values, the file knows no summer time: set timezone."
        )
    # One market calls the repeated hour 25, and lists it in its place.
    is_early = counted[:-1] & (since_midnight[:-1] >= DAY) & (np.diff(day_of_row) == 0)
    if (is_early & (since_midnight[1:] > 0) & (since_midnight[1:] < DAY / 2)).any():
        sheet = sheet.warning(
            "hour 25 stands among the hours of the night, but is taken as the last of its day. If it is the repeated "
            "hour, give it that hour's number, or set time_column to a column in UTC."
        )
    offset = np.where(counted, (days - begins)[day_of_row], stamps.offset)
    return sheet, Stamps(np.where(beyond, np.nan, stamps.wall), offset)


def _are_fillers(wall: Floats, values: Floats, skipped: Flags) -> Flags:
    """Which rows only fill the skipped hour with zeros. Zeros beside other zeros, as of PV at night, may be real."""
    if values[skipped].any():
        return np.zeros(len(wall), bool)
    order = np.argsort(wall, kind="stable")
    around = pd.Series(np.where(skipped, np.nan, values)[order])
    between_values = np.empty(len(wall), bool)
    between_values[order] = (around.ffill().fillna(0) != 0) & (around.bfill().fillna(0) != 0)
    return skipped & between_values


def _at_the_change(
    dated: DatedRows, stamps: Stamps, has_value: Flags, skipped: Flags, instants: Floats
) -> tuple[Ints, Floats]:
    """The rows whose stamp is an edge of the skipped hour, and their instant: 02:00 and 03:00 are then one moment."""
    rows = np.flatnonzero(skipped)
    before, at = (
        earlier_and_later(dated.sheet, dated.text.take(rows), Stamps(wall, stamps.offset[rows]), dated.zone)[0]
        for wall in (stamps.wall[rows] - 1, stamps.wall[rows])
    )
    at_change = np.where(np.isnan(at), before + 1, at)
    fits = ~np.isnan(at_change)
    # Hourly rows for both 02:00 and 03:00 are those of a clock that does not change.
    if len(np.unique(stamps.wall[has_value] % HOUR)) == 1:
        fits &= ~np.isin(at_change, instants[has_value])
    return rows[fits], at_change[fits]


def _skipped_hour(dated: DatedRows, values: Floats, skipped: Flags) -> BadInput:
    """The refusal of a value in the hour that spring skips. A fixed offset is advised only for even stamps."""
    wall, row = dated.stamps.wall, int(np.argmax(skipped))
    night = np.unique(wall[~np.isnan(values) & (np.abs(wall - wall[row]) <= _NIGHT_SECONDS)])
    steps = np.diff(night)
    remedy = 'Set timezone to the file\'s own, such as "UTC"'
    if len(steps) and np.ptp(steps) >= HOUR:
        remedy = "The file skips another hour that night. Set timezone to the zone whose clocks do that"
    elif standard_offset_seconds(zone := dated.zone.iana or "UTC"):
        remedy += _or_standard_time(zone)
    if not values[skipped].any():
        remedy = f"If its zeros only fill that hour, empty those cells. If they are values: {remedy}"
    return dated.sheet.fault(
        f"{_label(dated, row)} does not exist in {dated.zone.name}, whose clocks skip that hour. {remedy}.", row
    )
