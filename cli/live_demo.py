"""`demo live`: the link and the controller run a simulated site until they are stopped."""

import asyncio
import datetime as dt
import logging
import time
from pathlib import Path
from pkgutil import resolve_name
from zoneinfo import ZoneInfo

from ..data.recorded import Recorded
from ..data.store import Store
from ..live.clock import Clock
from ..live.demo.running import Demo, demo_site
from ..models.core.errors import BadInput, SolverError
from .running import say
from .server import quiet_prefect

_CONTROL_SECONDS = 20.0
"""Between control runs. `serve` makes one in each step and on a plug-in, but this site's visits last only minutes."""
_LOOK_SECONDS = 0.5
"""How often the link's first state file is looked for."""


def run_live_demo(out: Path) -> None:
    """Each demo has a folder of its own, so that it does not take up the sessions of the last."""
    Store.at(out)
    logging.basicConfig(format="warning: %(message)s", level=logging.WARNING)
    asyncio.run(_run(out.absolute() / "live-demo" / time.strftime("%Y%m%dT%H%M%S")))


async def _run(folder: Path) -> None:
    began = time.monotonic()

    def tell(text: str) -> None:
        minutes, seconds = divmod(round(time.monotonic() - began), 60)
        print(f"{minutes:3}:{seconds:02}  {text}", flush=True)

    async with demo_site(folder, Clock(), tell) as demo:
        print(
            f"{len(demo.yard.chargers)} simulated chargers dial {demo.link_address}. "
            "A simulated meter and battery answer by Modbus TCP.\n"
            f"Site file    {demo.site_file}\nStatus page  {demo.page_address}\nPress Ctrl-C to stop.",
            flush=True,
        )
        await asyncio.gather(demo.play(), _control(demo, folder))


async def _control(demo: Demo, store: Path) -> None:
    while not Recorded.of(demo.link.site).state.exists():
        await asyncio.sleep(_LOOK_SECONDS)
    planned_day = None
    while True:
        today = dt.datetime.now(ZoneInfo(demo.link.site.timezone)).date()
        if today != planned_day:
            planned_day = today
            await asyncio.to_thread(_call, "planning:day_ahead", site=demo.site_file, day=today, out=store)
        await asyncio.to_thread(_call, "served:control", site=demo.site_file, out=store)
        await asyncio.sleep(_CONTROL_SECONDS)


def _call(flow_name: str, **parameters: object) -> None:
    """A flow that `serve` schedules, called as a plain function, which needs no Prefect server.

    As under `serve`, its warnings are in the store and not on the terminal.
    """
    quiet_prefect()
    try:
        resolve_name(f"chargeahead.flows.{flow_name}").fn(**parameters)
    except (BadInput, SolverError) as error:
        say(f"warning: a run failed, and the guard goes on without it: {error}")
