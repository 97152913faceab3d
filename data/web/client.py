"""GET with time-outs, a bounded reply, waits that respect 429, and no token in anything that leaves here."""

import logging
import math
import re
import threading
import time
from collections.abc import Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field
from email.utils import mktime_tz, parsedate_tz
from urllib.parse import quote, quote_plus

import httpx

from ...models.core.errors import BadInput
from .errors import FeedError

TIMEOUT_SECONDS = 30.0
"""How long a server may stay silent."""
DEADLINE_SECONDS = 120.0
"""How long a whole reply may take, however steadily it trickles in."""
WAITS_SECONDS = (1.0, 4.0)
"""The wait before each further attempt, unless the server names its own."""
LONGEST_WAIT_SECONDS = 60.0
"""If a server asks for a longer pause, the request fails at once and does not hold up the run."""
MAX_REPLY_BYTES = 32 * 2**20
"""Far above a year of any series, so that an endless reply cannot fill the memory."""
_REMEDY = "Try again later, or give a file instead."
TOKEN_PARAMETERS = {"entsoe": "securityToken", "open-meteo": "apikey"}
"""By service: the name under which it takes a token in the address."""
_TOKEN_IN_ADDRESS = re.compile("((?:" + "|".join(TOKEN_PARAMETERS.values()) + r")=)[^&\s\"']+")


@dataclass(frozen=True)
class WebRequest:
    service: str
    url: str
    parameters: Mapping[str, str]
    column: str | None = None
    """Where the reply has the values."""
    token: str | None = field(default=None, repr=False)
    token_parameter: str = ""
    period: tuple[float, float] = (-math.inf, math.inf)
    """The part of the reply that counts, where another request answers for the rest."""


@dataclass(frozen=True)
class WebReply:
    status: int
    body: bytes
    wait_seconds: float | None = None
    """The pause that the server asks for in its header Retry-After."""


def _hide_token(record: logging.LogRecord) -> bool:
    """httpx logs every address that it fetches, and the services take their tokens in the address."""
    message, hidden = _TOKEN_IN_ADDRESS.subn(r"\1***", record.getMessage())
    if hidden:
        record.msg, record.args = message, ()
    return True


for _logger in ("httpx", "httpcore.http11"):
    logging.getLogger(_logger).addFilter(_hide_token)


@dataclass
class Client:
    """For one reading of a site's feeds. It asks nothing twice, and gives up on a service once that has failed."""

    limit_seconds: float | None = None
    """With a limit, each request is tried once, and all requests to a service share this time."""
    _replies: dict[tuple[str, str], WebReply] = field(default_factory=dict)
    _failures: dict[tuple[str, str], FeedError] = field(default_factory=dict)
    _deadlines: dict[tuple[str, str], float] = field(default_factory=dict)

    def get(self, request: WebRequest) -> WebReply:
        server, question = (request.service, request.url), (request.url, str(request.parameters))
        if question not in self._replies:
            if server in self._failures:
                raise self._failures[server]
            try:
                if self.limit_seconds is None:
                    self._replies[question] = _get(request, WAITS_SECONDS, TIMEOUT_SECONDS)
                else:
                    deadline = self._deadlines.setdefault(server, time.monotonic() + self.limit_seconds)
                    self._replies[question] = _get_by(request, deadline, self.limit_seconds)
            except FeedError as error:
                self._failures[server] = error
                raise
        return self._replies[question]


def _get_by(request: WebRequest, deadline: float, limit_seconds: float) -> WebReply:
    """One attempt, which is given up at the deadline.

    It runs in a thread that can be left behind, since httpx bounds neither the look-up of a name nor trickling headers.
    """
    outcome: Future[WebReply] = Future()

    def ask() -> None:
        try:
            outcome.set_result(_get(request, (), limit_seconds))
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=ask, daemon=True).start()
    try:
        return outcome.result(max(deadline - time.monotonic(), 0))
    except TimeoutError:
        raise FeedError(f"{request.service}: no reply within {limit_seconds:g} s. {_REMEDY}") from None


def _get(request: WebRequest, waits_seconds: tuple[float, ...], timeout_seconds: float) -> WebReply:
    """The first reply that another attempt would not change."""
    for attempt, usual_wait in enumerate((*waits_seconds, None), 1):
        reply = _attempt(request, timeout_seconds)
        if isinstance(reply, str):
            cause, asked_wait = reply, None
        elif (reply.status in (408, 429) or reply.status >= 500) and b"No matching data found" not in reply.body:
            cause, asked_wait = f"status {reply.status}", reply.wait_seconds
        else:
            return reply
        if asked_wait is not None and asked_wait > LONGEST_WAIT_SECONDS:
            error = FeedError(
                f"{request.service}: {cause}, and it asks for a pause of {asked_wait:.0f} s. Try again then."
            )
            error.pause_seconds = asked_wait
            raise error
        if usual_wait is None:
            cause += f" in {attempt} attempts" if attempt > 1 else ""
            break
        time.sleep(usual_wait if asked_wait is None else asked_wait)
    raise FeedError(f"{request.service}: {cause}. {_REMEDY}")


def _attempt(request: WebRequest, timeout_seconds: float) -> WebReply | str:
    """A reply, or why there is none. httpx's errors hold the address, so none is passed on, even as a cause."""
    parameters = {**request.parameters, **({request.token_parameter: request.token} if request.token else {})}
    deadline, body = time.monotonic() + DEADLINE_SECONDS, bytearray()
    try:
        with httpx.stream("GET", request.url, params=parameters, timeout=timeout_seconds) as response:
            for chunk in response.iter_bytes():
                body += chunk
                if len(body) > MAX_REPLY_BYTES:
                    raise FeedError(f"{request.service}: its reply is over the limit of {MAX_REPLY_BYTES:,} bytes.")
                if time.monotonic() > deadline:
                    return f"no whole reply within {DEADLINE_SECONDS:g} s"
    except httpx.TimeoutException:
        return f"no reply within {timeout_seconds:g} s"
    except httpx.HTTPError as error:
        return f"no connection ({type(error).__name__})"
    except (httpx.InvalidURL, UnicodeError):
        raise BadInput(f"{request.service}: {request.url!r} is not an address. Correct base_url.") from None
    # An error page may repeat the request.
    for spelling in (request.token, quote(request.token), quote_plus(request.token)) if request.token else ():
        body = body.replace(spelling.encode(), b"***")
    return WebReply(response.status_code, bytes(body), _retry_after_seconds(response.headers.get("Retry-After", "")))


def _retry_after_seconds(retry_after: str) -> float | None:
    """The header holds either a number of seconds or a date."""
    if re.fullmatch(r"[0-9]{1,9}", retry_after):
        return float(retry_after)
    try:
        date = parsedate_tz(retry_after)
        return max(mktime_tz(date) - time.time(), 0.0) if date else None
    except (ValueError, OverflowError):
        return None
