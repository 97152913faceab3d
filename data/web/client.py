"""One patient GET: time-outs, a bounded reply, waits that respect 429, and no token in anything that leaves here."""

import logging
import re
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from email.utils import mktime_tz, parsedate_tz
from urllib.parse import quote, quote_plus

import httpx

from ...models.errors import BadInput
from .errors import FeedError

TIMEOUT_SECONDS = 30.0
"""Of silence."""
DEADLINE_SECONDS = 120.0
"""For a whole reply, however steadily it trickles."""
WAITS_SECONDS = (1.0, 4.0)
"""Before each further attempt, unless the server names its own wait."""
LONGEST_WAIT_SECONDS = 60.0
MAX_REPLY_BYTES = 32 * 2**20
TOKEN_PARAMETER = "securityToken"


@dataclass(frozen=True)
class Request:
    service: str
    url: str
    parameters: Mapping[str, str]
    column: str | None = None
    """Where the reply has the values."""
    token: str | None = field(default=None, repr=False)


@dataclass(frozen=True)
class Reply:
    status: int
    body: bytes
    wait_seconds: float | None = None


def _hide_token(record: logging.LogRecord) -> bool:
    """httpx logs every address that it fetches, and ENTSO-E takes its token in the address."""
    message = record.getMessage()
    if TOKEN_PARAMETER in message:
        record.msg, record.args = re.sub(rf"({TOKEN_PARAMETER}=)[^&\s\"']+", r"\1***", message), ()
    return True


for _logger in ("httpx", "httpcore.http11"):
    logging.getLogger(_logger).addFilter(_hide_token)


def get(request: Request) -> Reply:
    """The first reply that another attempt would not change."""
    for attempt, usual_wait in enumerate((*WAITS_SECONDS, None), 1):
        reply = _attempt(request)
        if isinstance(reply, str):
            cause, wait = reply, usual_wait
        elif (reply.status in (408, 429) or reply.status >= 500) and b"No matching data found" not in reply.body:
            cause, wait = f"status {reply.status}", usual_wait if reply.wait_seconds is None else reply.wait_seconds
        else:
            return reply
        if wait is not None and wait > LONGEST_WAIT_SECONDS:
            raise FeedError(f"{request.service}: {cause}, and it asks for a pause of {wait:.0f} s. Try again then.")
        if usual_wait is None or wait is None:
            cause += f" in {attempt} attempts"
            break
        time.sleep(wait)
    raise FeedError(f"{request.service}: {cause}. Try again later, or give a file instead.")


def _attempt(request: Request) -> Reply | str:
    """A reply, or why there is none. httpx's errors hold the address, so none is passed on, even as a cause."""
    parameters = {**request.parameters, **({TOKEN_PARAMETER: request.token} if request.token else {})}
    deadline, body = time.monotonic() + DEADLINE_SECONDS, bytearray()
    try:
        with httpx.stream("GET", request.url, params=parameters, timeout=TIMEOUT_SECONDS) as response:
            for chunk in response.iter_bytes():
                body += chunk
                if len(body) > MAX_REPLY_BYTES:
                    raise FeedError(f"{request.service}: its reply is over the limit of {MAX_REPLY_BYTES:,} bytes.")
                if time.monotonic() > deadline:
                    return f"no whole reply within {DEADLINE_SECONDS:g} s"
    except httpx.TimeoutException:
        return f"no reply within {TIMEOUT_SECONDS:g} s"
    except httpx.HTTPError as error:
        return f"no connection ({type(error).__name__})"
    except (httpx.InvalidURL, UnicodeError):
        raise BadInput(f"{request.service}: {request.url!r} is not an address. Correct base_url.") from None
    # An error page may repeat the request.
    for spelling in (request.token, quote(request.token), quote_plus(request.token)) if request.token else ():
        body = body.replace(spelling.encode(), b"***")
    return Reply(response.status_code, bytes(body), _wait(response.headers.get("Retry-After", "")))


def _wait(retry_after: str) -> float | None:
    if re.fullmatch(r"[0-9]{1,9}", retry_after):
        return float(retry_after)
    try:
        date = parsedate_tz(retry_after)
        return max(mktime_tz(date) - time.time(), 0.0) if date else None
    except (ValueError, OverflowError):
        return None
