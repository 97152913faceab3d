"""What the link needs of a version of OCPP."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

from ..chargers.events import Event
from .frames import Call, Payload

HEARTBEAT_SECONDS = 60
"""How often a charger is asked to call when it has nothing to say. Each answer also sets its clock."""


class Request(NamedTuple):
    action: str
    payload: Payload


class Setting(NamedTuple):
    """The name of one of a charger's settings in each version."""

    key: str
    component: str
    variable: str


RATE_UNIT = Setting("ChargingScheduleAllowedChargingRateUnit", "SmartChargingCtrlr", "RateUnit")
STACK_LEVELS = Setting("ChargeProfileMaxStackLevel", "SmartChargingCtrlr", "ProfileStackLevel")
MEASURANDS = Setting("MeterValuesSampledData", "SampledDataCtrlr", "TxUpdatedMeasurands")
SAMPLE_INTERVAL = Setting("MeterValueSampleInterval", "SampledDataCtrlr", "TxUpdatedInterval")
SETTINGS = (RATE_UNIT, STACK_LEVELS, MEASURANDS, SAMPLE_INTERVAL)


class Dialect(Protocol):
    version: str
    format_error: str
    """The error code for a malformed call."""

    def events(self, call: Call) -> list[Event]:
        """Raises `Malformed` if the call lacks what it cannot do without."""

    def answer(self, call: Call, time: str, session_number: int | None) -> Payload | None:
        """As the central system. None for an action that the link does not know."""

    def read_settings(self) -> Request: ...

    def settings_in(self, reply: Payload) -> Mapping[Setting, str]: ...

    def change_setting(self, setting: Setting, value: str) -> Request: ...

    def trigger(self, message: str, connector: int) -> Request: ...

    def clear_default_profiles(self, stack_level: int) -> Request: ...

    def purpose_in(self, call: Call) -> str:
        """Of the profiles that a SetChargingProfile or ClearChargingProfile is about. Empty if it may be any."""
