"""Tries a reader on a file before the site's time zone is known, and says what the file leaves open."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from ...models.core.errors import BadInput
from ...models.core.schema.sources import FileSeries, FileSessions, Kind
from ..readers import Reading, read_series, read_sessions

_ZONES = (
    "UTC",
    "Europe/Berlin",
    "America/New_York",
    "Europe/London",
    "Europe/Helsinki",
    "Australia/Sydney",
    "Pacific/Auckland",
)
"""One for each common rule of clock changes. They only get a reader through a file, and none enters the site file."""
_ASKS_FOR_KEY = re.compile(r"\b[Ss]et (columns?|unit|energy_unit|day_first|decimal|stamp|cumulative|sheet)\b")
"""A reader's refusal names the key that settles it. These are the ones that leave no doubt about what the file is."""


@dataclass(frozen=True)
class TrialReading:
    reading: Reading | None
    refusal: str = ""

    @property
    def open_key(self) -> str | None:
        return asked[1] if (asked := _ASKS_FOR_KEY.search(self.refusal)) else None

    @property
    def unit(self) -> str | None:
        """A series' unit as its note has it, such as "EUR per MWh". None unless the file or its format states it."""
        notes = self.reading.notes if self.reading else ()
        stated = (re.fullmatch(r"Values: .*, in (.+?), as .*", note) for note in notes)
        return next((found[1] for found in stated if found), None)


def try_series(source: FileSeries, kind: Kind) -> TrialReading:
    return _in_any_zone(lambda zone: read_series(source, kind, zone))


def try_sessions(source: FileSessions) -> TrialReading:
    return _in_any_zone(lambda zone: read_sessions(source, zone))


def _in_any_zone(read: Callable[[str], Reading]) -> TrialReading:
    refused = []
    for zone in _ZONES:
        try:
            return TrialReading(read(zone))
        except BadInput as error:
            # The lines below the cause show the file's first rows.
            refused.append(TrialReading(None, error.faults[0].splitlines()[0]))
            # A clock change in the wrong zone can look like a doubt about the stamps.
            if refused[-1].open_key not in (None, "stamp"):
                return refused[-1]
    return refused[0]
