"""A simulated charger's WebSocket. Every message, either way, is checked against the schemas of OCPP."""

import asyncio
import base64
import json
import uuid

from ocpp.exceptions import OCPPError
from ocpp.messages import Call, CallResult, unpack, validate_payload
from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import WebSocketException
from websockets.typing import Subprotocol

from ..clock import Clock
from .dialects import ChargerSide
from .outlet import SimulatedOutlet
from .profiles import Payload

_LOOK_SECONDS = 0.5
"""How often it looks for something to report."""
_REDIAL_SECONDS = 5.0
_HEARTBEAT_SECONDS = 30.0
"""Between messages while it has no session."""


class SimulatedCharger:
    def __init__(
        self, id: str, password: str, dialect: type[ChargerSide], outlet: SimulatedOutlet, clock: Clock
    ) -> None:
        self.id, self.outlet, self._password, self._clock = id, outlet, password, clock
        self._dialect = dialect(outlet, clock, self._call)
        self._socket: ClientConnection
        self._answers: asyncio.Queue[CallResult]
        self._is_asked_to_report = False

    async def run(self, address: str) -> None:
        """Until it is cancelled. Without a connection it keeps to the profiles that it holds, and dials again."""
        login = base64.b64encode(f"{self.id}:{self._password}".encode()).decode()
        while True:
            try:
                async with (
                    connect(
                        f"{address}/{self.id}",
                        subprotocols=[Subprotocol(f"ocpp{self._dialect.version}")],
                        additional_headers={"Authorization": f"Basic {login}"},
                        proxy=None,
                    ) as self._socket,
                    asyncio.TaskGroup() as tasks,
                ):
                    self._answers = asyncio.Queue()
                    tasks.create_task(self._listen())
                    await self._report()
            except* (OSError, WebSocketException):
                await self._clock.sleep(_REDIAL_SECONDS)

    async def _report(self) -> None:
        dialect, outlet = self._dialect, self.outlet
        await dialect.boot()
        reported, sampled_at = None, self._clock.now()
        while True:
            if outlet.vehicle and outlet.transaction is None:
                outlet.started_at = self._clock.now()
                await dialect.start()
            elif outlet.vehicle is None and outlet.transaction is not None:
                await dialect.stop()
                outlet.end_transaction()
            is_asked, self._is_asked_to_report = self._is_asked_to_report, False
            if (state := (outlet.transaction, outlet.amps > 0)) != reported or is_asked:
                reported = state
                await dialect.report_status()
            interval = _HEARTBEAT_SECONDS if outlet.transaction is None else dialect.sample_seconds
            if self._clock.now() - sampled_at >= interval or is_asked:
                sampled_at = self._clock.now()
                await (self._call("Heartbeat", {}) if outlet.transaction is None else dialect.report_meter())
            await self._clock.sleep(_LOOK_SECONDS)

    async def _call(self, action: str, payload: Payload) -> Payload:
        call = Call(str(uuid.uuid4()), action, payload)
        text = call.to_json()
        await validate_payload(call, self._dialect.version)
        await self._socket.send(text)
        answer = await self._answers.get()
        if not isinstance(answer, CallResult) or answer.unique_id != call.unique_id:
            raise RuntimeError(f"{self.id}: the link answered {action} with {answer}")
        answer.action = action
        await validate_payload(answer, self._dialect.version)
        return dict(answer.payload)

    async def _listen(self) -> None:
        while True:
            message = unpack(await self._socket.recv())
            if isinstance(message, Call):
                await self._socket.send(json.dumps(await self._reply(message)))
            else:
                self._answers.put_nowait(message)

    async def _reply(self, call: Call) -> list[object]:
        request = json.loads(call.to_json())[-1]  # a copy, since the check turns its numbers into decimals
        try:
            await validate_payload(call, self._dialect.version)
        except OCPPError as error:
            return [4, call.unique_id, error.code, error.description, {}]
        if call.action == "TriggerMessage":
            self._is_asked_to_report = True
            return [3, call.unique_id, {"status": "Accepted"}]
        answer = self._dialect.answer(call.action, request)
        return [4, call.unique_id, "NotImplemented", "", {}] if answer is None else [3, call.unique_id, answer]
