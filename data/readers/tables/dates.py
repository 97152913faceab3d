"""Single dates, times of day and zone labels, as they are written."""

import datetime as dt
import math
import re
from dataclasses import dataclass
from zoneinfo import ZoneInfo

from ....models.core.timeline import DAY, HOUR
from .words import fold

_MONTHS = {
    name: number
    for number, names in enumerate(
        (
            "jan january januar janvier janv januari",
            "feb february februar fevrier fevr februari",
            "mar march marz mrz mars maart mrt",
            "apr april avril avr",
            "may mai mei",
            "jun june juni juin",
            "jul july juli juillet juil",
            "aug august aout augustus",
            "sep sept september septembre",
            "oct october okt oktober octobre",
            "nov november novembre",
            "dec december dez dezember decembre",
        ),
        1,
    )
    for name in names.split()
}
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun|die|mit|don|fre|sam|son)[a-z]*|mo|di|mi|do|fr|sa|so)\.?,? "
_DATES = [
    re.compile(rf"(?:{_WEEKDAY})?{pattern}")
    for pattern in (
        r"(?P<y>\d{4}) ?[-/.年년] ?(?P<m>\d\d?) ?[-/.月월] ?(?P<d>\d\d?)[.日일]?",
        r"(?P<y>(?:19|20)\d\d)(?P<m>[01]\d)(?P<d>[0-3]\d)",
        r"(?P<a>\d\d?)(?P<mark>[-/.]) ?(?P<b>\d\d?)(?P=mark) ?(?P<y>\d{4}|\d\d)\.?",
        r"(?P<d>\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?(?P<name>[a-z]{3,9})\.?[-/, ]*(?P<y>\d{4}|\d\d)",
        r"(?P<name>[a-z]{3,9})\.?[-/ ](?P<d>\d\d?)(?:st|nd|rd|th)?[-/, ]+(?P<y>\d{4})",
        r"(?P<y>\d{4})[-/ ](?P<name>[a-z]{3,9})[-/ ](?P<d>\d\d?)",
    )
]
_CLOCK = re.compile(
    r"(?P<h>\d\d?)(?:[:.hu]?(?P<m>\d\d)(?:[:.]?(?P<s>\d\d(?:[.,]\d+)?))?)?"
    r" ?(?:(?P<half>[ap])\.? ?m\b\.?|uhr|h\b)? ?(?P<zone>.*)"
)
_OFFSET = re.compile(r"\(?(?:[a-z]{2,5})? ?([-+−])(\d\d?)(?::?(\d\d))?\)?(?: ?[\[(a-z].*)?")
_ABBREVIATIONS = {
    name: hours
    for hours, names in {
        0: "z utc gmt wet",
        1: "cet mez west",
        2: "cest mesz eet",
        3: "eest",
        -4: "edt",
        -5: "est cdt",
        -6: "mdt",
        -7: "mst pdt",
        -8: "pst",
    }.items()
    for name in names.split()
}
"""Hours ahead of UTC, by a zone's abbreviation."""
STAMP = (
    r"^(?P<date>.*?[^-T ,_@])(?:(?: at | um |[-T ,_@]+)"
    r"(?P<clock>\d\d?:\d\d.*|\d\d? ?[AaPp][Mm].*)|[ T](?P<dotted>\d\d?[.hu]\d\d(?:\.\d\d)?)"
    r"|[T:](?P<compact>\d{2,6}(?:[Z+-].*)?))?$"
)
"""Splits a stamp into its date and its time of day. Both Python and Arrow read this pattern."""
_STAMP = re.compile(STAMP)
_LONGEST_DATE, _LONGEST_CLOCK = 60, 80
"""Characters of a date and of a time of day that are looked at, so that a cell of prose is not searched in full."""
_SHORTEST_STAMP, _LONGEST_STAMP = 6, 100
"""Characters of a cell that may be a time stamp. The shortest date is one like 1/1/26."""
_CENTURY_PIVOT = 70
"""A year of two digits below this is in the 2000s, and any other in the 1900s."""
LARGEST_OFFSET_SECONDS = 14 * HOUR
"""No time zone is further from UTC."""


@dataclass(frozen=True)
class WrittenDate:
    """A date as seconds since 1970 in both orders of day and month; NaN in an order in which it does not exist."""

    day_first: float = math.nan
    month_first: float = math.nan
    mark: str = ""
    """The character between the numbers, if the order of day and month is in question."""
    short_year: bool = False


def parse_date(text: str) -> WrittenDate | None:
    """The date that a text spells, or None if it does not have the form of one."""
    folded = (
        fold(text[:_LONGEST_DATE])
        if not text.isascii() and "년" not in text
        else " ".join(text[:_LONGEST_DATE].lower().split())
    )
    for pattern in _DATES:
        if not (found := pattern.fullmatch(folded)):
            continue
        parts = found.groupdict()
        year = int(parts["y"]) + (0 if len(parts["y"]) == 4 else 2000 if int(parts["y"]) < _CENTURY_PIVOT else 1900)
        if "a" in parts:
            first_number, second_number = int(parts["a"]), int(parts["b"])
            return WrittenDate(
                _seconds(year, second_number, first_number),
                _seconds(year, first_number, second_number),
                parts["mark"],
                len(parts["y"]) == 2,
            )
        month = _MONTHS.get(parts["name"]) if "name" in parts else int(parts["m"])
        if month is not None:
            seconds = _seconds(year, month, int(parts["d"]))
            return WrittenDate(seconds, seconds)
    return None


def _seconds(year: int, month: int, day: int) -> float:
    try:
        return (dt.date(year, month, day) - dt.date(1970, 1, 1)).days * DAY
    except ValueError:
        return math.nan


def parse_clock(text: str, zone: str | None = None) -> tuple[float, float]:
    """Seconds since midnight, NaN if unreadable; and the offset from UTC that follows, NaN if none does."""
    found = _CLOCK.fullmatch(" ".join(text[:_LONGEST_CLOCK].lower().split()))
    if not found:
        return math.nan, math.nan
    hours, minutes = int(found["h"]), int(found["m"] or 0)
    seconds = float((found["s"] or "0").replace(",", "."))
    if found["half"]:
        # An hour such as 13 pm does not exist, and is made one that the check below refuses.
        hours = hours % 12 + 12 * (found["half"] == "p") if hours <= 12 else 99
    total = hours * HOUR + minutes * 60 + seconds
    offset = parse_offset(found["zone"], zone) if found["zone"] else math.nan
    valid = minutes < 60 and seconds <= 60 and total <= DAY and not (found["zone"] and math.isnan(offset))
    return total if valid else math.nan, offset


def parse_offset(label: str, zone: str | None = None) -> float:
    """Seconds ahead of UTC. An abbreviation that several countries use, such as CST, counts only if it is `zone`'s."""
    label = label.lower()
    if found := _OFFSET.fullmatch(label):
        seconds = int(found[2]) * HOUR + int(found[3] or 0) * 60
        return (seconds if found[1] == "+" else -seconds) if seconds <= LARGEST_OFFSET_SECONDS else math.nan
    name = label.split("[")[0].strip("() ")
    # January and July show the zone's names for winter and for summer time.
    for month in (1, 7) if zone and name not in ("z", "utc") else ():
        moment = dt.datetime(2024, month, 15, tzinfo=ZoneInfo(str(zone)))
        if str(moment.tzname()).lower() == name:
            return (moment.utcoffset() or dt.timedelta()).total_seconds()
    return _ABBREVIATIONS.get(name, math.nan) * HOUR


def split_stamp(cell: str) -> tuple[str, str] | None:
    """The date and the time of day of a cell that begins with a date."""
    has_stamp_length = _SHORTEST_STAMP <= len(cell) <= _LONGEST_STAMP
    found = _STAMP.match(cell) if has_stamp_length and not re.search(r"[;|\t]|:\d\d\S*,.*[.,]", cell) else None
    if not found or parse_date(found["date"]) is None:
        return None
    return found["date"], found["clock"] or found["dotted"] or found["compact"] or ""


def looks_like_date(cell: str) -> bool:
    return split_stamp(cell) is not None


def looks_like_clock(cell: str) -> bool:
    return bool(re.match(r"\d\d?(:\d\d|[hu]\d\d$|\s?[ap]m$)", cell, re.IGNORECASE)) and not looks_like_date(cell)
