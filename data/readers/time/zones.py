"""From wall-clock time to instants, through both clock changes."""

import re
from dataclasses import dataclass
from zoneinfo import available_timezones

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ....models.core.arrays import Flags, Floats
from ....models.core.timeline import DAY, HOUR, to_seconds, to_stamps
from ..tables.dates import parse_offset
from ..tables.sheet import Cells, Sheet, matching
from ..tables.words import quoted, words
from .stamps import Stamps

_PAIRS = {"cet": "Europe/Brussels", "mez": "Europe/Berlin", "eet": "Europe/Athens", "wet": "Europe/Lisbon"}


@dataclass(frozen=True)
class Zone:
    name: str | None
    """An IANA name or a fixed offset such as UTC+05:30. None if nothing says."""
    why: str = ""

    @property
    def iana(self) -> str | None:
        return None if self.name is None or self.name[:4] in ("UTC+", "UTC-") else self.name


def fixed_zone(seconds: float) -> str:
    minutes = round(abs(seconds) / 60)
    return f"UTC{'+' if seconds > 0 else '-'}{minutes // 60:02}:{minutes % 60:02}" if minutes else "UTC"


def zone_of(sheet: Sheet, heading: str, stated: str | None, site: str | None) -> Zone:
    """The zone of a column's bare stamps: the file's own, then the key's, the publisher's and the site's."""
    parts, usual = set(words(heading)), sheet.facts.usual_zone
    named = None
    if offset := re.search(r"(?i)(?:utc|gmt) ?[-+]\d\d?(:?\d\d)?", heading):
        seconds = parse_offset(offset[0])
        named = None if np.isnan(seconds) else fixed_zone(seconds)
    elif parts & {"utc", "gmt"} or heading.lower().endswith("utc"):
        named = "UTC"
    elif place := re.search(r"[A-Z][a-z]+/[A-Z][\w/-]+", heading):
        named = place[0] if place[0] in available_timezones() else None
    elif winter := next((name for name in _PAIRS if name in parts), None):
        # CET alone is said both of the civil time and of one without summer time.
        named, usual = (_PAIRS[winter], usual) if parts & {"cest", "mesz", "eest", "west"} else (None, _PAIRS[winter])
    column = sheet.find("timezone", "time zone", "tz")
    labels = sheet.labels(column) if column else []
    in_column = labels[0] if len(labels) == 1 and "/" in labels[0] and labels[0] in available_timezones() else None
    choices = (
        Zone(sheet.facts.zone, "as the file says"),
        Zone(named, "as the heading says"),
        Zone(in_column, f"as {column!r} says"),
        Zone(stated, "as timezone says"),
        Zone(usual, "as the publisher writes them"),
    )
    if known := next((zone for zone in choices if zone.name), None):
        return known
    # "All times in UTC" is prose, which is not acted on, but it is reason enough not to assume the site's zone.
    for line in (" ".join(row).strip() for row in sheet.title):
        is_date = re.search(r"\d[-/.]\d+[-/.]\d", line)
        if re.search(r"(?i)\b(utc|gmt|time ?zone|zeitzone)\b", line) and not is_date and str(site) not in line:
            return Zone(None, f", and the title says {quoted(line)}")
    return Zone(site, "assumed, since the file names no zone; set timezone if it is another" if site else "")


def labelled(sheet: Sheet, cells: Cells, *names: str) -> Cells:
    """Stamps followed by the label, such as PDT or +02:00, that a column of one of these names gives each row."""
    heading = sheet.find(*names, "timezone", "time zone", "tz", "utc offset")
    if heading is None or any("/" in label for label in sheet.labels(heading)):
        return cells
    bare = matching(cells, r"(?i)[ T]\d\d?:\d\d(:\d\d([.,]\d+)?)?( ?[ap]m)?$")
    label = pc.replace_substring_regex(sheet.cells[heading], r"^(\d)", r"+\1")
    return pc.if_else(bare, pc.utf8_rtrim_whitespace(pc.binary_join_element_wise(cells, label, " ")), cells)


def both_readings(sheet: Sheet, cells: pa.Array, stamps: Stamps, zone: Zone) -> tuple[Floats, Floats]:
    """The earlier and the later instant that each stamp may mean. They differ in the hour that autumn repeats,
    and are NaN in the hour that spring skips."""
    early, late = stamps.wall - stamps.offset, stamps.wall - stamps.offset
    bare = np.isnan(stamps.offset) & ~np.isnan(stamps.wall)
    if not bare.any():
        return early, late
    if zone.name is None:
        first = int(np.argmax(bare))
        raise sheet.fault(
            f"{quoted(cells[first].as_py())} names no time zone{zone.why}. Set timezone (--timezone for read), "
            'for example to "Europe/Berlin" or "UTC".',
            first,
        )
    if zone.iana is None:
        early[bare] = late[bare] = stamps.wall[bare] - parse_offset(zone.name)
        return early, late
    wall = to_stamps(stamps.wall[bare]).tz_localize(None)
    one, other = (
        to_seconds(wall.tz_localize(zone.iana, ambiguous=np.full(len(wall), summer), nonexistent="NaT"))
        for summer in (True, False)
    )
    early[bare], late[bare] = np.minimum(one, other), np.maximum(one, other)
    return early, late


def in_order(early: Floats, late: Floats, group: np.ndarray | None = None) -> tuple[Floats, Flags]:
    """Instants of rows that are oldest first, and which of them are guesses.

    In the repeated hour a stamp is the later one if the clock has shown it, or a later time, before. That holds
    whether the two hours follow each other or are interleaved.
    """
    twice = early < late
    instants, guessed = early.copy(), np.zeros(len(early), bool)
    if twice.any():
        clock = pd.Series(early[twice])
        night = [np.round((early[twice] - early[twice].min()) / (30 * DAY))]
        night += [] if group is None else [group[twice]]
        again = clock <= clock.groupby(night).cummax().groupby(night).shift()
        instants[twice] = np.where(again, late[twice], early[twice])
        guessed[twice] = ~again.groupby(night).transform("any")
    return instants, guessed


def describe(stamps: Stamps, zone: Zone) -> str:
    bare = np.isnan(stamps.offset[~np.isnan(stamps.wall)])
    if not bare.any():
        return "Stamps carry their own offset from UTC."
    return f"Stamps {'are' if bare.all() else 'with no offset are'} in {zone.name}, {zone.why}."


def label(instant: float, zone: str | None) -> str:
    """An instant as an operator would write it."""
    return f"{to_stamps(np.array([instant]), zone or 'UTC')[0]:%Y-%m-%d %H:%M}" + ("" if zone else " UTC")


def duration(seconds: float) -> str:
    size, name = next(
        unit for unit in ((DAY, "d"), (HOUR, "h"), (60, "min"), (1, "s")) if seconds >= unit[0] or unit[0] == 1
    )
    return f"{seconds / size:.4g} {name}"
