"""What vehicles got on a settled day, against what their drivers asked for."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator, Sequence

from pydantic import BaseModel, ConfigDict

from .timeline import local_label
from .words import counted

_MOST_NAMED = 10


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
    def of(cls, every: Sequence[Delivery]) -> Deliveries | None:
        if not every:
            return None
        return cls(
            sessions=len(every),
            requested_kwh=sum(one.requested_kwh for one in every),
            delivered_kwh=sum(one.delivered_kwh for one in every),
            shortfall_kwh=sum(one.shortfall_kwh for one in every),
            short=sorted((one for one in every if one.shortfall_kwh), key=lambda one: -one.shortfall_kwh),
        )

    def warnings(self, timezone: str, *, with_site: bool) -> Iterator[str]:
        for one in self.short[:_MOST_NAMED]:
            who = f"{one.site}, {one.fleet}" if with_site else one.fleet
            when = local_label(one.departure.timestamp(), timezone) + ", earlier than announced," * one.left_early
            yield (
                f"{who}: {one.session} left at {when} with {round(one.delivered_kwh, 1):g} of the "
                f"{round(one.requested_kwh, 1):g} kWh requested."
            )
        if rest := self.short[_MOST_NAMED:]:
            kwh = round(sum(one.shortfall_kwh for one in rest), 1)
            yield f"{counted(len(rest), 'more session')} fell short, by {kwh:g} kWh in all; settlement.json names them."
