"""OCPP 2.0.1. Its EVSEs are the link's connectors."""

from collections.abc import Mapping

from ocpp.v201.enums import Action

from ..chargers.events import Booted, Event, Identified, Metered, NeedsStated, Started, StateChanged, Stopped
from . import fields
from .dialect import HEARTBEAT_SECONDS, SETTINGS, Request, Setting
from .frames import Call, Malformed, Payload
from .meters import meter_values

_ACCEPTED = {"idTokenInfo": {"status": "Accepted"}}
_ONLY_ACKNOWLEDGED = frozenset(
    {
        Action.status_notification,
        Action.meter_values,
        Action.notify_event,
        Action.notify_report,
        Action.notify_charging_limit,
        Action.cleared_charging_limit,
        Action.report_charging_profiles,
        Action.firmware_status_notification,
        Action.log_status_notification,
        Action.reservation_status_update,
        Action.security_event_notification,
    }
)


class Ocpp201:
    version = "2.0.1"
    format_error = "FormatViolation"

    def events(self, call: Call) -> list[Event]:
        payload = call.payload
        match call.action:
            case Action.boot_notification:
                station = fields.table(payload.get("chargingStation"))
                return [Booted(" ".join(fields.text(station.get(key)) for key in ("vendorName", "model")).strip())]
            case Action.status_notification:
                state, stamp = fields.text(payload.get("connectorStatus")), fields.instant(payload.get("timestamp"))
                return [StateChanged(_evse(call), state, stamp)]
            case Action.meter_values:
                return [Metered(_evse(call), None, meter_values(payload.get("meterValue")))]
            case Action.transaction_event:
                return _transaction_events(call)
            case Action.notify_ev_charging_needs:
                needs = fields.table(payload.get("chargingNeeds"))
                parameters = fields.table(needs.get("acChargingParameters") or needs.get("dcChargingParameters"))
                wanted_wh = fields.number(parameters.get("energyAmount"))
                energy_kwh = wanted_wh / 1000 if wanted_wh is not None and wanted_wh > 0 else None
                return [NeedsStated(_evse(call), fields.instant(needs.get("departureTime")), energy_kwh)]
        return []

    def answer(self, call: Call, time: str, session_number: int | None) -> Payload | None:
        match call.action:
            case Action.boot_notification:
                return {"status": "Accepted", "currentTime": time, "interval": HEARTBEAT_SECONDS}
            case Action.heartbeat:
                return {"currentTime": time}
            case Action.authorize:
                return _ACCEPTED
            case Action.transaction_event:
                return _ACCEPTED if "idToken" in call.payload else {}
            case Action.notify_ev_charging_needs | Action.notify_ev_charging_schedule:
                return {"status": "Accepted"}
            case Action.data_transfer:
                return {"status": "UnknownVendorId"}
        return {} if call.action in _ONLY_ACKNOWLEDGED else None

    def read_settings(self) -> Request:
        return Request(Action.get_variables, {"getVariableData": [_named(setting) for setting in SETTINGS]})

    def settings_in(self, reply: Payload) -> Mapping[Setting, str]:
        values = {
            fields.text(fields.table(entry.get("variable")).get("name")).lower(): entry.get("attributeValue")
            for entry in fields.tables(reply.get("getVariableResult"))
        }
        return {one: value for one in SETTINGS if isinstance(value := values.get(one.variable.lower()), str)}

    def change_setting(self, setting: Setting, value: str) -> Request:
        return Request(Action.set_variables, {"setVariableData": [{**_named(setting), "attributeValue": value}]})

    def trigger(self, message: str, connector: int) -> Request:
        evse = {"id": connector, **({"connectorId": 1} if message == Action.status_notification else {})}
        return Request(Action.trigger_message, {"requestedMessage": message, "evse": evse})

    def clear_default_profiles(self, stack_level: int) -> Request:
        criteria = {"chargingProfilePurpose": "TxDefaultProfile", "stackLevel": stack_level}
        return Request(Action.clear_charging_profile, {"chargingProfileCriteria": criteria})

    def purpose_in(self, call: Call) -> str:
        described = fields.table(call.payload.get("chargingProfile") or call.payload.get("chargingProfileCriteria"))
        return fields.text(described.get("chargingProfilePurpose"))


def _transaction_events(call: Call) -> list[Event]:
    payload, information = call.payload, fields.table(call.payload.get("transactionInfo"))
    if not (transaction := fields.text(information.get("transactionId"))):
        raise Malformed("it has no transactionId", call.id)
    # Only the first event that knows the EVSE has to name it.
    evse = fields.whole(fields.table(payload.get("evse")).get("id"))
    stamp, values = fields.instant(payload.get("timestamp")), meter_values(payload.get("meterValue"))
    registers_wh = [value.register_wh for value in values if value.register_wh is not None]
    # Any event may be the first that the link sees of its transaction.
    start_wh = registers_wh[0] if registers_wh and payload.get("eventType") == "Started" else None
    began = min((known for known in (stamp, *(value.stamp for value in values)) if known is not None), default=None)
    events: list[Event] = [Started(evse, transaction, began, start_wh, transaction)]
    if card := fields.text(fields.table(payload.get("idToken")).get("idToken")):
        events.append(Identified(transaction, card))
    has_ended = payload.get("eventType") == "Ended"
    if not has_ended and (state := fields.text(information.get("chargingState"))):
        events.append(StateChanged(evse, state, stamp, transaction=transaction))
    events.append(Metered(evse, transaction, values, was_offline=has_ended or payload.get("offline") is True))
    if has_ended:
        events.append(Stopped(transaction, stamp, registers_wh[-1] if registers_wh else None))
    return events


def _evse(call: Call) -> int:
    if (evse := fields.whole(call.payload.get("evseId"))) is None:
        raise Malformed("it has no evseId", call.id)
    return evse


def _named(setting: Setting) -> Payload:
    return {"component": {"name": setting.component}, "variable": {"name": setting.variable}}
