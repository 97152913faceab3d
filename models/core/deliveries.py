"""What vehicles got on a settled day, against what their drivers asked for."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator, Sequence

from pydantic import BaseModel, ConfigDict

from .timeline import local_label
from .words import counted

_MOST_NAMED = 10
"""Sessions that get a warning each. The rest share one, so that a bad day does not bury other warnings."""


class Delivery(BaseModel):
    """One stay whose request is known."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    site: str
    fleet: str
    session: str
    arrival: dt.datetime
    departure: dt.datetime
    requested_kwh: float
    delivered_kwh: float
    shortfall_kwh: float
    """Zero if it is too small to tell from a meter's error."""
    left_early: bool
    """Whether it is known to have left well before the stated or booked time."""


class Deliveries(BaseModel):
    """A day's stays whose request is known."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    sessions: int
    requested_kwh: float
    delivered_kwh: float
    shortfall_kwh: float
    short: list[Delivery]
    """The largest shortfall first."""

    @classmethod
    def of(cls, stays: Sequence[Delivery]) -> Deliveries | None:
        if not stays:
            return None
        return cls(
            sessions=len(stays),
            requested_kwh=sum(stay.requested_kwh for stay in stays),
            delivered_kwh=sum(stay.delivered_kwh for stay in stays),
            shortfall_kwh=sum(stay.shortfall_kwh for stay in stays),
            short=sorted((stay for stay in stays if stay.shortfall_kwh), key=lambda stay: -stay.shortfall_kwh),
        )

    def warnings(self, timezone: str, *, with_site: bool) -> Iterator[str]:
        for stay in self.short[:_MOST_NAMED]:
            who = f"{stay.site}, {stay.fleet}" if with_site else stay.fleet
            when = local_label(stay.departure.timestamp(), timezone) + ", earlier than announced," * stay.left_early
            yield (
                f"{who}: {stay.session} left at {when} with {round(stay.delivered_kwh, 1):g} of the "
                f"{round(stay.requested_kwh, 1):g} kWh requested."
            )
        if unnamed := self.short[_MOST_NAMED:]:
            kwh = round(sum(stay.shortfall_kwh for stay in unnamed), 1)
            sessions = counted(len(unnamed), "more session")
            yield f"{sessions} fell short, by {kwh:g} kWh in all; settlement.json names them."
