"""Which columns of a table hold its time."""

import re
from dataclasses import dataclass
from typing import Literal, TypeAlias

import pyarrow as pa
import pyarrow.compute as pc

from ....models.core.schema.sources import FileSeries
from ..tables.dates import looks_like_clock, looks_like_date, split_stamp
from ..tables.sheet import Sheet, StampPosition, TextColumn, as_tuple, matching
from ..tables.words import listed, quoted, words
from .periods import DayPeriods, hour_ranges, numbered_periods, period_headings
from .stamps import MIDNIGHT, date_part, on_dates, split_ranges
from .zones import with_zone_labels

TimeForm: TypeAlias = Literal["stamp", "date", "clock"]
"""What a column holds: dates with times of day, dates alone, or times of day alone."""

_START = {"start", "starting", "from", "begin", "beginning", "von", "beginn", "ab", "van", "debut", "du", "fra"}
_END = {"end", "ending", "until", "to", "stop", "bis", "ende", "tot", "eind", "einde", "fin", "au", "til"}
_ABOUT_THE_ROW = {"updated", "created", "modified", "issue", "issued", "published", "exported", "run"}
"""Words for when a row was written, which is not the time that its value holds for."""
_TIME = {"time", "timestamp", "datetime", "date", "ts", "t", "unix", "epoch", "index", "zeit", "datum", "column"}
_DAY = {"day", "data", "fecha", "dia", "giorno", "tag", "jour"}
"""Under these, 20260610 is a date. They are too common to make a count of seconds or days one."""
_DATE_PARTS = (("year", "yr", "yyyy"), ("month", "mo", "mm"), ("day", "dy", "dd"))
_HOUR = ("hour", "hr", "hh", "hour ending", "he", "stunde")


@dataclass(frozen=True)
class TimeColumns:
    headings: tuple[str, ...]
    stamps: TextColumn
    ends: TextColumn | None = None
    """The stated end of each row."""
    stamp: StampPosition | None = None
    """Which point of its interval a stamp names, if the columns show that."""
    other_headings: tuple[str, ...] = ()
    """Further headings that hold time, and so no values."""
    periods: DayPeriods | None = None
    """Where `stamps` are dates alone: the part of its day that each row is."""


def find_time(sheet: Sheet, source: FileSeries) -> TimeColumns:
    """The columns that `time_column` states, or else those found by their cells and headings.

    The time may be one column of stamps, a date with a time of day or a numbered period, or a year, a month and a day.
    """
    stated = source.time_column
    forms = {heading: form for heading in sheet.cells if (form := form_of(sheet, heading))}
    parts = [heading for names in (*_DATE_PARTS, _HOUR, ("minute",)) if (heading := sheet.find(*names))]
    end_candidates = [heading for heading in forms if _is_end(heading)]
    end_headings: tuple[str, ...] = ()
    if stated:
        chosen = tuple(sheet.require(name, "time_column") for name in as_tuple(stated))
    else:
        start_candidates = [heading for heading in forms if heading not in end_candidates]
        chosen, end_headings = _choose(sheet, start_candidates, forms), _choose(sheet, end_candidates, forms)
        if (
            len(chosen) == 1
            and forms[chosen[0]] == "date"
            and len(end_headings) == 1
            and forms[end_headings[0]] == "clock"
        ):
            chosen, end_headings = (*chosen, *end_headings), ()
        elif not chosen or forms[chosen[0]] == "clock":
            by_parts = all(sheet.find(*names) for names in _DATE_PARTS)
            chosen, end_headings = ((*parts[:3], *chosen), ()) if by_parts else (end_headings, ())
        if chosen and len(chosen) == _date_width(sheet, chosen) and forms.get(chosen[0]) != "stamp":
            within_day = period_headings(sheet, chosen, sheet.find(*_HOUR))
            chosen = (*chosen, *within_day, *(filter(None, [sheet.find("minute")]) if len(within_day) == 1 else ()))
    if not chosen or forms.get(chosen[0]) == "clock":
        raise sheet.fault(
            f"no column holds dates such as 2026-06-10 14:00. Set time_column to one of {listed(sheet.cells)}."
        )
    date_width = _date_width(sheet, chosen)
    if within_day := chosen[date_width:]:
        dates = joined_stamps(sheet, chosen[:date_width])[0]
        if periods := hour_ranges(sheet, within_day[0]) or numbered_periods(sheet, dates, within_day, source):
            return TimeColumns(chosen, dates, other_headings=(*forms, *parts), periods=periods)
    stamps, ranges = joined_stamps(sheet, chosen, hours_start=source.stamp == "start")
    # Hours counted from 1 to 24 have been moved to their starts already.
    hours_are_numbered = len(chosen) > 1 and not any(forms.get(heading) == "clock" for heading in chosen)
    # No interval starts at 24:00.
    says_end = any(map(_is_end, chosen)) or (not end_headings and matching(stamps, r"[ T]24:00").any())
    stamp: StampPosition | None = "start" if _START & set(words(" ".join(chosen))) else None
    if ranges is None and not hours_are_numbered and says_end:
        stamp = "end"
    if end_headings and ranges is None:
        ranges = joined_stamps(sheet, end_headings)[0]
    if ranges is not None and matching(ranges, r"^\d\d?:\d\d").any():
        ranges = on_dates(date_part(stamps), ranges)
    return TimeColumns(chosen, with_zone_labels(sheet, stamps), ranges, stamp, (*forms, *parts))


def _date_width(sheet: Sheet, headings: tuple[str, ...]) -> int:
    """How many of the first headings spell the date: three for a year, a month and a day apart."""
    return 3 if len(headings) >= 3 and not any(map(looks_like_date, sheet.sample(headings[0]))) else 1


def form_of(sheet: Sheet, heading: str) -> TimeForm | None:
    """The form in which a column holds time, or None if it holds none."""
    sample = sheet.sample(heading)
    half = len(sample) / 2
    dates = [found for found in map(split_stamp, sample) if found]
    named_as_time = bool(set(words(heading)) & (_TIME | _START | _END))
    named_as_day = named_as_time or bool(set(words(heading)) & _DAY)
    if dates and len(dates) >= half and (named_as_day or not sample[0].isdigit()):
        if not all(re.fullmatch(f"({MIDNIGHT})?", clock) for _, clock in dates):
            return "stamp"
        days = pc.replace_substring_regex(sheet.cells[heading], f"[ T]({MIDNIGHT})$", "")
        return "stamp" if matching(days, r"[ T](0?[1-9]|[12]\d):").any() else "date"
    if sum(map(looks_like_clock, sample)) > half:
        return "clock"
    # A spreadsheet's count of days, or Unix time.
    counts = [
        cell
        for cell in sample
        if re.fullmatch(r"[34]\d{4}([.,]\d+)?|[12]\d{9}(\d\d|\d{3}|\d{4}|\d{6}|\d{9})?(\.\d+)?", cell)
    ]
    serial_index = bool(counts) and len(counts[0]) < 10 and set(words(heading)) & {"index", "column", "t"}
    if not named_as_time or len(counts) <= half or serial_index:
        return None
    return "date" if all(len(cell) == 5 for cell in counts) else "stamp"


def _is_end(heading: str) -> bool:
    parts = set(words(re.sub(r"(?i)(start|end)(?=time|date)", r" \1 ", heading)))
    return bool(parts & _END) and not parts & _START


def _choose(sheet: Sheet, headings: list[str], forms: dict[str, TimeForm]) -> tuple[str, ...]:
    """The best column of stamps, or else of dates and of times of day. A start is preferred, and then a known zone."""

    def rank(heading: str) -> tuple[bool, bool]:
        parts = set(words(heading))
        zoned = bool(re.search(r"(Z|:\d\d[-+]\d\d:?\d\d|^\d{10,})$", sheet.sample(heading)[0]))
        return bool(parts & _START), zoned or bool(parts & {"utc", "gmt"})

    def best(form: TimeForm) -> tuple[str, ...]:
        found = [heading for heading in headings if forms[heading] == form]
        top = [heading for heading in found if rank(heading) == max(map(rank, found))]
        if any(not sheet.cells[heading].equals(sheet.cells[top[0]]) for heading in top):
            raise sheet.fault(f"several columns hold times. Set time_column to one of {listed(top)}.")
        return tuple(top[:1])

    headings = [heading for heading in headings if not set(words(heading)) & _ABOUT_THE_ROW] or (
        headings if len(headings) == len(forms) else []
    )
    return best("stamp") or best("date") + best("clock")


def joined_stamps(
    sheet: Sheet, headings: tuple[str, ...], *, hours_start: bool = False
) -> tuple[TextColumn, TextColumn | None]:
    """The stamps that one or more columns spell, and their ends if they are ranges.

    `hours_start` says that hour 1 starts at 01:00, where the hours leave that open.
    """
    date, *rest = (sheet.cells[heading] for heading in headings)
    if rest:
        date, *rest = (pc.replace_substring_regex(part, r"^(\d+)[.,]0$", r"\1") for part in (date, *rest))
    if _date_width(sheet, headings) == 3:
        date, rest = pc.binary_join_element_wise(date, *rest[:2], "-"), rest[2:]
    if not rest:
        return split_ranges(date)
    is_hour_number = matching(rest[0], r"^\d\d?$")
    if is_hour_number.sum() <= len(is_hour_number) / 2:
        clock, end = split_ranges(rest[0])
        return on_dates(date, clock), end
    hours = pc.if_else(is_hour_number, rest[0], pa.scalar(None, pa.string())).cast(pa.int64())
    heading, (first_hour, last_hour) = headings[-len(rest)], pc.min_max(hours).as_py().values()
    hour_ending = last_hour >= 24 or bool(set(words(heading)) & {"ending", "he"})
    may_count_from_one = not hour_ending and first_hour == 1 and len(rest) == 1 and not hours_start
    if last_hour > 24 or (hour_ending and first_hour == 0) or may_count_from_one:
        raise sheet.fault(
            f"the hours under {quoted(heading)} run from {first_hour} to {last_hour}, neither from 0 to 23 nor from "
            "1 to 24. Write them as times of day, such as 13:00."
        )
    minutes = pc.utf8_lpad(rest[1], 2, "0") if len(rest) > 1 else "00"
    clock = pc.binary_join_element_wise(pc.subtract(hours, int(hour_ending)).cast(pa.string()), minutes, ":")
    return on_dates(date, pc.fill_null(clock, "")), None
