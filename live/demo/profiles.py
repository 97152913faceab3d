"""The charging profiles that a simulated charger holds, and the limit that follows from them.

The rules are those of OCPP 1.6, section 3.13. Recurring profiles are not simulated.
"""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

Payload = dict[str, Any]
SESSION, DEFAULT = "TxProfile", "TxDefaultProfile"
_MAXIMA = ("ChargePointMaxProfile", "ChargingStationMaxProfile")


@dataclass(frozen=True)
class ReceivedProfile:
    id: int
    purpose: str
    stack_level: int
    connector: int
    """0 for the whole charger."""
    start: float | None
    """None for a Relative profile, which counts from the session's start."""
    duration: float
    valid_from: float
    valid_to: float
    periods: tuple[tuple[float, float], ...]
    """Each one's start in seconds, and its limit in amperes."""

    @classmethod
    def of(cls, id: int, connector: int, profile: Payload, schedule: Payload, volts: float) -> ReceivedProfile:
        def amps(period: Payload) -> float:
            per_amp = volts * period.get("numberPhases", 3) if schedule["chargingRateUnit"] == "W" else 1.0
            return float(period["limit"] / per_amp)

        return cls(
            id,
            profile["chargingProfilePurpose"],
            profile["stackLevel"],
            connector,
            None if profile["chargingProfileKind"] == "Relative" else _seconds(schedule, "startSchedule", math.inf),
            schedule.get("duration", math.inf),
            _seconds(profile, "validFrom", -math.inf),
            _seconds(profile, "validTo", math.inf),
            tuple((period["startPeriod"], amps(period)) for period in schedule["chargingSchedulePeriod"]),
        )

    def replaces(self, other: ReceivedProfile) -> bool:
        place, others = ((one.purpose, one.stack_level, one.connector) for one in (self, other))
        return self.id == other.id or place == others

    def amps(self, now: float, session_start: float) -> float | None:
        """None while it is not in force."""
        elapsed = now - (session_start if self.start is None else self.start)
        if not (self.valid_from <= now < self.valid_to and 0 <= elapsed < self.duration):
            return None
        return next((amps for start, amps in reversed(self.periods) if start <= elapsed), None)


def limit_amps(profiles: Iterable[ReceivedProfile], now: float, session_start: float) -> float:
    """A session's own profile outranks the default, and the charger's maximum caps both. With none it is infinite."""
    in_force = {}
    for profile in sorted(profiles, key=lambda profile: (profile.connector, profile.stack_level)):
        if (amps := profile.amps(now, session_start)) is not None:
            in_force[profile.purpose] = amps
    own = in_force.get(SESSION, in_force.get(DEFAULT, math.inf))
    return min(own, *(in_force.get(purpose, math.inf) for purpose in _MAXIMA))


def _seconds(payload: Payload, key: str, if_absent: float) -> float:
    return dt.datetime.fromisoformat(payload[key]).timestamp() if key in payload else if_absent
