"""Finds a Prefect server for a command, or starts one. Nothing here imports Prefect before `quiet_prefect` has run."""

from __future__ import annotations

import ipaddress
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

from ..models.core.errors import BadInput
from .claims import end_abandoned_runs_through_prefect
from .server_process import ANSWER_SECONDS, ServerDown, address_file, exiting_with, free_port, is_up, started
from .supervisor import updating_cleanup

_EMBEDDED = {"PREFECT_UI_ENABLED": "0", "PREFECT__SERVER_EPHEMERAL": "1", "PREFECT__SERVER_FINAL": "1"}
"""As Prefect sets up its own temporary server: no UI and no scheduler."""
_NO_BLOCK_TYPES = {
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
}
"""Only the UI needs Prefect's catalogue of blocks. Without the second, a later server would take it as registered."""


def quiet_prefect() -> None:
    """Prefect reads these as it is imported. Its analytics are always off; the rest the user may set."""
    os.environ.update(
        DO_NOT_TRACK="1",
        PREFECT_SERVER_ANALYTICS_ENABLED="false",
        PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY="false",
        PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS="false",
        PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT="false",
    )
    # Logs still reach the UI. On the console they would bury a clear message under its traceback.
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    os.environ.setdefault("PREFECT_SERVER_LOGGING_LEVEL", "CRITICAL")
    os.environ.setdefault("PREFECT_SERVER_UI_API_URL", "/api")


def running_server() -> str | None:
    """The API of the server that Prefect is set up to use, or else of one that `ui` or `serve` has started."""
    from prefect.settings import get_current_settings

    if configured := get_current_settings().api.url:
        return configured
    with suppress(OSError):
        if is_up(api := address_file().read_text()):
            return api
    return None


@contextmanager
def connected(*, needed: bool, meanwhile: Iterable[Callable[[], object]] = ()) -> Iterator[bool]:
    """Point Prefect at a running server, or at an embedded one on the same database. Yields whether it is embedded.

    If the server is `needed`, the command ends when an embedded one does. `meanwhile` has work that may be done while
    one starts, and is otherwise left undone.
    """
    if api := running_server():
        with joined(api):
            yield False
        return

    # Not Prefect's own launcher: its server would share our process group, and be gone before it hears of a stop.
    port = free_port()
    with (
        started(["chargeahead.cli.embedded_server"], "127.0.0.1", port, _EMBEDDED | _NO_BLOCK_TYPES, meanwhile) as (
            address,
            process,
        ),
        exiting_with(process) if needed else nullcontext(),
        joined(f"{address}/api"),
    ):
        yield True


@contextmanager
def joined(api: str) -> Iterator[None]:
    """Point Prefect at a server, and end the runs that killed commands have left there.

    Raises `ServerDown` if the server does not answer, now or later.
    """
    import httpx
    from prefect.client.orchestration import get_client
    from prefect.settings import (
        PREFECT_API_AUTH_STRING,
        PREFECT_API_URL,
        PREFECT_CLIENT_MAX_RETRIES,
        get_current_settings,
        temporary_settings,
    )

    settings = get_current_settings()
    # A server of ours asks for the password that it was started with. No other server is told it.
    password = settings.api.auth_string or (None if settings.api.url else settings.server.api.auth_string)
    login: dict[Any, str] = {PREFECT_API_AUTH_STRING: password.get_secret_value()} if password else {}
    address = httpx.URL(api).copy_with(userinfo=b"")
    try:
        with nullcontext() if api == settings.api.url else temporary_settings({PREFECT_API_URL: api, **login}):
            with (
                temporary_settings({PREFECT_CLIENT_MAX_RETRIES: 0}),
                get_client(sync_client=True, httpx_settings={"timeout": ANSWER_SECONDS}) as client,
            ):
                # Unlike the health check, this needs the password.
                greeting = client.hello()
                end_abandoned_runs_through_prefect(claims_folder())
            with updating_cleanup() as cleanup:
                cleanup.api, cleanup.claims_folder = api, str(claims_folder())
                cleanup.api_headers = dict(greeting.request.headers)
            yield
    except (httpx.HTTPError, RuntimeError) as error:
        cause = error if isinstance(error, httpx.HTTPError) else error.__cause__
        if not isinstance(cause, httpx.HTTPError):
            raise
        status = cause.response.status_code if isinstance(cause, httpx.HTTPStatusError) else None
        if status in (401, 403):
            remedy = "Set PREFECT_API_AUTH_STRING to its user:password."
            raise ServerDown(f"The Prefect server at {address} refuses access. {remedy}") from None
        symptom = f"answers with status {status}" if status else f"does not answer ({type(cause).__name__})"
        raise ServerDown(f"The Prefect server at {address} {symptom}. Start it, or unset PREFECT_API_URL.") from None


def require_password(host: str) -> None:
    """Refuses to open a server to other machines with no password. Whoever reaches it can run code on this one."""
    from prefect.settings import get_current_settings

    try:
        is_loopback = ipaddress.ip_address(host).is_loopback
    except ValueError:
        is_loopback = host == "localhost"
    secret = get_current_settings().server.api.auth_string
    user, _, password = (secret.get_secret_value() if secret else "").partition(":")
    if not is_loopback and not (user and password):
        raise BadInput(
            f"--host {host}: other machines could then run code on this one. "
            "Set PREFECT_SERVER_API_AUTH_STRING to user:password first."
        )


@contextmanager
def new_server(host: str, port: int) -> Iterator[str]:
    """A server with its UI, which other commands on this machine then find. Yields its API.

    The command ends when the server does, so that a service manager starts both again.
    """
    require_password(host)
    with started(["prefect", "--no-prompt", "server", "start"], host, port, {}) as (address, process):
        with updating_cleanup() as cleanup:
            cleanup.server_files = [str(address_file())]
            address_file().write_text(f"{address}/api")
        try:
            with exiting_with(process):
                yield f"{address}/api"
        finally:
            address_file().unlink(missing_ok=True)


def claims_folder() -> Path:
    from prefect.settings import get_current_settings

    return get_current_settings().home / "chargeahead-claims"
