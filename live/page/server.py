"""Serves the status page from the link's event loop. No request can change anything."""

import errno
import ipaddress
import logging
import math
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from http import HTTPStatus
from urllib.parse import urlsplit

from websockets.asyncio.server import ServerConnection, serve
from websockets.http11 import Request, Response

from ...models.core.errors import BadInput
from ..status import LinkStatus
from .rendering import CONTENT_SECURITY_POLICY, render_page, render_status

_REUSE_SECONDS = 1.0
"""A rendering serves all requests for this long, so that no number of open pages can slow the guard."""
_REQUEST_SECONDS = 5.0
"""A connection that has sent no whole request by then is closed."""

# The library reports each request that is no WebSocket handshake, which here is every one.
_library_log = logging.Logger(__name__, logging.CRITICAL)


@asynccontextmanager
async def status_page(status: Callable[[], LinkStatus], host: str, port: int) -> AsyncIterator[str]:
    """Serves the page while the block runs, and gives its address. Port 0 takes any free one."""
    rendered, rendered_at, title = "", -math.inf, ""

    def answer(connection: ServerConnection, request: Request) -> Response:
        nonlocal rendered, rendered_at, title
        # A web site can point a name of its own at this machine, and so have a visitor's browser read the page.
        if _is_loopback(host) and not all(map(_names_loopback, request.headers.get_all("Host"))):
            return connection.respond(HTTPStatus.FORBIDDEN, "Open this page as localhost, or set live.page_host.\n")
        path = request.path.partition("?")[0]
        if path not in ("/", "/status"):
            return connection.respond(HTTPStatus.NOT_FOUND, "The status page is at /.\n")
        if time.monotonic() - rendered_at >= _REUSE_SECONDS:
            now = status()
            rendered, rendered_at, title = render_status(now), time.monotonic(), now.site
        response = connection.respond(HTTPStatus.OK, render_page(title, rendered) if path == "/" else rendered)
        del response.headers["Content-Type"]
        response.headers["Content-Type"] = "text/html; charset=utf-8"
        response.headers["Content-Security-Policy"] = CONTENT_SECURITY_POLICY
        response.headers["X-Content-Type-Options"] = "nosniff"
        response.headers["Cache-Control"] = "no-store"
        return response

    try:
        server = await serve(
            ServerConnection.wait_closed,  # never reached, since `answer` ends every request
            host,
            port,
            process_request=answer,
            server_header=None,
            open_timeout=_REQUEST_SECONDS,
            logger=_library_log,
        )
    except OSError as error:
        remedy = "Choose another page_port" if error.errno == errno.EADDRINUSE else "Check page_host and page_port"
        raise BadInput(f"live: the status page cannot listen on {host}:{port}: {error.strerror}. {remedy}.") from None
    try:
        yield f"http://{f'[{host}]' if ':' in host else host}:{next(iter(server.sockets)).getsockname()[1]}"
    finally:
        server.close()


def _names_loopback(host_header: str) -> bool:
    try:
        return _is_loopback(urlsplit(f"//{host_header}").hostname or "")
    except ValueError:
        return False


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
