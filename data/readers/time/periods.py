"""Rows that name a part of their day by a number or a range of hours: hour 1 to 24, period 1 to 96, `00 - 01`."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ....models.core.arrays import Floats
from ....models.core.schema.sources import FileSeries
from ....models.core.timeline import DAY, HOUR
from ..tables.sheet import Sheet, TextColumn, matching
from ..tables.slots import PERIOD_MINUTES
from ..tables.words import quoted, words
from .labels import duration_label

_HOUR_WORDS = {"hour", "hr", "he", "stunde", "hora", "ora", "heure", "uur", "godzina"}
_PERIOD_WORDS = {"period", "periodo", "periode", "interval", "intervall", "sp", "isp", "ptu", "quarter", "kwartier"}
_NUMBER = r"^(?:(?i)he? ?)?(?P<number>\d{1,3})(?:[.,]0)? ?[ABXabx*]?$"
"""The hour that autumn repeats may have a mark, as 3A and 3B or 02X."""
_RANGE = r"^(?P<start>[0-2]?\d) ?h? ?[-–] ?(?P<end>[0-2]?\d) ?h?$"
_INTERVALS_PER_HOUR = (2, 4, 6, 12)


@dataclass(frozen=True, eq=False)
class DayPeriods:
    """The part of its day that each row is."""

    start_seconds: Floats
    """After midnight, on a day with no clock change. NaN if unreadable."""
    seconds: Floats
    note: str
    doubt: str | None = None
    """A warning about them."""


def period_headings(sheet: Sheet, date_headings: tuple[str, ...], hour: str | None) -> tuple[str, ...]:
    """The columns that divide each date: hours, periods, or hours and the intervals within them.

    `hour` is a column that is known to hold hours. Any other is taken only if the dates repeat.
    """
    dates_repeat = len(sheet.labels(date_headings[-1])) < len(sheet)
    others = [heading for heading in sheet.cells if heading not in date_headings and dates_repeat]
    if ranges := [heading for heading in others if _mostly(sheet, heading, _RANGE)]:
        return (ranges[0],)

    def numbered(names: set[str]) -> list[str]:
        named = [heading for heading in others if names & set(words(heading))]
        return [heading for heading in named if _mostly(sheet, heading, _NUMBER) and len(sheet.labels(heading)) > 1]

    hours = [hour] if hour else numbered(_HOUR_WORDS)[:1]
    periods = [heading for heading in numbered(_PERIOD_WORDS) if heading not in hours][:1]
    if (
        hours
        and periods
        and np.nanmax(_numbers(sheet, periods[0], sheet.cells[date_headings[0]])) > max(_INTERVALS_PER_HOUR)
    ):
        return (periods[0],)
    return (*hours, *periods)


def hour_ranges(sheet: Sheet, heading: str) -> DayPeriods | None:
    """The periods of a column such as `00 - 01`, or None for any other column."""
    if not _mostly(sheet, heading, _RANGE):
        return None
    start, end = (_floats(part) for part in pc.extract_regex(sheet.cells[heading], _RANGE).flatten())
    return DayPeriods(start * HOUR, (end - start) % 24 * HOUR, f"{quoted(heading)} holds ranges of hours.")


def numbered_periods(
    sheet: Sheet, dates: TextColumn, headings: tuple[str, ...], source: FileSeries
) -> DayPeriods | None:
    """The periods that one or two columns number. None for hours of the clock from 0 to 23, and for minutes."""
    if not all(_mostly(sheet, heading, _NUMBER) for heading in headings):
        return None
    numbers, heading_words = _numbers(sheet, headings[0], dates), set(words(headings[0]))
    first, last = np.nanmin(numbers), np.nanmax(numbers)
    if len(headings) == 1 and (heading_words & _PERIOD_WORDS or last > 25):
        return _periods_of_a_day(sheet, dates, headings[0], numbers, source)
    intervals = _numbers(sheet, headings[1], dates) if len(headings) > 1 else None
    if intervals is not None and not (set(words(headings[1])) & _PERIOD_WORDS or set(intervals) == {1, 2, 3, 4}):
        return None

    says_from_one = last >= 24 or bool(heading_words & {"ending", "he"}) or source.stamp == "end"
    if first == 1 and not says_from_one and intervals is None and source.stamp is None:
        raise sheet.fault(
            f"the hours under {quoted(headings[0])} run from 1 to {last:g}, neither from 0 to 23 nor from 1 to 24. "
            'Set stamp = "end" if hour 1 ends at 01:00, or stamp = "start" if it starts then.'
        )
    from_one = first > 0 and (says_from_one or (first == 1 and source.stamp is None))
    if intervals is None and not from_one and last < 24:
        return None
    start, step = (numbers - from_one) * HOUR, HOUR
    note = f"Hour {int(from_one)} under {quoted(headings[0])} starts at midnight"
    if intervals is not None:
        intervals = intervals - (np.nanmin(intervals) > 0)
        if not source.step_minutes and np.nanmax(intervals) + 1 not in _INTERVALS_PER_HOUR:
            raise sheet.fault(f"the numbers under {quoted(headings[1])} do not divide an hour. Set step_minutes.")
        step = source.step_minutes * 60 if source.step_minutes else HOUR / float(np.nanmax(intervals) + 1)
        start, note = start + intervals * step, f"{note}, and {quoted(headings[1])} counts {duration_label(step)}"
    doubt = None
    if first > 1 and not says_from_one and source.stamp is None:
        doubt = f'hour {first:g} is taken to start at {first:02.0f}:00. If it ends then, set stamp = "end".'
    return DayPeriods(start, np.full(len(start), step), f"{note}.", doubt)


def _periods_of_a_day(sheet: Sheet, dates: TextColumn, heading: str, numbers: Floats, source: FileSeries) -> DayPeriods:
    """Periods that are numbered through the day. How many there are shows their length."""
    first = int(np.nanmin(numbers) > 0)
    counts = pd.Series(numbers + 1 - first)
    if source.step_minutes:
        seconds = np.full(len(counts), source.step_minutes * 60.0)
    elif counts.max() in PERIOD_MINUTES:
        # A market may go from hours to quarter-hours within a file. A day that is cut short shows no length.
        by_day = counts.groupby(pc.dictionary_encode(dates).indices.to_numpy()).transform("max")
        most = by_day.where(by_day.isin(PERIOD_MINUTES))
        minutes = most.map(PERIOD_MINUTES).ffill().bfill()
        changes_once = (minutes.diff().fillna(0) != 0).sum() == 1
        seconds = 60 * (minutes.to_numpy() if changes_once else np.full(len(counts), minutes.min()))
    else:
        raise sheet.fault(
            f"the periods under {quoted(heading)} run up to {np.nanmax(numbers):g}, which does not show how long one "
            "is. Set step_minutes."
        )
    lengths = " or ".join(map(duration_label, pd.unique(seconds)))
    note = f"Period {first} under {quoted(heading)} starts at midnight, and each lasts {lengths}."
    doubt = None
    if np.ptp(seconds):
        row = sheet.rows[np.argmax(seconds != seconds[0])]
        doubt = f"the periods are taken to change their length in row {row} ({lengths}). If not, set step_minutes."
    start = (numbers - first) * seconds
    return DayPeriods(np.where(start < 2 * DAY, start, np.nan), seconds, note, doubt)


def _mostly(sheet: Sheet, heading: str, pattern: str) -> bool:
    sample = sheet.sample(heading)
    return bool(matching(pa.array(sample, pa.string()), pattern).sum() > len(sample) / 2)


def _numbers(sheet: Sheet, heading: str, dates: TextColumn) -> Floats:
    """A column's numbers, without those in rows of totals, which have no date."""
    numbers = _floats(pc.extract_regex(sheet.cells[heading], _NUMBER).flatten()[0])
    is_dated = matching(dates, r"^\d|\d$|\d:") & ~np.isnan(numbers)
    return np.where(is_dated, numbers, np.nan) if is_dated.any() else numbers


def _floats(digits: TextColumn) -> Floats:
    return np.asarray(digits.cast(pa.float64()).to_numpy(zero_copy_only=False))
