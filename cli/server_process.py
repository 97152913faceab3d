"""The process of a Prefect server that a command starts: its start, its watch and its stop."""

from __future__ import annotations

import os
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from .supervisor import exit_at_once, updating_cleanup

_START_SECONDS = 300
"""The longest wait for a new server to answer. Its first start also has to create the database."""
ANSWER_SECONDS = 20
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


class ServerDown(Exception):
    pass


def is_up(api: str) -> bool:
    """Whether a server on this machine answers."""
    import httpx

    try:
        return httpx.get(f"{api}/health", timeout=ANSWER_SECONDS, trust_env=False).is_success
    except (httpx.HTTPError, httpx.InvalidURL):
        return False


@contextmanager
def started(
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
def exiting_with(server: subprocess.Popen[bytes]) -> Iterator[None]:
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
    with suppress(OSError), socket.create_connection((host, port), ANSWER_SECONDS):
        return True
    return False


def free_port() -> int:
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


def address_file() -> Path:
    """Where `ui` and `serve` leave the address of their server for other commands."""
    from prefect.settings import get_current_settings

    home = get_current_settings().home
    home.mkdir(parents=True, exist_ok=True)
    return home / "chargeahead-server"


@contextmanager
def _one_start_at_a_time() -> Iterator[None]:
    """Two servers that migrate the same new database at once can break each other."""
    from filelock import FileLock

    with FileLock(address_file().with_suffix(".lock")):
        yield
