"""Listens for chargers, admits those that are listed and know their password, and serves each in a task of its own."""

import asyncio
import errno
import ssl
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass
from http import HTTPStatus
from typing import Any
from urllib.parse import unquote

from websockets.asyncio.client import ClientConnection
from websockets.asyncio.server import ServerConnection, serve
from websockets.http11 import Request, Response
from websockets.typing import Subprotocol

from ...models.core.errors import BadInput
from ...models.core.schema.live import Live
from ..chargers.charger import LiveCharger
from ..chargers.ledger import Ledger
from . import fields
from .allowance import FRAMES_PER_CONNECTION, Allowance
from .channel import Channel
from .dialect import Dialect
from .dialogue import Dialogue
from .passwords import is_authentic
from .sender import Sender
from .upstream import CLOSE_SECONDS, SILENT_LOG, Refused, Upstream
from .v16 import Ocpp16
from .v201 import Ocpp201

LARGEST_FRAME_BYTES = 256 * 2**10
"""A stop with a day of signed meter values fits."""
SPARE_HANDSHAKES = 64
"""So many sockets, and one for each charger, may be waiting to be admitted. A further one closes the oldest."""
_HANDSHAKE_SECONDS = 10.0
_SHOWN_CHARACTERS = 48
"""Of an unlisted identity. OCPP allows no more."""
_DIALECTS: Mapping[Subprotocol, Dialect] = {Subprotocol("ocpp1.6"): Ocpp16(), Subprotocol("ocpp2.0.1"): Ocpp201()}
"""In the order of preference."""


@dataclass(frozen=True)
class _Admission:
    charger: LiveCharger
    protocol: Subprotocol
    upstream: ClientConnection | None


class Endpoint:
    def __init__(self, live: Live, passwords: Mapping[str, bytes | None], ledger: Ledger) -> None:
        self._live, self._passwords, self._ledger = live, passwords, ledger
        self._upstream = Upstream(live) if live.upstream else None
        self._allowances = {charger: Allowance() for charger in passwords}
        self._knocking: dict[ServerConnection, None] = {}
        """The sockets that have not been admitted yet, oldest first."""
        self._admitted: dict[ServerConnection, _Admission] = {}
        self._sockets: dict[str, ServerConnection] = {}
        self._closers: set[asyncio.Task[None]] = set()

    @asynccontextmanager
    async def listening(self) -> AsyncIterator[int]:
        """Gives the port."""
        live, knock = self._live, self._knock

        class CountedConnection(ServerConnection):
            async def handshake(self, *arguments: Any, **keywords: Any) -> None:
                async with knock(self):
                    await super().handshake(*arguments, **keywords)

        try:
            server = await serve(
                self._serve,
                live.host,
                live.port,
                ssl=_tls(live),
                create_connection=CountedConnection,
                process_request=self._admit,
                select_subprotocol=self._protocol_of,
                compression=None,
                server_header=None,
                open_timeout=_HANDSHAKE_SECONDS,
                close_timeout=CLOSE_SECONDS,
                ping_timeout=None,  # some chargers never answer a ping
                max_size=LARGEST_FRAME_BYTES,
                max_queue=4,
                backlog=len(self._passwords) + SPARE_HANDSHAKES,
                logger=SILENT_LOG,
            )
        except OSError as error:
            remedy = "Choose another port" if error.errno == errno.EADDRINUSE else "Check host and port"
            raise BadInput(f"live: it cannot listen on {live.host}:{live.port}: {error.strerror}. {remedy}.") from None
        try:
            yield next(iter(server.sockets)).getsockname()[1]
        finally:
            server.close()
            for connection in self._knocking:
                connection.transport.abort()
            await server.wait_closed()
            await asyncio.gather(*self._closers)

    @asynccontextmanager
    async def _knock(self, connection: ServerConnection) -> AsyncIterator[None]:
        if len(self._knocking) >= len(self._passwords) + SPARE_HANDSHAKES:
            oldest = next(iter(self._knocking))
            del self._knocking[oldest]
            oldest.transport.abort()
        self._knocking[connection] = None
        try:
            yield
        finally:
            self._knocking.pop(connection, None)

    async def _admit(self, connection: ServerConnection, request: Request) -> Response | None:
        identity = unquote(request.path.partition("?")[0].rstrip("/").rpartition("/")[2])
        if (charger := self._ledger.chargers.get(identity)) is None:
            cause = (
                f"{fields.text(identity)[:_SHOWN_CHARACTERS]!r} was refused. If it is yours, add it to [[chargers]]."
            )
            self._ledger.faults.event("unlisted charger", "refused", cause)
            return connection.respond(HTTPStatus.NOT_FOUND, "")
        try:
            admission = await self._admission(charger, request)
        except Refused as refusal:
            self._ledger.faults.event(identity, "refused", f"it was refused, since {refusal}")
            response = connection.respond(refusal.status, "")
            if refusal.status == HTTPStatus.UNAUTHORIZED:
                response.headers["WWW-Authenticate"] = 'Basic realm="OCPP"'
            return response
        self._admitted[connection] = admission
        closer = asyncio.create_task(self._forget_when_closed(connection))
        self._closers.add(closer)
        closer.add_done_callback(self._closers.discard)
        return None

    async def _admission(self, charger: LiveCharger, request: Request) -> _Admission:
        authorization = next(iter(request.headers.get_all("Authorization")), None)
        if (password := self._passwords[charger.id]) and not is_authentic(charger.id, password, authorization or ""):
            cause = "its password is wrong or missing. Its user name must be its id."
            raise Refused(cause, HTTPStatus.UNAUTHORIZED)
        if not self._allowances[charger.id].take(self._ledger.clock.now(), FRAMES_PER_CONNECTION):
            raise Refused("it dials or sends too often. Restart it.", HTTPStatus.TOO_MANY_REQUESTS)
        offered = ",".join(request.headers.get_all("Sec-WebSocket-Protocol")).replace(",", " ").split()
        allowed = [name for name, dialect in _DIALECTS.items() if charger.quirks.version in (None, dialect.version)]
        if not (protocols := [name for name in allowed if name in offered] if offered else allowed[:1]):
            raise Refused(f"it does not offer {' or '.join(allowed)}. Change its version.", HTTPStatus.BAD_REQUEST)
        if not self._upstream:
            return _Admission(charger, protocols[0], None)
        upstream = await self._upstream.dial(charger.id, protocols, authorization)
        return _Admission(charger, upstream.subprotocol or protocols[0], upstream)

    def _protocol_of(self, connection: ServerConnection, offered: Sequence[Subprotocol]) -> Subprotocol | None:
        return self._admitted[connection].protocol if offered else None

    async def _forget_when_closed(self, connection: ServerConnection) -> None:
        await connection.wait_closed()
        if upstream := self._admitted.pop(connection).upstream:
            await upstream.close()

    async def _serve(self, connection: ServerConnection) -> None:
        if (admission := self._admitted.get(connection)) is None:
            return
        charger, dialect, ledger = admission.charger, _DIALECTS[admission.protocol], self._ledger
        # After a charger has dialled again, its old socket may stay half open for hours.
        if earlier := self._sockets.get(charger.id):
            earlier.transport.abort()
        self._sockets[charger.id] = connection
        ledger.connected(charger, dialect.version)
        channel = Channel(connection, admission.upstream, self._allowances[charger.id], ledger.clock)
        dialogue = Dialogue(charger, dialect, ledger, is_relayed=admission.upstream is not None)
        sender = Sender(charger, dialect, channel, ledger)
        tasks = [asyncio.create_task(channel.run(dialogue)), asyncio.create_task(sender.run(dialogue.greeted))]
        try:
            await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        finally:
            if self._sockets.get(charger.id) is connection:
                del self._sockets[charger.id]
                ledger.disconnected(charger)
            for task in tasks:
                task.cancel()
            for outcome in await asyncio.gather(*tasks, return_exceptions=True):
                if isinstance(outcome, Exception):
                    ledger.faults.defect(charger.id, outcome)


def _tls(live: Live) -> ssl.SSLContext | None:
    if live.certificate is None:
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    try:
        context.load_cert_chain(live.certificate, live.private_key, password="")
    except OSError as error:
        cause = f"{live.certificate.name} or its key cannot be used ({error.strerror})"
        raise BadInput(f"live.certificate: {cause}. Give PEM files, and a key without a passphrase.") from None
    return context
