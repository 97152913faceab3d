"""What a simulated charger says and answers, in OCPP 1.6 and in 2.0.1."""

import datetime as dt
import itertools
import uuid
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable
from typing import ClassVar

from ..clock import Clock
from .outlet import SimulatedOutlet
from .profiles import Payload, ReceivedProfile

Caller = Callable[[str, Payload], Awaitable[Payload]]
_VENDOR, _MODEL, _CARD = "Simulated", "AC22", "DEMO-CARD"
_ACCEPTED, _REJECTED = {"status": "Accepted"}, {"status": "Rejected"}


class ChargerSide(ABC):
    version: ClassVar[str]

    def __init__(self, outlet: SimulatedOutlet, clock: Clock, call: Caller) -> None:
        self.outlet, self.clock, self.call = outlet, clock, call
        self.sample_seconds = 60.0
        """Until it is asked for another interval."""

    @abstractmethod
    async def boot(self) -> None: ...

    @abstractmethod
    async def report_status(self) -> None: ...

    @abstractmethod
    async def start(self) -> None: ...

    @abstractmethod
    async def report_meter(self) -> None: ...

    @abstractmethod
    async def stop(self) -> None: ...

    @abstractmethod
    def answer(self, action: str, request: Payload) -> Payload | None:
        """None for an action that it does not have."""

    @property
    def _time(self) -> str:
        return dt.datetime.fromtimestamp(self.clock.now(), dt.UTC).isoformat(timespec="milliseconds")

    @property
    def _charging_state(self) -> str:
        return "Charging" if self.outlet.amps else "SuspendedEVSE"

    def _meter_values(self, sampled: Callable[[float, str], Payload]) -> list[Payload]:
        values = [
            sampled(round(self.outlet.register_wh), "Wh") | {"measurand": "Energy.Active.Import.Register"},
            sampled(round(self.outlet.watts), "W") | {"measurand": "Power.Active.Import"},
            *(
                sampled(round(amps, 1), "A") | {"measurand": "Current.Import", "phase": f"L{phase}"}
                for phase, amps in enumerate(self.outlet.phase_amps, 1)
            ),
        ]
        return [{"timestamp": self._time, "sampledValue": values}]


class ChargerSide16(ChargerSide):
    version = "1.6"

    async def boot(self) -> None:
        await self.call("BootNotification", {"chargePointVendor": _VENDOR, "chargePointModel": _MODEL})

    async def report_status(self) -> None:
        status = "Available" if self.outlet.transaction is None else self._charging_state
        await self.call("StatusNotification", {"connectorId": 1, "errorCode": "NoError", "status": status})

    async def start(self) -> None:
        request = {"connectorId": 1, "idTag": _CARD, "meterStart": round(self.outlet.register_wh)}
        answer = await self.call("StartTransaction", request | {"timestamp": self._time})
        self.outlet.transaction = answer["transactionId"]

    async def report_meter(self) -> None:
        values = self._meter_values(lambda value, unit: {"value": str(value), "unit": unit})
        session = {} if self.outlet.transaction is None else {"transactionId": self.outlet.transaction}
        await self.call("MeterValues", {"connectorId": 1, "meterValue": values} | session)

    async def stop(self) -> None:
        request = {"transactionId": self.outlet.transaction, "meterStop": round(self.outlet.register_wh)}
        await self.call("StopTransaction", request | {"timestamp": self._time, "reason": "EVDisconnected"})

    def answer(self, action: str, request: Payload) -> Payload | None:
        match action:
            case "SetChargingProfile":
                given = request["csChargingProfiles"]
                profile = ReceivedProfile.of(
                    given["chargingProfileId"],
                    request["connectorId"],
                    given,
                    given["chargingSchedule"],
                    self.outlet.volts,
                )
                return _ACCEPTED if self.outlet.take(profile, given.get("transactionId")) else _REJECTED
            case "ClearChargingProfile":
                criteria = map(request.get, ("id", "connectorId", "chargingProfilePurpose", "stackLevel"))
                return _ACCEPTED if self.outlet.clear(*criteria) else {"status": "Unknown"}
            case "GetConfiguration":
                known = {"ChargingScheduleAllowedChargingRateUnit": "Current", "ChargeProfileMaxStackLevel": "8"}
                return {"configurationKey": [{"key": key, "readonly": True, "value": known[key]} for key in known]}
            case "ChangeConfiguration":
                if request["key"] == "MeterValueSampleInterval":
                    self.sample_seconds = float(request["value"])
                return _ACCEPTED
        return None


class ChargerSide201(ChargerSide):
    version = "2.0.1"

    def __init__(self, outlet: SimulatedOutlet, clock: Clock, call: Caller) -> None:
        super().__init__(outlet, clock, call)
        self._numbers = itertools.count()

    async def boot(self) -> None:
        station = {"vendorName": _VENDOR, "model": _MODEL}
        await self.call("BootNotification", {"reason": "PowerUp", "chargingStation": station})

    async def report_status(self) -> None:
        status = "Available" if self.outlet.transaction is None else "Occupied"
        place = {"evseId": 1, "connectorId": 1}
        await self.call("StatusNotification", {"timestamp": self._time, "connectorStatus": status} | place)
        if self.outlet.transaction is not None:
            await self._event("Updated", "ChargingStateChanged")

    async def start(self) -> None:
        self.outlet.transaction, self._numbers = str(uuid.uuid4()), itertools.count()
        await self._event("Started", "CablePluggedIn", {"idToken": {"idToken": _CARD, "type": "ISO14443"}})

    async def report_meter(self) -> None:
        if self.outlet.transaction is not None:
            await self._event("Updated", "MeterValuePeriodic")

    async def stop(self) -> None:
        await self._event("Ended", "EVDeparted")

    async def _event(self, kind: str, reason: str, more: Payload | None = None) -> None:
        event = {
            "eventType": kind,
            "triggerReason": reason,
            "timestamp": self._time,
            "seqNo": next(self._numbers),
            "evse": {"id": 1, "connectorId": 1},
            "transactionInfo": {
                "transactionId": self.outlet.transaction,
                "chargingState": "Idle" if kind == "Ended" else self._charging_state,
            },
            "meterValue": self._meter_values(lambda value, unit: {"value": value, "unitOfMeasure": {"unit": unit}}),
        }
        await self.call("TransactionEvent", event | (more or {}))

    def answer(self, action: str, request: Payload) -> Payload | None:
        match action:
            case "SetChargingProfile":
                given = request["chargingProfile"]
                schedule = given["chargingSchedule"][0]
                profile = ReceivedProfile.of(given["id"], request["evseId"], given, schedule, self.outlet.volts)
                return _ACCEPTED if self.outlet.take(profile, given.get("transactionId")) else _REJECTED
            case "ClearChargingProfile":
                given = request.get("chargingProfileCriteria", {})
                criteria = map(given.get, ("evseId", "chargingProfilePurpose", "stackLevel"))
                return (
                    _ACCEPTED
                    if self.outlet.clear(request.get("chargingProfileId"), *criteria)
                    else {"status": "Unknown"}
                )
            case "GetVariables":
                return {"getVariableResult": [self._variable(asked) for asked in request["getVariableData"]]}
            case "SetVariables":
                for given in request["setVariableData"]:
                    if given["variable"]["name"] == "TxUpdatedInterval":
                        self.sample_seconds = float(given["attributeValue"])
                return {"setVariableResult": [_result(given, "Accepted") for given in request["setVariableData"]]}
        return None

    def _variable(self, asked: Payload) -> Payload:
        value = {"RateUnit": "A", "ProfileStackLevel": "8"}.get(asked["variable"]["name"])
        return _result(asked, "Accepted") | {"attributeValue": value} if value else _result(asked, "UnknownVariable")


def _result(asked: Payload, status: str) -> Payload:
    return {"attributeStatus": status, "component": asked["component"], "variable": asked["variable"]}
