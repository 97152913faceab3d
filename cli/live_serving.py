"""`serve` for sites with [live]: a process for each link, and one for Prefect and the flows.

Each is started again when it ends, and none depends on another. So a Prefect server that dies takes no charger's
socket with it. Each ends by itself once its standard input closes, which happens however this process ends.
"""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import typer

from ..models.core.errors import BadInput
from ..models.core.schema.site import Portfolio
from .running import say
from .supervisor import updating_cleanup

_ONLY_FLOWS = "CHARGEAHEAD_SERVES_ONLY_FLOWS"
"""Set for the `serve` that this one starts."""
_BAD_INPUT = 2
_POLL_SECONDS = 0.2
_FLOWS_PAUSE_SECONDS = 10.0
"""Before Prefect is started again. A link is started again almost at once, since chargers are waiting for it."""
_LINK_PAUSE_SECONDS = 1.0


@dataclass
class _Child:
    name: str
    arguments: Sequence[str]
    pause_seconds: float
    process: subprocess.Popen[bytes] | None = None
    starts: int = 0
    start_at: float = 0.0

    def keep_running(self) -> None:
        if self.process is None and time.monotonic() >= self.start_at:
            with updating_cleanup() as cleanup:
                self.process = subprocess.Popen(
                    [sys.executable, "-m", *self.arguments],
                    stdin=subprocess.PIPE,
                    env={**os.environ, _ONLY_FLOWS: "1"},
                    start_new_session=True,
                )
                cleanup.children.append(self.process.pid)
            self.starts += 1
        elif self.process and (code := self.process.poll()) is not None:
            with updating_cleanup() as cleanup:
                cleanup.children.remove(self.process.pid)
            if code == _BAD_INPUT and self.starts == 1:
                raise typer.Exit(code)  # it has said what is wrong
            say(f"warning: {self.name} has ended with status {code}, and is started again. The rest goes on.")
            self.process, self.start_at = None, time.monotonic() + self.pause_seconds


def has_links(served: Mapping[Path, Portfolio]) -> bool:
    """Whether this `serve` has to start any. One that only runs the flows beside them ends with its parent."""
    if os.environ.pop(_ONLY_FLOWS, None):
        threading.Thread(target=_stop_at_end_of_input, daemon=True).start()
        return False
    return any(site.live for portfolio in served.values() for site in portfolio.sites)


def serve_with_links(served: Mapping[Path, Portfolio], out: Path, host: str, port: int) -> None:
    from ..live.ocpp.passwords import passwords_of

    sites = [(file, site) for file, portfolio in served.items() for site in portfolio.sites if site.live]
    faults: list[str] = []
    for _, site in sites:
        try:
            passwords_of(site)
        except BadInput as error:
            faults += error.faults
    if faults:
        raise BadInput(*faults)
    children = [
        _Child(f"the link of {site.name}", ["chargeahead.live", str(file), site.name, str(out)], _LINK_PAUSE_SECONDS)
        for file, site in sites
    ]
    serve = ["serve", *map(str, served), "--out", str(out), "--host", host, "--port", str(port)]
    children.append(_Child("Prefect", ["chargeahead.cli", *serve], _FLOWS_PAUSE_SECONDS))
    while True:
        for child in children:
            child.keep_running()
        time.sleep(_POLL_SECONDS)


def _stop_at_end_of_input() -> None:
    supervisor = os.getppid() if hasattr(os, "fork") else os.getpid()
    while os.read(0, 1024):
        pass
    os.kill(supervisor, signal.SIGTERM)
