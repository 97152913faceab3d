"""A limit as a `SetChargingProfile` request.

Every profile is at stack level 0, which is the only one that all chargers take, and has a fixed id. So each replaces
the one before it, and none has to be cleared.
"""

import math

from ...reports.ocpp.payloads import profile_request
from ..chargers.charger import LiveCharger
from ..chargers.connector import Connector
from ..chargers.limits import Limit
from ..clock import utc_text
from .dialect import Request
from .frames import Payload

_FIRST_PROFILE_ID = 7100
"""Ids count up from this, two for each connector. It is far from those that back ends tend to use."""
_HEAD_START_SECONDS = 60.0
"""A schedule begins this long ago, since one that a charger's clock has not reached would leave it with no limit."""


def set_profile(
    charger: LiveCharger, connector: Connector, limit: Limit, transaction: str | None, now: float
) -> Request:
    """A TxProfile for a transaction, or else a TxDefaultProfile. Each ends at the safe current, which then lasts."""
    periods = [_period(charger, connector, 0, limit.amps)]
    schedule: Payload = {"chargingRateUnit": charger.unit, "chargingSchedulePeriod": periods}
    more: Payload = {}
    if charger.quirks.relative:
        more = {"chargingProfileKind": "Relative"} | ({"validTo": utc_text(limit.until)} if limit.ends else {})
    else:
        start = math.floor(now - _HEAD_START_SECONDS + min(charger.timing.skew_seconds, 0.0))
        schedule["startSchedule"] = utc_text(start)
        if limit.ends:
            periods.append(_period(charger, connector, max(int(limit.until - start), 1), connector.safe_amps))
    profile_id = _FIRST_PROFILE_ID + 2 * connector.number + (transaction is not None)
    payload = profile_request(charger.version, connector.number, profile_id, 0, transaction, schedule, more)
    return Request("SetChargingProfile", payload)


def _period(charger: LiveCharger, connector: Connector, start: int, amps: float) -> Payload:
    if charger.unit == "A":
        return {"startPeriod": start, "limit": amps}
    # Unless it is told otherwise, an AC charger spreads the watts over three phases.
    phases = {"numberPhases": connector.phases} if connector.phases < 3 and not charger.is_dc else {}
    return {"startPeriod": start, "limit": math.floor(round(1000 * amps * connector.kw_per_amp, 3)), **phases}
