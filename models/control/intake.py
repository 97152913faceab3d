"""Notices vehicles that draw less than they are offered: full, asleep, on a timer, or on fewer phases than was thought.

A reading of its power is held against its offer at once. Without one, a vehicle is watched through windows. A window
closes once enough was offered to judge by, and the energy that the vehicle gained in it is then held against the offer.
"""

from __future__ import annotations

from ..core.schema.base import Table
from ..core.tolerances import SOLVER_NOISE
from .guard.commands import STARTING_KW

_WINDOW_HOURS = 0.25
"""A window holds offers for at least this long, since chargers may report energy as seldom as this."""
_WINDOW_KWH = 1.5
"""A window holds at least this much offered energy, since some chargers report whole kWh only."""
_STOPPED_SHARE = 0.05
"""Of the offer. A vehicle that draws less has stopped. A higher share would take a slow vehicle for a stopped one."""
_SLOW_SHARE = 0.7
"""Of the offer. A vehicle that draws less is capped. A higher share would also cap one that is only ramping up."""
_NEARLY_ALL = 0.9
"""Of an offer, a cap or a window: what counts as all of it. A cap is lifted once a vehicle draws this share."""
_HEADROOM = 1.2
"""A slow vehicle is offered this multiple of what it took, so that it can show when it would take more."""


class Intake(Table):
    """What control remembers of one vehicle from run to run."""

    fleet: str
    session: str
    remaining_kwh: float | None
    """As read when the window opened; where no energy is promised, minus what it had gained. None with no reading."""
    offered_kwh: float = 0.0
    offered_hours: float = 0.0
    most_kw: float | None = None
    """The most that it is counted on to draw: 0 if it has stopped, and None if it takes what it is offered."""
    is_on: bool = False
    """Whether its last set-point was enough to charge on."""
    pauses: int = 0

    def after(self, offered_kw: float, hours: float, efficiency: float) -> Intake:
        """With a further offer, which no reading has answered yet."""
        is_on = offered_kw >= STARTING_KW - SOLVER_NOISE
        changes: dict[str, float] = {"is_on": is_on, "pauses": self.pauses + (self.is_on and not is_on)}
        if self.remaining_kwh is not None and offered_kw <= 0:
            # Energy that it fed in says nothing of what it would draw.
            changes["remaining_kwh"] = self.remaining_kwh - offered_kw * hours / efficiency
        elif self.remaining_kwh is not None:
            changes |= {
                "offered_kwh": self.offered_kwh + offered_kw * hours,
                "offered_hours": self.offered_hours + hours,
            }
        return self.model_copy(update=changes)

    def new_window(self, remaining_kwh: float | None, most_kw: float | None = None) -> Intake:
        window = {"remaining_kwh": remaining_kwh, "offered_kwh": 0.0, "offered_hours": 0.0, "most_kw": most_kw}
        return self.model_copy(update=window)

    def most_by_power_kw(self, power_kw: float, offered_kw: float) -> float | None:
        """What it can be counted on for, if it draws `power_kw` under this offer."""
        if offered_kw < STARTING_KW - SOLVER_NOISE:
            return None if power_kw > max(self.most_kw or 0.0, STARTING_KW / 2) else self.most_kw
        if power_kw >= (_SLOW_SHARE if not self.most_kw else _NEARLY_ALL) * offered_kw:
            return self.most_kw if self.most_kw and offered_kw < _NEARLY_ALL * self.most_kw else None
        return 0.0 if power_kw < _STOPPED_SHARE * offered_kw else _HEADROOM * power_kw

    def judged(self, remaining_kwh: float, efficiency: float) -> Intake:
        """With a new reading of the energy that it still needs."""
        new_window = self.new_window(remaining_kwh)
        if self.remaining_kwh is None:
            return new_window
        drawn_kwh = (self.remaining_kwh - remaining_kwh) / efficiency
        asks_anew = drawn_kwh < -_WINDOW_KWH
        has_woken = self.most_kw == 0 and drawn_kwh > _STOPPED_SHARE * max(self.offered_kwh, _WINDOW_KWH)
        if asks_anew or has_woken:
            return new_window
        if self.offered_hours < _WINDOW_HOURS * _NEARLY_ALL or self.offered_kwh < _WINDOW_KWH:
            return self
        drawn_share = drawn_kwh / self.offered_kwh
        if drawn_share >= (_SLOW_SHARE if self.most_kw is None else _NEARLY_ALL):
            offered_kw = self.offered_kwh / self.offered_hours
            cap_was_tested = self.most_kw is None or offered_kw >= _NEARLY_ALL * self.most_kw
            return new_window if cap_was_tested else self.new_window(remaining_kwh, self.most_kw)
        most_kw = 0.0 if drawn_share < _STOPPED_SHARE else _HEADROOM * drawn_kwh / self.offered_hours
        return self.new_window(remaining_kwh, most_kw)
