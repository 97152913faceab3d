"""Finds a Prefect server for a command, or starts one. Nothing here imports Prefect before `quiet_prefect` has run."""

from __future__ import annotations

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import UUID

_START_SECONDS = 120
_FLUSH_SECONDS = 10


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
        if is_up(started := _marker().read_text()):
            return started
    return None


def is_up(api: str) -> bool:
    import httpx

    try:
        return httpx.get(f"{api}/health", timeout=5, trust_env=False, verify=False).is_success
    except (httpx.HTTPError, httpx.InvalidURL):
        return False


@contextmanager
def connected() -> Iterator[bool]:
    """Point Prefect at a running server, or at an embedded one on the same database. Yields whether it is embedded."""
    from prefect.client.orchestration import get_client
    from prefect.settings import PREFECT_API_URL, temporary_settings

    if api := running_server():
        with temporary_settings({PREFECT_API_URL: api}):
            with get_client(sync_client=True) as client:
                if error := client.api_healthcheck():
                    raise ServerDown(
                        f"The Prefect server at {api} does not answer ({error}). Start it, or unset PREFECT_API_URL."
                    )
            yield False
        return

    from prefect.server.api.server import SubprocessASGIServer

    server = SubprocessASGIServer()
    with _one_start_at_a_time():
        server.start(timeout=_START_SECONDS)
    try:
        with temporary_settings({PREFECT_API_URL: server.api_url}):
            yield True
    finally:
        server.stop()


def flush(flow_run: UUID | None, *, embedded: bool) -> None:
    """Wait until the run's logs and task records have arrived. An embedded server would lose them as it stops."""
    from prefect.client.orchestration import get_client
    from prefect.client.schemas.filters import FlowRunFilter, FlowRunFilterId
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    from ..tasks.run import started_tasks

    APILogWorker.drain_all()
    EventsWorker.drain_all()
    if embedded and flow_run:
        runs, deadline = FlowRunFilter(id=FlowRunFilterId(any_=[flow_run])), time.monotonic() + _FLUSH_SECONDS
        with get_client(sync_client=True) as client:
            while time.monotonic() < deadline:
                recorded = client.read_task_runs(flow_run_filter=runs, limit=200)
                if len(recorded) >= min(started_tasks[flow_run], 200) and all(
                    one.state and one.state.is_final() for one in recorded
                ):
                    break
                time.sleep(0.1)
        time.sleep(0.2)


@contextmanager
def own_server(host: str, port: int) -> Iterator[tuple[str, subprocess.Popen[bytes]]]:
    """A server with its UI, which other commands on this machine then find. Yields its address."""
    address = f"http://{'127.0.0.1' if host == '0.0.0.0' else host}:{port}"
    command = [sys.executable, "-m", "prefect", "--no-prompt", "server", "start", "--host", host, "--port", str(port)]
    with _one_start_at_a_time():
        _refuse_taken_port(host, port)
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL)
        try:
            deadline = time.monotonic() + _START_SECONDS
            while not is_up(f"{address}/api"):
                if process.poll() is not None or time.monotonic() > deadline:
                    raise ServerDown(
                        f"The Prefect server did not start on port {port}. Try `prefect server start` to see why."
                    )
                time.sleep(0.2)
        except BaseException:
            process.terminate()
            raise
    try:
        _marker().write_text(f"{address}/api")
        yield address, process
    finally:
        _marker().unlink(missing_ok=True)
        process.terminate()
        process.wait()


def _refuse_taken_port(host: str, port: int) -> None:
    import socket

    try:
        socket.create_server((host, port)).close()
    except OSError as error:
        raise ServerDown(f"Port {port} cannot be used ({error.strerror}). Choose another with --port.") from None


def _marker() -> Path:
    from prefect.settings import get_current_settings

    home = get_current_settings().home
    home.mkdir(parents=True, exist_ok=True)
    return home / "chargeahead-server"


@contextmanager
def _one_start_at_a_time() -> Iterator[None]:
    """Two servers that migrate the same new database at once can break each other."""
    from filelock import FileLock

    with FileLock(_marker().with_suffix(".lock")):
        yield
