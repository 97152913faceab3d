"""OCPP 1.6."""

from collections.abc import Mapping

from ocpp.v16.enums import Action

from ..chargers.events import Booted, Event, Identified, Metered, Started, StateChanged, Stopped
from . import fields
from .dialect import HEARTBEAT_SECONDS, SETTINGS, Request, Setting
from .frames import Call, Malformed, Payload
from .meters import meter_values

_ACCEPTED = {"idTagInfo": {"status": "Accepted"}}
_ONLY_ACKNOWLEDGED = frozenset(
    {
        Action.status_notification,
        Action.meter_values,
        Action.diagnostics_status_notification,
        Action.firmware_status_notification,
        Action.signed_firmware_status_notification,
        Action.log_status_notification,
        Action.security_event_notification,
    }
)


class Ocpp16:
    version = "1.6"
    format_error = "FormationViolation"

    def events(self, call: Call) -> list[Event]:
        payload = call.payload
        stamp = fields.instant(payload.get("timestamp"))
        match call.action:
            case Action.boot_notification:
                names = (fields.text(payload.get(key)) for key in ("chargePointVendor", "chargePointModel"))
                return [Booted(" ".join(names).strip())]
            case Action.status_notification:
                error = fields.text(payload.get("errorCode")).removeprefix("NoError")
                return [StateChanged(_connector(call), fields.text(payload.get("status")), stamp, error)]
            case Action.start_transaction:
                connector, register_wh = _connector(call), fields.number(payload.get("meterStart"))
                key = f"{connector} {fields.text(payload.get('timestamp'))} {register_wh}"
                return [
                    Started(connector, key, stamp, register_wh),
                    Identified(None, fields.text(payload.get("idTag"))),
                ]
            case Action.meter_values:
                return [Metered(_connector(call), transaction_in(payload), meter_values(payload.get("meterValue")))]
            case Action.stop_transaction:
                return [Stopped(transaction_in(payload), stamp, fields.number(payload.get("meterStop")))]
        return []

    def answer(self, call: Call, time: str, session_number: int | None) -> Payload | None:
        match call.action:
            case Action.boot_notification:
                return {"status": "Accepted", "currentTime": time, "interval": HEARTBEAT_SECONDS}
            case Action.heartbeat:
                return {"currentTime": time}
            case Action.start_transaction:
                return {"transactionId": session_number or 0, **_ACCEPTED}
            case Action.authorize | Action.stop_transaction:
                return _ACCEPTED
            case Action.data_transfer:
                return {"status": "UnknownVendorId"}
        return {} if call.action in _ONLY_ACKNOWLEDGED else None

    def read_settings(self) -> Request:
        return Request(Action.get_configuration, {"key": [setting.key for setting in SETTINGS]})

    def settings_in(self, reply: Payload) -> Mapping[Setting, str]:
        entries = fields.tables(reply.get("configurationKey"))
        values = {fields.text(entry.get("key")).lower(): entry.get("value") for entry in entries}
        return {setting: value for setting in SETTINGS if isinstance(value := values.get(setting.key.lower()), str)}

    def change_setting(self, setting: Setting, value: str) -> Request:
        return Request(Action.change_configuration, {"key": setting.key, "value": value})

    def trigger(self, message: str, connector: int) -> Request:
        return Request(Action.trigger_message, {"requestedMessage": message, "connectorId": connector})

    def clear_default_profiles(self, stack_level: int) -> Request:
        criteria = {"chargingProfilePurpose": "TxDefaultProfile", "stackLevel": stack_level}
        return Request(Action.clear_charging_profile, criteria)

    def purpose_in(self, call: Call) -> str:
        described = fields.table(call.payload.get("csChargingProfiles")) or call.payload
        return fields.text(described.get("chargingProfilePurpose"))


def transaction_in(payload: Payload) -> str | None:
    """A charger that has not been told its transaction's id says -1 or 0."""
    number = fields.whole(payload.get("transactionId"))
    return None if number is None or number in (-1, 0) else str(number)


def _connector(call: Call) -> int:
    if (connector := fields.whole(call.payload.get("connectorId"))) is None:
        raise Malformed("it has no connectorId", call.id)
    return connector
