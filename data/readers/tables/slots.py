"""Headings that name a part of the day, as in a table with a day in each row: `00:30`, `00:00-00:15`, `17`, `H3Q2`."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

from ....models.core.timeline import DAY
from .dates import parse_clock

_CLOCK = r"\d\d?(?:[:.hu]\d\d(?::\d\d)?(?: ?[ap]m)?| ?[ap]m)"
_FORMS = {
    "clock": rf"(?P<first>{_CLOCK})(?:(?: ?(?:-|–|to|bis) ?| )(?P<second>{_CLOCK}))?",
    "hours": r"(?P<first>\d\d?) ?[-–] ?(?P<second>\d\d?)",
    "quarter": r"(?P<first>\d\d?)q(?P<second>[1-4])",
    "number": r"(?P<first>\d{1,3})(?:[.,]0)?[abx*]?",
}
_SLOT_PATTERNS = {
    form: re.compile(rf"(?i)(?P<before>\D{{0,30}}){pattern}(?P<after>\D{{0,30}})") for form, pattern in _FORMS.items()
}
_LEAST_CLOCKS = 3
"""With fewer headings that are times of day, a table has two named series."""
_NUMBERED_WORDS = re.compile(
    r"(h|he|hh|hr|hour|hour ending|hora|ora|stunde|uur|heure|p|sp|q|period|periodo?e?|interval|int|value|[km]?wh?)?"
)
"""What may stand beside the number of a period. Any other word, as in `charger 7`, numbers something else."""
PERIOD_MINUTES = {
    periods: minutes for minutes in (60, 30, 15, 10, 5) for periods in range(23 * 60 // minutes, 25 * 60 // minutes + 1)
}
"""The length of a period, by how many a day of 23 to 25 hours has."""


@dataclass(frozen=True)
class Slot:
    """What a heading says of the part of the day that its column holds."""

    column: int
    """Its place among the headings."""
    form: Literal["clock", "number"]
    first: float
    """A time of day in seconds, or the number of a period."""
    end: float
    """For a range, the time of day at which it ends; else NaN."""
    label: str
    """The rest of the heading, such as a unit."""


def find_slots(headings: Sequence[str]) -> list[Slot]:
    """The headings that name parts of a day, or none if there are too few of them to be a day's."""
    if len(headings) < _LEAST_CLOCKS:
        return []
    found = [slot for column, heading in enumerate(headings) if (slot := _slot(column, heading))]
    clocks = [slot for slot in found if slot.form == "clock"]
    times = sorted({slot.first for slot in clocks})
    steps = Counter(later - earlier for earlier, later in pairwise(times))
    # Numbers such as 2.00 and 2.50 look like times of day, but have no usual step.
    if len(times) >= _LEAST_CLOCKS and max(steps.values()) > steps.total() / 2:
        return clocks
    numbered = [slot for slot in found if slot.form == "number" and _NUMBERED_WORDS.fullmatch(slot.label.lower())]
    numbers = {slot.first for slot in numbered}
    counts_a_day = len(numbers) in PERIOD_MINUTES and min(numbers) <= 1 and max(numbers) - min(numbers) < len(numbers)
    return numbered if counts_a_day else []


def _clock_or_midnight(found: re.Match[str]) -> str:
    return found[1] or "00:00"


def _slot(column: int, heading: str) -> Slot | None:
    # Equal headings, as in the hour that autumn repeats, have been given their column's number.
    text = heading.strip().removesuffix(f" ({column + 1})")
    # A spreadsheet's time of day may come with its day zero, and 24:00 as the day after.
    text = re.sub(r"^1900-01-01( 00:00:00)?$", "24:00", re.sub(r"^1899-12-3[01](?: (.+))?$", _clock_or_midnight, text))
    for form, pattern in _SLOT_PATTERNS.items():
        if not (found := pattern.fullmatch(text)):
            continue
        label = " ".join(re.sub(r"[\[\]()_]", " ", f"{found['before']} {found['after']}").split())
        if form == "number":
            return Slot(column, "number", int(found["first"]), math.nan, label)
        if form == "quarter":
            return Slot(column, "number", 4 * (int(found["first"]) - 1) + int(found["second"]), math.nan, label)
        start, end = (parse_clock(found[edge])[0] if found[edge] else math.nan for edge in ("first", "second"))
        if start <= DAY:
            start = DAY if start >= DAY - 60 else start  # 23:59 stands for the day's end
            return Slot(column, "clock", start, end, label)
    return None
