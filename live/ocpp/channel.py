"""One charger's socket, and its socket to the operator's back end if there is one.

With a back end, frames pass in both directions as they are and in their order. The link's own calls and their replies
stay between it and the charger. When either socket closes, so does the other, and the charger then keeps its billing
messages until it is back.
"""

import asyncio
import uuid
from collections import deque
from contextlib import suppress
from typing import Protocol

from websockets.asyncio.connection import Connection
from websockets.exceptions import ConnectionClosed
from websockets.frames import CloseCode

from ..clock import Clock
from .allowance import FRAMES_PER_SECOND, Allowance
from .dialect import Request
from .frames import Call, Malformed, Payload, Reply, call_frame, parse

ANSWER_SECONDS = 30.0
"""In real time. After this a call counts as unanswered, and the next may be sent."""
MOST_WAITING_FRAMES = 20
"""Of a charger that is over its allowance. One that awaits each answer, as it must, never has more than two."""
_MOST_WAITING_CALLS = 100
"""Of a back end. Beyond them its socket is not read until the charger has caught up."""
_OWN_ID_PREFIX = uuid.uuid4().hex[:8]
"""The link's message ids are UUIDs that begin with this, so that no late reply to one reaches the back end."""


class NoAnswer(Exception):
    """The charger may or may not have acted on the call."""


class Listener(Protocol):
    def answer(self, frame: Call | Malformed) -> str | None:
        """Takes note of a charger's frame. Returns the answer that the link gives if there is no back end."""

    def overhear(self, reply: Reply) -> None:
        """Takes note of the back end's answer to a charger."""

    def intercept(self, call: Call) -> str | None:
        """The link's own answer to a back end's call, if that must not reach the charger."""

    def cut_off(self, cause: str) -> None: ...


class Channel:
    def __init__(self, charger: Connection, upstream: Connection | None, allowance: Allowance, clock: Clock) -> None:
        self._charger, self._upstream, self._allowance, self._clock = charger, upstream, allowance, clock
        self._turn = asyncio.Lock()
        """Held while a call to the charger is unanswered, since OCPP allows only one."""
        self._awaited: dict[str, asyncio.Future[Payload | None]] = {}
        self._waiting_frames: deque[str | bytes] = deque()
        self._upstream_calls: asyncio.Queue[tuple[str, str | bytes]] = asyncio.Queue(_MOST_WAITING_CALLS)

    async def call(self, request: Request) -> Payload | None:
        """The charger's reply, or None if that is an error."""
        call_id = _OWN_ID_PREFIX + str(uuid.uuid4())[len(_OWN_ID_PREFIX) :]
        return await self._exchange(call_id, call_frame(Call(call_id, *request)))

    async def run(self, listener: Listener) -> None:
        """Until either socket closes."""
        tasks = [asyncio.create_task(self._from_charger(listener))]
        if self._upstream:
            tasks += map(asyncio.create_task, (self._from_upstream(self._upstream, listener), self._pass_on_calls()))
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            with suppress(ConnectionClosed):
                done.pop().result()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    async def _exchange(self, call_id: str, frame: str | bytes) -> Payload | None:
        async with self._turn:
            reply = self._awaited[call_id] = asyncio.Future[Payload | None]()
            try:
                async with asyncio.timeout(ANSWER_SECONDS):
                    await self._charger.send(frame)
                    return await reply
            except TimeoutError:
                raise NoAnswer from None
            finally:
                del self._awaited[call_id]

    async def _from_charger(self, listener: Listener) -> None:
        while True:
            try:
                raw = self._waiting_frames.popleft() if self._waiting_frames else await self._charger.recv()
            except ConnectionClosed as closed:
                if closed.sent and closed.sent.code == CloseCode.MESSAGE_TOO_BIG:
                    listener.cut_off("it sent a frame that is too large")
                raise
            if not self._allowance.take(self._clock.now()) and await self._floods():
                listener.cut_off("it sends frames too fast, and does not wait for the answers")
                await self._charger.close(CloseCode.POLICY_VIOLATION, "too many frames")
                return
            await self._take(raw, listener)
            await asyncio.sleep(0)  # frames that have arrived already would otherwise hold up the other chargers

    async def _floods(self) -> bool:
        """Makes the charger wait, and sees whether it does. So a backlog is slowed, and not refused."""
        with suppress(TimeoutError):
            async with asyncio.timeout(1 / FRAMES_PER_SECOND / self._clock.speed):
                while len(self._waiting_frames) <= MOST_WAITING_FRAMES:
                    self._waiting_frames.append(await self._charger.recv())
        return len(self._waiting_frames) > MOST_WAITING_FRAMES

    async def _take(self, raw: str | bytes, listener: Listener) -> None:
        frame = _parsed(raw)
        if isinstance(frame, Reply):
            if (reply := self._awaited.get(frame.id)) and not reply.done():
                reply.set_result(frame.payload)
            if self._upstream and not frame.id.startswith(_OWN_ID_PREFIX):
                await self._upstream.send(raw)
            return
        answer = listener.answer(frame)
        if self._upstream:
            await self._upstream.send(raw)
        elif answer:
            await self._charger.send(answer)

    async def _from_upstream(self, upstream: Connection, listener: Listener) -> None:
        while True:
            frame = _parsed(raw := await upstream.recv())
            if not isinstance(frame, Call):
                if isinstance(frame, Reply):
                    listener.overhear(frame)
                await self._charger.send(raw)
            elif answer := listener.intercept(frame):
                await upstream.send(answer)
            else:
                await self._upstream_calls.put((frame.id, raw))

    async def _pass_on_calls(self) -> None:
        while True:
            with suppress(NoAnswer):
                await self._exchange(*await self._upstream_calls.get())


def _parsed(raw: str | bytes) -> Call | Reply | Malformed:
    try:
        return parse(raw)
    except Malformed as error:
        return error
