"""The faults that a tick shows."""

from ..chargers.charger import LiveCharger
from ..chargers.connector import Connector
from ..chargers.ledger import Ledger
from .standing import Mode
from .tick import Tick

_OFFLINE_SECONDS = 120.0
"""A charger with no vehicle is reported once it has been away for this long. Most dial again sooner."""
_LARGEST_SKEW_SECONDS = 60.0
"""A charger's clock is reported from this far off, which is well before its limits stop being safe."""
_WAKING_SECONDS = 300.0
"""A vehicle that has drawn nothing for this long after a pause has probably fallen asleep."""
_OVERLOAD_SHARE = 1.02
"""Of a limit. Meters do not agree more closely."""
_OVERLOAD_MARGIN = 1.0
"""On top of that, in the limit's own unit: amperes or kW. It keeps a meter's noise from exceeding a limit of 0."""


def warn(ledger: Ledger, tick: Tick) -> None:
    faults, flows, standing = ledger.faults, tick.flows, tick.standing
    if flows.meter_is_silent:
        faults.condition("grid", "silent", "its meter is silent, so all chargers are at their safe current.")
    for point, drawn, limit in zip(flows.points, flows.drawn, flows.highest, strict=True):
        if drawn > _OVERLOAD_SHARE * limit + _OVERLOAD_MARGIN:
            amount = f"{drawn:.1f} A on {point.phase}" if point.phase else f"{drawn:.1f} kW"
            faults.condition(point.name, "overload", f"it carries {amount}, over its limit of {limit:.1f}.")
    for (charger, connector), mode in zip(ledger.connectors, standing.mode.tolist(), strict=True):
        subject = charger.id if len(charger.connectors) == 1 else f"{charger.id}, connector {connector.number}"
        if cause := _fault_of(charger, connector, mode, tick.time):
            faults.condition(subject, f"mode {mode}", cause)
        if connector.error:
            faults.condition(subject, "error", f"it reports the error {connector.error}.")
        if abs(skew_seconds := charger.timing.skew_seconds) > _LARGEST_SKEW_SECONDS:
            cause = f"its clock is off by {skew_seconds / 60:+.0f} minutes, so its limits may end early or late"
            faults.condition(charger.id, "clock", f"{cause}. Set it to UTC.")


def _fault_of(charger: LiveCharger, connector: Connector, mode: int, now: float) -> str | None:
    if charger.offline_since is not None:
        is_worth_it = connector.session or now - charger.offline_since > _OFFLINE_SECONDS
        return "it is not connected, and counts as fixed load. Check its network." if is_worth_it else None
    if mode == Mode.DISOBEYS:
        cause = f"it ignores its limit, and counts as a fixed load of {connector.disobeying_amps:.1f} A"
        return f"{cause}. Try unit, relative or default_profile_only in [[live.quirks]]."
    if mode == Mode.REFUSES:
        return "it refuses its limits, and counts as fixed load. Turn on its smart charging, or try [[live.quirks]]."
    if mode == Mode.SILENT:
        return "it does not answer, or sends no meter values, and counts as fixed load. Check its settings."
    session, held, draw = connector.session, connector.held(), connector.draw(now)
    is_offered = session and session.pauses and held and held.amps and now - connector.accepted_at > _WAKING_SECONDS
    if is_offered and draw and not connector.has_resumed:
        return "its vehicle has not resumed after a pause. Plug it in again, and consider never_pause."
    return None
