"""The limits that a charger holds, and when each gives way to its safe current.

If the link dies, limits above the safe current must all end before any below it does, or a fuse would carry both.
So a high limit is sent for one *hold* and a low one for two, and each is renewed when two thirds of a hold have passed.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

_CLOCK_MARGIN = 1 / 6
"""Of a hold: how far the chargers' clocks may differ. By default that is 150 s."""
_RENEWAL = 1 / 3
"""Of a hold: what is left of it when a limit is renewed."""


class Limit(NamedTuple):
    amps: float
    until: float = math.inf
    """From then on, the charger gives its safe current."""

    @property
    def ends(self) -> bool:
        return self.until < math.inf


@dataclass(eq=False)
class ProfileSlot:
    """A place for one limit in a charger: a connector's TxDefaultProfile, or its session's TxProfile."""

    held: Limit | None = None
    """The last that was accepted."""
    unanswered: list[Limit] = field(default_factory=list)
    """Those that were sent since, any of which it may hold instead. Only the latest of each current is kept."""
    is_stale: bool = True
    """Whether it is to be sent again, changed or not."""

    @property
    def possible(self) -> list[Limit]:
        return [self.held, *self.unanswered] if self.held else self.unanswered

    def sending(self, limit: Limit) -> None:
        self.unanswered = [*(earlier for earlier in self.unanswered if earlier.amps != limit.amps), limit]


@dataclass(frozen=True)
class Holding:
    """The rules for one connector."""

    safe_amps: float
    hold_seconds: float

    def limit(self, amps: float, now: float, longest_seconds: float = math.inf) -> Limit:
        """`longest_seconds` shortens a limit above the safe current."""
        if amps == self.safe_amps:
            return Limit(amps)
        return Limit(
            amps, now + (min(self.hold_seconds, longest_seconds) if amps > self.safe_amps else 2 * self.hold_seconds)
        )

    def amps_now(self, limit: Limit, now: float) -> float:
        return limit.amps if now < limit.until else self.safe_amps

    def most_amps(self, limit: Limit, now: float) -> float:
        """The most that it allows, for as long as a high limit would last that is sent to another charger now."""
        margin = _CLOCK_MARGIN * self.hold_seconds
        if limit.amps > self.safe_amps:
            return limit.amps if now < limit.until + margin else self.safe_amps
        return limit.amps if limit.until >= now + self.hold_seconds + margin else self.safe_amps

    def needs_renewal(self, limit: Limit, now: float, longest_seconds: float = math.inf) -> bool:
        left_seconds = limit.until - now
        if limit.amps <= self.safe_amps:
            return left_seconds < (1 + _RENEWAL) * self.hold_seconds
        return left_seconds > longest_seconds or left_seconds < _RENEWAL * min(self.hold_seconds, longest_seconds)
