"""Finds a Prefect server for a command, or starts one. Nothing here imports Prefect before `quiet_prefect` has run."""

from __future__ import annotations

import ipaddress
import os
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

from ..models.core.errors import BadInput
from .claims import end_abandoned_runs_through_prefect
from .supervisor import exit_at_once, updating_cleanup

_START_SECONDS = 300
"""The longest wait for a new server to answer. Its first start also has to create the database."""
_ANSWER_SECONDS = 20
"""A server that takes longer than this to answer counts as down. Less would mistake a busy one for that."""
_STOP_SECONDS = 5
"""How long a server is given to stop by itself before it is killed."""
_START_POLL_SECONDS = 0.02
"""The pause between two looks at a server that is starting."""
_WATCH_SECONDS = 0.5
"""The pause between two looks at whether a server's process is still there."""
_SEE_WHY = "Try `prefect server start` to see why."
_LEASES_IN_MEMORY = "prefect.server.concurrency.lease_storage.memory"
_LEASES_ON_DISK = "prefect.server.concurrency.lease_storage.filesystem"
_EMBEDDED = {"PREFECT_UI_ENABLED": "0", "PREFECT__SERVER_EPHEMERAL": "1", "PREFECT__SERVER_FINAL": "1"}
"""As Prefect sets up its own temporary server: no UI and no scheduler."""
_NO_BLOCK_TYPES = {
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
}
"""Only the UI needs Prefect's catalogue of blocks. Without the second, a later server would take it as registered."""


class ServerDown(Exception):
    pass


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
        if is_up(started := _address_file().read_text()):
            return started
    return None


def is_up(api: str) -> bool:
    """Whether a server on this machine answers."""
    import httpx

    try:
        return httpx.get(f"{api}/health", timeout=_ANSWER_SECONDS, trust_env=False).is_success
    except (httpx.HTTPError, httpx.InvalidURL):
        return False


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
    port = _free_port()
    with (
        _started(["chargeahead.cli.embedded_server"], "127.0.0.1", port, _EMBEDDED | _NO_BLOCK_TYPES, meanwhile) as (
            address,
            process,
        ),
        _exiting_with(process) if needed else nullcontext(),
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
                get_client(sync_client=True, httpx_settings={"timeout": _ANSWER_SECONDS}) as client,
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
    with _started(["prefect", "--no-prompt", "server", "start"], host, port, {}) as (address, process):
        with updating_cleanup() as cleanup:
            cleanup.server_files = [str(_address_file())]
            _address_file().write_text(f"{address}/api")
        try:
            with _exiting_with(process):
                yield f"{address}/api"
        finally:
            _address_file().unlink(missing_ok=True)


def claims_folder() -> Path:
    from prefect.settings import get_current_settings

    return get_current_settings().home / "chargeahead-claims"


@contextmanager
def _started(
    module_and_arguments: Sequence[str],
    host: str,
    port: int,
    settings: Mapping[str, str],
    meanwhile: Iterable[Callable[[], object]] = (),
) -> Iterator[tuple[str, subprocess.Popen[bytes]]]:
    """A server on Prefect's local database, once it answers. Yields its address."""
    from prefect.settings import get_current_settings

    reached = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    address = f"http://[{reached}]:{port}" if ":" in reached else f"http://{reached}:{port}"
    command = [sys.executable, "-m", *module_and_arguments, "--host", host, "--port", str(port)]
    environment = {**os.environ, **settings}
    if get_current_settings().server.concurrency.lease_storage == _LEASES_IN_MEMORY:
        # A lease that is lost with its server never expires, and its deployment then never runs again.
        environment["PREFECT_SERVER_CONCURRENCY_LEASE_STORAGE"] = _LEASES_ON_DISK
    with ExitStack() as stack:
        with _one_start_at_a_time():
            _refuse_taken_port(host, port)
            with updating_cleanup() as cleanup:
                cleanup.server_files = _files_of_new_database()
                cleanup.server_is_new = bool(cleanup.server_files)
                # In a session of its own, so that it outlives the runs when they are stopped, and can record that.
                process = subprocess.Popen(
                    command,
                    env=environment,
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    start_new_session=True,
                )
                cleanup.server_pid = process.pid
            stack.callback(_stop, process)
            deadline = time.monotonic() + _START_SECONDS
            chores = iter(meanwhile)
            # A bare connection takes far less processor time than a request, and leaves that to the server.
            while not (_is_listening(reached, port) and is_up(f"{address}/api")):
                if process.poll() is not None or time.monotonic() > deadline:
                    raise ServerDown(f"The Prefect server did not start on port {port}. {_SEE_WHY}")
                next(chores, lambda: time.sleep(_START_POLL_SECONDS))()
            with updating_cleanup() as cleanup:
                cleanup.server_files, cleanup.server_is_new = [], False
        yield address, process


@contextmanager
def _exiting_with(server: subprocess.Popen[bytes]) -> Iterator[None]:
    """Ends the command if the server dies. Prefect would otherwise retry each call that is to come for a minute."""
    finished = threading.Event()

    def watch() -> None:
        while not finished.wait(_WATCH_SECONDS):
            if server.poll() is not None and not finished.is_set():
                exit_at_once("The Prefect server has stopped, and so has this command. Start it again.")

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        finished.set()


def _stop(process: subprocess.Popen[bytes]) -> None:
    process.terminate()
    try:
        process.wait(_STOP_SECONDS)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
    with updating_cleanup() as cleanup:
        cleanup.server_pid = None


def _files_of_new_database() -> list[str]:
    """The files of an SQLite database that is yet to be created, or else none.

    A database whose creation is cut short may never start again, so a stop removes them.
    """
    from prefect.settings import get_current_settings

    url = get_current_settings().server.database.connection_url
    driver, _, file = (url.get_secret_value() if url else "").partition(":///")
    is_new = driver.startswith("sqlite") and file.endswith(".db") and not Path(file).exists()
    return [file, f"{file}-wal", f"{file}-shm", f"{file}-journal"] if is_new else []


def _is_listening(host: str, port: int) -> bool:
    with suppress(OSError), socket.create_connection((host, port), _ANSWER_SECONDS):
        return True
    return False


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port: int = probe.getsockname()[1]
    return port


def _refuse_taken_port(host: str, port: int) -> None:
    try:
        socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET).close()
    except OSError as error:
        raise ServerDown(
            f"Port {port} on {host} cannot be used ({error.strerror}). Choose another with --port."
        ) from None


def _address_file() -> Path:
    """Where `ui` and `serve` leave the address of their server for other commands."""
    from prefect.settings import get_current_settings

    home = get_current_settings().home
    home.mkdir(parents=True, exist_ok=True)
    return home / "chargeahead-server"


@contextmanager
def _one_start_at_a_time() -> Iterator[None]:
    """Two servers that migrate the same new database at once can break each other."""
    from filelock import FileLock

    with FileLock(_address_file().with_suffix(".lock")):
        yield
