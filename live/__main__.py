"""The link's process, as `serve` starts it: `python -m chargeahead.live FILE SITE STORE`.

It runs until it is sent SIGTERM, or its standard input closes. So it never outlives what started it.
"""

import asyncio
import logging
import os
import signal
import sys
import threading
from contextlib import suppress
from pathlib import Path

from ..data.site_file import load_portfolio
from ..models.core.errors import BadInput
from .link import Link
from .modbus.plant import ModbusPlant
from .page.server import status_page

_FILES_PER_CHARGER = 4
"""Its socket, one that replaces it, and as many to the back end."""
_OTHER_FILES = 1024
"""For the records, the Modbus devices, the status page and the sockets that have yet to log in."""


async def run(file: Path, name: str, store: Path) -> None:
    portfolio = load_portfolio(file)
    site = next((site for site in portfolio.sites if site.name == name), None)
    if site is None or (live := site.live) is None:
        raise BadInput(f"{file.name}: it no longer has a site {name!r} with [live]. Start serve again.")
    _allow_open_files(_FILES_PER_CHARGER * len(site.chargers) + _OTHER_FILES)
    stop = _stop_event()
    async with (
        Link(site, store, ModbusPlant(site), owner=portfolio.name) as link,
        status_page(link.status, live.page_host, live.page_port) as page,
    ):
        address = f"{'wss' if live.certificate else 'ws'}://{live.host}:{link.port}/ID"
        watching = "watch-only, " if live.watch_only else ""
        print(f"{name}: {watching}chargers connect to {address}, and the status is at {page}", flush=True)
        await stop.wait()


def _stop_event() -> asyncio.Event:
    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    with suppress(NotImplementedError):
        for number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(number, stop.set)

    def await_end_of_input() -> None:
        while os.read(0, 1024):
            pass
        with suppress(RuntimeError):  # the loop has ended already
            loop.call_soon_threadsafe(stop.set)

    threading.Thread(target=await_end_of_input, daemon=True).start()
    return stop


def _allow_open_files(count: int) -> None:
    """Many systems allow a process only 1,024 unless it asks for more."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= soft < count:
            resource.setrlimit(resource.RLIMIT_NOFILE, (count if hard < 0 else min(count, hard), hard))


def main() -> int:
    file, name, store = sys.argv[1:]
    logging.basicConfig(format="warning: %(message)s", level=logging.WARNING)
    try:
        asyncio.run(run(Path(file), name, Path(store)))
    except BadInput as error:
        print("\n".join(f"error: {fault}" for fault in error.faults), file=sys.stderr)
        return 2
    except OSError as error:
        print(f"error: {error.filename}: {error.strerror}. Check permissions and free space.", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
