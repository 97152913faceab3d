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
    r"(?P<h>\d\d?)(?:[:.h]?(?P<m>\d\d)(?:[:.]?(?P<s>\d\d(?:[.,]\d+)?))?)?"
    r" ?(?:(?P<half>[ap])\.? ?m\b\.?|uhr|h\b)? ?(?P<zone>.*)"
)
_OFFSET = re.compile(r"\(?(?:utc|gmt)? ?([-+−])(\d\d?)(?::?(\d\d))?\)?(?: ?[\[(a-z].*)?")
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
STAMP = (
    r"^(?P<date>.*?[^-T ,_@])(?:(?: at | um |[-T ,_@]+)"
    r"(?P<clock>\d\d?:\d\d.*|\d\d? ?[AaPp][Mm].*)|[ T](?P<dotted>\d\d?[.h]\d\d(?:\.\d\d)?)"
    r"|[T:](?P<compact>\d{2,6}(?:[Z+-].*)?))?$"
)
"""Parts a date from its time of day. Both Python and Arrow read this pattern."""
_STAMP = re.compile(STAMP)


@dataclass(frozen=True)
class Date:
    """A date as seconds since 1970 in both orders of day and month; NaN in an order in which it does not exist."""

    day_first: float = math.nan
    month_first: float = math.nan
    mark: str = ""
    """What parts the numbers, if their order is in question."""
    short_year: bool = False


def parse_date(text: str) -> Date | None:
    """None unless the text has the form of a date."""
    folded = fold(text[:60]) if not text.isascii() and "년" not in text else " ".join(text[:60].lower().split())
    for pattern in _DATES:
        if not (found := pattern.fullmatch(folded)):
            continue
        parts = found.groupdict()
        year = int(parts["y"]) + (0 if len(parts["y"]) == 4 else 2000 if int(parts["y"]) < 70 else 1900)
        if "a" in parts:
            a, b = int(parts["a"]), int(parts["b"])
            return Date(_seconds(year, b, a), _seconds(year, a, b), parts["mark"], len(parts["y"]) == 2)
        month = _MONTHS.get(parts["name"]) if "name" in parts else int(parts["m"])
        if month is not None:
            seconds = _seconds(year, month, int(parts["d"]))
            return Date(seconds, seconds)
    return None


def _seconds(year: int, month: int, day: int) -> float:
    try:
        return (dt.date(year, month, day) - dt.date(1970, 1, 1)).days * DAY
    except ValueError:
        return math.nan


def parse_clock(text: str, zone: str | None = None) -> tuple[float, float]:
    """Seconds since midnight, NaN if unreadable; and the offset from UTC that follows, NaN if none does."""
    found = _CLOCK.fullmatch(" ".join(text[:80].lower().split()))
    if not found:
        return math.nan, math.nan
    hours, minutes = int(found["h"]), int(found["m"] or 0)
    seconds = float((found["s"] or "0").replace(",", "."))
    if found["half"]:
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
        return (seconds if found[1] == "+" else -seconds) if seconds <= 14 * HOUR else math.nan
    name = label.split("[")[0].strip("() ")
    for month in (1, 7) if zone and name not in ("z", "utc") else ():
        moment = dt.datetime(2024, month, 15, tzinfo=ZoneInfo(str(zone)))
        if str(moment.tzname()).lower() == name:
            return (moment.utcoffset() or dt.timedelta()).total_seconds()
    return _ABBREVIATIONS.get(name, math.nan) * HOUR


def split_stamp(cell: str) -> tuple[str, str] | None:
    """The date and the time of day of a cell that begins with a date."""
    found = _STAMP.match(cell) if 6 <= len(cell) <= 100 and not re.search(r"[;|\t]|:\d\d\S*,.*[.,]", cell) else None
    if not found or parse_date(found["date"]) is None:
        return None
    return found["date"], found["clock"] or found["dotted"] or found["compact"] or ""


def looks_like_date(cell: str) -> bool:
    return split_stamp(cell) is not None


def looks_like_clock(cell: str) -> bool:
    return bool(re.match(r"\d\d?(:\d\d|\s?[ap]m$)", cell, re.IGNORECASE)) and not looks_like_date(cell)
