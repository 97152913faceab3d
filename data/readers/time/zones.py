"""From wall-clock time to instants, through both clock changes."""

import datetime as dt
import re
from dataclasses import dataclass
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ....models.core.arrays import Flags, Floats
from ....models.core.timeline import DAY, to_seconds, to_stamps
from ..tables.dates import parse_offset
from ..tables.declared import declarations, title_lines
from ..tables.sheet import Sheet, TextColumn, matching
from ..tables.words import quoted, words
from .stamps import Stamps

_ZONES_BY_WINTER_NAME = {
    "cet": "Europe/Brussels",
    "mez": "Europe/Berlin",
    "eet": "Europe/Athens",
    "wet": "Europe/Lisbon",
}
_ZONE_KEY = re.compile(r"(time ?zone|tz|time reference|time standard|zeitzone|tijdzone|fuseau horaire)( id| name)?")
_ZONE_PHRASE = re.compile(
    r"(?i)\b(?:times?|time ?stamps?|zeiten|zeitstempel)(?: are| is| sind)?(?: given)? in (\S+?)\.?$"
)
_BETWEEN_AUTUMNS_SECONDS = 30 * DAY
"""Repeated hours are grouped by this, which is far more than a night and far less than a year."""


@dataclass(frozen=True)
class Zone:
    """The time zone of stamps that carry no offset from UTC."""

    name: str | None
    """An IANA name or a fixed offset such as UTC+05:30. None if nothing says."""
    evidence: str = ""
    """Words for a message on what names the zone."""
    is_assumed: bool = False
    """Whether it is the site's, for lack of any other."""

    @property
    def iana(self) -> str | None:
        return None if self.name is None or self.name[:4] in ("UTC+", "UTC-") else self.name


def fixed_zone(seconds: float) -> str:
    """The name, such as UTC+05:30, of a zone that is always so many seconds ahead of UTC."""
    minutes = round(abs(seconds) / 60)
    return f"UTC{'+' if seconds > 0 else '-'}{minutes // 60:02}:{minutes % 60:02}" if minutes else "UTC"


def standard_offset_seconds(zone: str) -> float:
    """How far a zone is ahead of UTC outside its summer time, which January or July is."""
    offsets = (dt.datetime(2024, month, 15, tzinfo=ZoneInfo(zone)).utcoffset() for month in (1, 7))
    return min(offset or dt.timedelta() for offset in offsets).total_seconds()


def declared_zone(sheet: Sheet) -> str | None:
    """The one zone that the title names beyond doubt. "(UTC+01:00) Amsterdam" and "GMT" may have summer time."""
    texts = [value for name, value in declarations(sheet) if _ZONE_KEY.fullmatch(name)]
    texts += [found[1] for line in title_lines(sheet) if (found := _ZONE_PHRASE.search(line))]
    zones = set()
    for text in texts:
        if re.fullmatch(r"(?i)(utc?|(coordinated )?universal time)( \(utc?\))?", text):
            zones.add("UTC")
        elif re.fullmatch(r"(?i)(utc|gmt) ?[-+]\d\d?(:?\d\d)?", text) and not np.isnan(parse_offset(text)):
            zones.add(fixed_zone(parse_offset(text)))
        elif "/" in text and text in available_timezones():
            zones.add(text)
    return zones.pop() if len(zones) == 1 else None


def zone_of(sheet: Sheet, heading: str, stated: str | None, site: str | None) -> Zone:
    """The zone of stamps with no offset: the one that the file names, else the key's, the publisher's or the site's."""
    parts, usual = set(words(heading)), sheet.format.usual_zone
    named = None
    if offset := re.search(r"(?i)(?:utc|gmt) ?[-+]\d\d?(:?\d\d)?", heading):
        seconds = parse_offset(offset[0])
        named = None if np.isnan(seconds) else fixed_zone(seconds)
    elif parts & {"utc", "gmt"} or heading.lower().endswith("utc"):
        named = "UTC"
    elif place := re.search(r"[A-Z][a-z]+/[A-Z][\w/-]+", heading):
        named = place[0] if place[0] in available_timezones() else None
    elif winter := next((name for name in _ZONES_BY_WINTER_NAME if name in parts), None):
        # CET alone is said both of the civil time and of one without summer time.
        named, usual = (
            (_ZONES_BY_WINTER_NAME[winter], usual)
            if parts & {"cest", "mesz", "eest", "west"}
            else (None, _ZONES_BY_WINTER_NAME[winter])
        )
    column = sheet.find("timezone", "time zone", "tz")
    labels = sheet.labels(column) if column else []
    in_column = labels[0] if len(labels) == 1 and "/" in labels[0] and labels[0] in available_timezones() else None
    # A title's zone other than UTC may be that of the meter's place, so the key overrides it.
    in_title = Zone(declared_zone(sheet), "as the title says")
    # Local standard time is the place's winter time all year.
    place_zone = stated or site
    is_standard = "lst" in parts or {"standard", "time"} <= parts
    standard = fixed_zone(standard_offset_seconds(place_zone)) if is_standard and place_zone else None
    choices = (
        Zone(sheet.format.zone, "as the file says"),
        Zone(named, "as the heading says"),
        Zone(in_column, f"as {column!r} says"),
        in_title if in_title.name == "UTC" else Zone(None),
        Zone(standard, f"the standard time of {place_zone}, as the heading says"),
        Zone(stated, "as timezone says"),
        in_title,
        Zone(usual, "as the publisher writes them"),
    )
    if known := next((zone for zone in choices if zone.name), None):
        return known
    # Other prose about zones is not acted on, but it is reason enough not to assume the site's zone.
    for line in title_lines(sheet):
        is_date = re.search(r"\d[-/.]\d+[-/.]\d", line)
        if (
            re.search(r"(?i)\b(utc|gmt|time_? ?zone|zeitzone|(universal|solar|standard) time)\b", line)
            and not is_date
            and str(site) not in line
        ):
            return Zone(None, f", and the title says {quoted(line)}")
    return Zone(site, "assumed, since the file names no zone; set timezone if it is another" if site else "", True)


def with_zone_labels(sheet: Sheet, cells: TextColumn, *names: str) -> TextColumn:
    """Stamps followed by the label, such as PDT or +02:00, that a column of one of these names gives each row."""
    heading = sheet.find(*names, "timezone", "time zone", "tz", "utc offset")
    if heading is None or any("/" in label for label in sheet.labels(heading)):
        return cells
    bare = matching(cells, r"(?i)[ T]\d\d?:\d\d(:\d\d([.,]\d+)?)?( ?[ap]m)?$")
    label = pc.replace_substring_regex(sheet.cells[heading], r"^(\d)", r"+\1")
    return pc.if_else(bare, pc.utf8_rtrim_whitespace(pc.binary_join_element_wise(cells, label, " ")), cells)


def earlier_and_later(sheet: Sheet, cells: pa.Array, stamps: Stamps, zone: Zone) -> tuple[Floats, Floats]:
    """The earlier and the later instant that each stamp may mean.

    They differ in the hour that autumn repeats, and are NaN in the hour that spring skips.
    """
    early, late = stamps.wall - stamps.offset, stamps.wall - stamps.offset
    bare = np.isnan(stamps.offset) & ~np.isnan(stamps.wall)
    if not bare.any():
        return early, late
    if zone.name is None:
        first = int(np.argmax(bare))
        raise sheet.fault(
            f"{quoted(cells[first].as_py())} names no time zone{zone.evidence}. Set timezone (--timezone for read), "
            'for example to "Europe/Berlin" or "UTC".',
            first,
        )
    if zone.iana is None:
        early[bare] = late[bare] = stamps.wall[bare] - parse_offset(zone.name)
        return early, late
    wall = to_stamps(stamps.wall[bare]).tz_localize(None)
    as_summer, as_winter = (
        to_seconds(wall.tz_localize(zone.iana, ambiguous=np.full(len(wall), summer), nonexistent="NaT"))
        for summer in (True, False)
    )
    early[bare], late[bare] = np.minimum(as_summer, as_winter), np.maximum(as_summer, as_winter)
    return early, late


def resolve_repeated_hour(early: Floats, late: Floats, group: np.ndarray | None = None) -> tuple[Floats, Flags]:
    """Instants of rows that are oldest first, and which of them are guesses.

    In the repeated hour a stamp is the later one if the clock has shown it, or a later time, before. That holds
    whether the two hours follow each other or are interleaved.
    """
    ambiguous = early < late
    instants, guessed = early.copy(), np.zeros(len(early), bool)
    if ambiguous.any():
        clock = pd.Series(early[ambiguous])
        night = [np.round((early[ambiguous] - early[ambiguous].min()) / _BETWEEN_AUTUMNS_SECONDS)]
        night += [] if group is None else [group[ambiguous]]
        second_pass = clock <= clock.groupby(night).cummax().groupby(night).shift()
        instants[ambiguous] = np.where(second_pass, late[ambiguous], early[ambiguous])
        guessed[ambiguous] = ~second_pass.groupby(night).transform("any")
    return instants, guessed


def zone_note(stamps: Stamps, zone: Zone) -> str:
    """The note that says in which zone the stamps were read."""
    bare = np.isnan(stamps.offset[~np.isnan(stamps.wall)])
    if not bare.any():
        return "Stamps carry their own offset from UTC."
    return f"Stamps {'are' if bare.all() else 'with no offset are'} in {zone.name}, {zone.evidence}."
