"""Notices vehicles that draw less than they are offered: full, asleep, on a timer, or on fewer phases than was thought.

Each vehicle is watched through windows. A window closes once enough was offered to judge by, and the energy that the
vehicle gained in it is then held against the offer.
"""

from __future__ import annotations

from ..core.schema.base import Table

_WINDOW_HOURS = 0.25
"""Of offered power. Chargers may report energy as seldom as this."""
_WINDOW_KWH = 1.5
"""Offered. Some report whole kWh only."""
_NOTHING, _LITTLE, _ALL = 0.05, 0.7, 0.9
"""Shares of the offer. Below the second, a vehicle is capped; a cap is lifted above the third."""
_HEADROOM = 1.2
"""A slow vehicle is offered this multiple of what it took, so that it can show when it would take more."""


class Intake(Table):
    """What control remembers of one vehicle from run to run."""

    fleet: str
    session: str
    remaining_kwh: float | None
    """When the window opened. None if nothing has ever said what it needs, so that it only gets what is spare."""
    offered_kwh: float = 0.0
    offered_hours: float = 0.0
    most_kw: float | None = None
    """The most that it is counted on to draw: 0 if it has stopped, and None if it takes what it is offered."""

    def after(self, offered_kw: float, hours: float, efficiency: float) -> Intake:
        """With a further offer, which no reading has answered yet."""
        if self.remaining_kwh is None:
            return self
        if offered_kw <= 0:
            # Energy that it fed in says nothing of what it would draw.
            return self.model_copy(update={"remaining_kwh": self.remaining_kwh - offered_kw * hours / efficiency})
        totals = {"offered_kwh": self.offered_kwh + offered_kw * hours, "offered_hours": self.offered_hours + hours}
        return self.model_copy(update=totals)

    def judged(self, remaining_kwh: float, efficiency: float) -> Intake:
        """With a new reading of the energy that it still needs."""
        fresh = Intake(fleet=self.fleet, session=self.session, remaining_kwh=remaining_kwh)
        if self.remaining_kwh is None:
            return fresh
        drawn_kwh = (self.remaining_kwh - remaining_kwh) / efficiency
        asks_anew = drawn_kwh < -_WINDOW_KWH
        has_woken = self.most_kw == 0 and drawn_kwh > _NOTHING * max(self.offered_kwh, _WINDOW_KWH)
        if remaining_kwh <= 0 or asks_anew or has_woken:
            return fresh
        if self.offered_hours < _WINDOW_HOURS * _ALL or self.offered_kwh < _WINDOW_KWH:
            return self
        share = drawn_kwh / self.offered_kwh
        if share >= (_LITTLE if self.most_kw is None else _ALL):
            offered_kw = self.offered_kwh / self.offered_hours
            was_tried = self.most_kw is None or offered_kw >= _ALL * self.most_kw
            return fresh if was_tried else fresh.model_copy(update={"most_kw": self.most_kw})
        most_kw = 0.0 if share < _NOTHING else _HEADROOM * drawn_kwh / self.offered_hours
        return fresh.model_copy(update={"most_kw": most_kw})
