"""The body of a `SetChargingProfile` request, in each version's words."""

import datetime as dt
from typing import Any

from .outlets import Outlet, is_dc
from .periods import Periods


def payload(periods: Periods) -> dict[str, Any]:
    outlet = periods.outlet
    settings = outlet.settings
    start = periods.edges[0]
    # The same id replaces a profile, so each connector's default and transaction profiles keep theirs from run to run.
    profile_id = settings.first_profile_id + 2 * outlet.connector + (outlet.transaction is not None)
    schedule = {
        "startSchedule": f"{dt.datetime.fromtimestamp(start, dt.UTC):%Y-%m-%dT%H:%M:%SZ}",
        "duration": int(periods.edges[-1] - start),
        "chargingRateUnit": settings.unit,
        "chargingSchedulePeriod": [
            {"startPeriod": int(edge - start), **_limit(outlet, float(kw))}
            for edge, kw in zip(periods.edges[:-1], periods.kw, strict=True)
        ],
    }
    level = _stack_level(outlet)
    return profile_request(settings.version, outlet.connector, profile_id, level, outlet.transaction, schedule)


def profile_request(
    version: str,
    connector: int,
    profile_id: int,
    stack_level: int,
    transaction: str | None,
    schedule: dict[str, Any],
    more: dict[str, Any] | None = None,
) -> dict[str, Any]:
    """A TxProfile for a transaction, or else a TxDefaultProfile. `more` replaces or adds keys of the profile."""
    profile: dict[str, Any] = {
        "stackLevel": stack_level,
        "chargingProfilePurpose": "TxDefaultProfile" if transaction is None else "TxProfile",
        "chargingProfileKind": "Absolute",
        **(more or {}),
    }
    if transaction is not None:
        profile["transactionId"] = int(transaction) if version == "1.6" else transaction
    if version == "1.6":
        profile = {"chargingProfileId": profile_id, **profile, "chargingSchedule": schedule}
        return {"connectorId": connector, "csChargingProfiles": profile}
    profile = {"id": profile_id, **profile, "chargingSchedule": [{"id": profile_id, **schedule}]}
    return {"evseId": connector, "chargingProfile": profile}


def _stack_level(outlet: Outlet) -> int:
    """OCPP 2.x rejects default profiles at one level on both EVSE 0 and another EVSE (K01.FR.52 and K01.FR.53).

    A charger keeps the profiles of earlier runs, so the two kinds lie apart even where this run has only one of them.
    """
    is_default_of_one_evse = outlet.settings.version != "1.6" and outlet.connector > 0 and outlet.transaction is None
    return outlet.settings.stack_level + is_default_of_one_evse


def _states_phases(outlet: Outlet) -> bool:
    """An AC charger assumes three phases unless it is told. A DC charger may reject a limit that names any."""
    return outlet.settings.unit == "A" or not is_dc(outlet.settings, outlet.fleet)


def _limit(outlet: Outlet, kw: float) -> dict[str, Any]:
    tenths = round(10 * kw / outlet.unit_kw)
    value = tenths / 10 if tenths % 10 else tenths // 10
    phases = {"numberPhases": outlet.settings.phases} if _states_phases(outlet) else {}
    if value < 0:
        return {"operationMode": "CentralSetpoint", "setpoint": value, "dischargeLimit": value, **phases}
    return {"limit": value, **phases}
