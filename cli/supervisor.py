"""Ends a command within seconds of SIGTERM or Ctrl-C, whatever it is doing, and leaves no process behind.

Python cannot interrupt a solver, and Prefect waits for every stage that has started. So the command works in a child
process, the worker, while the process that the user started only waits. To stop, that supervisor

1. kills the worker and all that it has started, which the store is built to survive;
2. tells the Prefect server that their runs have ended;
3. stops that server, if the worker started it;
4. waits for any live link to release its batteries.

If the supervisor is killed outright, the worker kills the rest and itself. Windows cannot fork, and has no supervisor.
"""

from __future__ import annotations

import json
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import NoReturn

# Each step of a stop ends at the latest this many seconds after the signal. The manual promises an exit within ten.
_WORKER_KILLED_BY_SECONDS = 2.0
_RUNS_ENDED_BY_SECONDS = 6.0
_SERVER_KILLED_BY_SECONDS = 7.5
_ALL_GONE_BY_SECONDS = 9.0

_POLL_SECONDS = 0.02
"""The pause between two looks at whether processes have ended. It adds to the time of a command."""
_PR_SET_CHILD_SUBREAPER = 36
"""From Linux's prctl.h."""
_ERASE_LINE_AND_SHOW_CURSOR = "\r\x1b[K\x1b[?25h"


@dataclass
class Cleanup:
    """What the supervisor needs to know once the worker is gone."""

    server_pid: int | None = None
    """Of a Prefect server that the worker has started. It leads a process group of its own."""
    server_files: list[str] = field(default_factory=list)
    """To be removed together with that server."""
    server_is_new: bool = False
    """While it creates its database, which is then among its files. It has nothing to save, and is killed at once."""
    children: list[int] = field(default_factory=list)
    """Leaders of process groups that stop by themselves once the worker is gone, such as a live link."""
    api: str | None = None
    api_headers: dict[str, str] = field(default_factory=dict)
    claims_folder: str | None = None
    runs_until_stopped: bool = False
    """Then a signal is the command's normal end."""


class _Pipe:
    def __init__(self) -> None:
        self.reader, self.writer = os.pipe()


class _Link:
    """Between the supervisor and the worker."""

    def __init__(self) -> None:
        self.cleanups = _Pipe()
        """The worker writes a line of JSON whenever its `Cleanup` changes."""
        self.lifeline = _Pipe()
        """Nothing is written. It closes when the supervisor dies."""
        self.turn = _Pipe()
        """Holds one byte. The worker takes it for a moment to put off a stop, and the supervisor to stop."""
        os.write(self.turn.writer, b".")


_link: _Link | None = None
_cleanup = Cleanup()


def supervise() -> None:
    """Returns in the worker. To be called before any thread has started."""
    global _link
    if not hasattr(os, "fork"):
        return
    # A signal that the caller has us ignore, as nohup does, stays ignored.
    wanted = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGTSTP)
    watched = {signal.SIGCHLD, *(number for number in wanted if signal.getsignal(number) != signal.SIG_IGN)}
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, watched)
    _link = _Link()
    signal.signal(signal.SIGCHLD, lambda *_: None)  # some systems discard a signal that has no handler
    if worker := os.fork():
        sys.exit(_watch(worker, _link, watched))
    os.setsid()
    os.close(_link.lifeline.writer)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    threading.Thread(target=_die_with_supervisor, args=[_link], daemon=True).start()


@contextmanager
def updating_cleanup() -> Iterator[Cleanup]:
    """In the worker. A stop waits briefly for this block, so that it learns of all that the block has started."""
    with stop_put_off():
        try:
            yield _cleanup
        finally:
            if _link:
                os.write(_link.cleanups.writer, f"{json.dumps(asdict(_cleanup))}\n".encode())


def runs_until_stopped() -> None:
    """In the worker. From now on, Ctrl-C or SIGTERM is the command's normal end."""
    with updating_cleanup() as cleanup:
        cleanup.runs_until_stopped = True


@contextmanager
def stop_put_off() -> Iterator[None]:
    """In the worker. A stop waits for the end of this block, but for two seconds at most."""
    if _link:
        os.read(_link.turn.reader, 1)
    try:
        yield
    finally:
        if _link:
            os.write(_link.turn.writer, b".")


def exit_at_once(message: str) -> NoReturn:
    """In any thread of the worker: exit with 1, waiting for nothing. The supervisor ends what is left."""
    with suppress(OSError):
        print(f"error: {message}", file=sys.stderr, flush=True)
    os._exit(1)


def _die_with_supervisor(link: _Link) -> None:
    os.read(link.lifeline.reader, 1)
    if _cleanup.server_pid:
        _signal_group(_cleanup.server_pid, signal.SIGKILL)
        _remove(_cleanup.server_files)
    _signal_group(os.getpid(), signal.SIGKILL)


def _watch(worker: int, link: _Link, watched: set[signal.Signals]) -> int:
    """The supervisor's whole life. Returns the exit code."""
    _adopt_orphans()
    while True:
        received = signal.sigwait(watched)
        if received == signal.SIGTSTP:  # Ctrl-Z, which does not reach the worker's session
            _signal_group(worker, signal.SIGSTOP)
            os.kill(os.getpid(), signal.SIGSTOP)
            _signal_group(worker, signal.SIGCONT)
        elif received != signal.SIGCHLD:
            return _stop(worker, link, signal.Signals(received))
        elif (code := _reap().get(worker)) is not None:
            if code < 0:
                return _stop(worker, link, signal.Signals(-code))
            _clean_up(worker, link, "Its command ended before it did.", time.monotonic())
            return code


def _stop(worker: int, link: _Link, cause: signal.Signals) -> int:
    began = time.monotonic()
    # In a thread, since the worker may be too slow to give it back, or dead.
    taking_turn = threading.Thread(target=os.read, args=[link.turn.reader, 1], daemon=True)
    taking_turn.start()
    taking_turn.join(_WORKER_KILLED_BY_SECONDS)
    reason = f"Stopped by {'Ctrl-C' if cause == signal.SIGINT else cause.name}."
    cleanup = _clean_up(worker, link, reason, began)
    with suppress(OSError):  # the terminal may be gone
        print(_ERASE_LINE_AND_SHOW_CURSOR * sys.stderr.isatty() + reason, file=sys.stderr, flush=True)
    return 0 if cleanup.runs_until_stopped and cause in (signal.SIGTERM, signal.SIGINT) else 128 + cause


def _clean_up(worker: int, link: _Link, reason: str, began: float) -> Cleanup:
    if not _signal_group(worker, signal.SIGKILL):
        with suppress(ChildProcessError):
            if os.waitpid(worker, os.WNOHANG)[0] == 0:  # it is so new that it has no group yet
                os.kill(worker, signal.SIGKILL)
    _wait_for_group(worker, began + _RUNS_ENDED_BY_SECONDS)
    cleanup = _latest_cleanup(link)
    if cleanup.api and cleanup.claims_folder:
        from .claims import end_abandoned_runs_over_http

        # In a thread, so that a server that does not answer cannot hold up the exit. A later command then tells it.
        arguments = Path(cleanup.claims_folder), cleanup.api, cleanup.api_headers, reason
        telling = threading.Thread(target=end_abandoned_runs_over_http, args=arguments, daemon=True)
        telling.start()
        telling.join(began + _RUNS_ENDED_BY_SECONDS - time.monotonic())
    if cleanup.server_pid:
        if not cleanup.server_is_new:
            _signal_group(cleanup.server_pid, signal.SIGTERM)
            _wait_for_group(cleanup.server_pid, began + _SERVER_KILLED_BY_SECONDS)
        _signal_group(cleanup.server_pid, signal.SIGKILL)
        _wait_for_group(cleanup.server_pid, began + _ALL_GONE_BY_SECONDS)
        _remove(cleanup.server_files)
    for child in cleanup.children:
        _wait_for_group(child, began + _ALL_GONE_BY_SECONDS)
        _signal_group(child, signal.SIGKILL)
    return cleanup


def _remove(files: list[str]) -> None:
    for file in files:
        with suppress(OSError):
            Path(file).unlink()


def _latest_cleanup(link: _Link) -> Cleanup:
    os.set_blocking(link.cleanups.reader, False)
    with os.fdopen(link.cleanups.reader, "rb") as pipe:
        whole_lines = (pipe.read() or b"").split(b"\n")[:-1]
    return Cleanup(**json.loads(whole_lines[-1])) if whole_lines else Cleanup()


def _signal_group(leader: int, number: int) -> bool:
    """Whether the group still has a process."""
    try:
        os.killpg(leader, number)
    except (ProcessLookupError, PermissionError):  # macOS refuses a group of the dead
        return False
    return True


def _wait_for_group(leader: int, deadline: float) -> None:
    _reap()
    while _signal_group(leader, 0) and time.monotonic() < deadline:
        time.sleep(_POLL_SECONDS)
        _reap()


def _reap() -> dict[int, int]:
    """By process id, the exit codes of the children that have ended since the last call."""
    codes = {}
    with suppress(ChildProcessError):
        while (ended := os.waitpid(-1, os.WNOHANG))[0]:
            codes[ended[0]] = os.waitstatus_to_exitcode(ended[1])
    return codes


def _adopt_orphans() -> None:
    """The worker's children then pass to this process. In a container, nothing else may ever reap them."""
    if sys.platform == "linux":
        import ctypes

        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
