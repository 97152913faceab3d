"""Opens a charger's socket to the operator's back end, under the charger's own identity and password."""

import logging
import ssl
from collections.abc import Sequence
from http import HTTPStatus
from urllib.parse import quote, urlsplit

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import InvalidStatus, WebSocketException
from websockets.typing import Subprotocol

from ...models.core.errors import BadInput
from ...models.core.schema.live import Live

SILENT_LOG = logging.Logger(__name__, logging.CRITICAL)
"""For the `websockets` library, which would otherwise log passwords and card ids when asked for debug output."""
CLOSE_SECONDS = 1.0
"""How long a peer has to confirm that its socket closes."""
_OPEN_SECONDS = 8.0
"""The charger's own handshake waits meanwhile."""
_LARGEST_FRAME_BYTES = 4 * 2**20
"""From the back end. A list of cards can be long."""


class Refused(Exception):
    def __init__(self, cause: str, status: int = HTTPStatus.BAD_GATEWAY) -> None:
        super().__init__(cause)
        self.status = status
        """For the charger."""


class Upstream:
    def __init__(self, live: Live) -> None:
        assert live.upstream
        self._address = urlsplit(live.upstream)
        try:
            is_secure = self._address.scheme == "wss"
            self._tls = ssl.create_default_context(cafile=live.upstream_certificate) if is_secure else None
        except OSError as error:
            cause = f"{live.upstream_certificate} cannot be used ({error.strerror})"
            raise BadInput(f"live.upstream_certificate: {cause}. Give a PEM file.") from None

    async def dial(self, charger: str, protocols: Sequence[Subprotocol], authorization: str | None) -> ClientConnection:
        path = f"{self._address.path.rstrip('/')}/{quote(charger, safe='')}"
        try:
            return await connect(
                self._address._replace(path=path).geturl(),
                subprotocols=protocols,
                additional_headers={"Authorization": authorization} if authorization else None,
                ssl=self._tls,
                proxy=None,
                compression=None,
                open_timeout=_OPEN_SECONDS,
                close_timeout=CLOSE_SECONDS,
                max_size=_LARGEST_FRAME_BYTES,
                logger=SILENT_LOG,
            )
        except InvalidStatus as error:
            status = error.response.status_code
            is_about_charger = status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN, HTTPStatus.NOT_FOUND)
            cause = f"the back end refuses it with status {status}. Check its id and password there."
            raise Refused(cause, status if is_about_charger else HTTPStatus.BAD_GATEWAY) from None
        except (OSError, WebSocketException) as error:
            raise Refused(f"the back end cannot be reached ({type(error).__name__}). Check live.upstream.") from None
