"""What `serve` and `trigger` check, and what they ask of Prefect. Prefect is imported only once the input is good."""

from __future__ import annotations

import os
import signal
import subprocess
import threading
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextvars import copy_context
from pathlib import Path
from typing import TYPE_CHECKING

from ..data.site_file import load_portfolio
from ..data.state_file import load_state
from ..data.store import Store, slug
from ..models.errors import BadInput
from ..models.schema.site import Portfolio
from .plug_ins import PlugIns
from .running import say
from .server import ServerDown

if TYPE_CHECKING:
    from prefect.client.schemas.objects import FlowRun


def load_served(files: Sequence[Path], out: Path) -> dict[Path, Portfolio]:
    """By absolute path. The faults of all of them are raised together."""
    Store.at(out)
    served = {}
    faults: list[str] = []
    for file in files:
        try:
            served[file.absolute()] = portfolio = load_portfolio(file)
            faults += (f"{file.name}: {fault}" for fault in _timetable_faults(portfolio))
        except BadInput as error:
            faults += error.faults
    names = Counter(name for one in served.values() for name in {one.name, *(site.name for site in one.sites)})
    faults += (
        f"{count} of these files serve {name!r}. Give each its own name." for name, count in names.items() if count > 1
    )
    if faults:
        raise BadInput(*faults)
    return served


def serve_forever(
    served: Mapping[Path, Portfolio], out: Path, links: str, server: subprocess.Popen[bytes] | None
) -> None:
    """Until it is stopped. It also ends if its own `server` does, so that a service manager starts both again."""
    import asyncio

    from prefect.runner import Runner

    from ..flows.deployments import CONTROL_RUNS_AT_ONCE, deployments_of

    deployments = [one for file, portfolio in served.items() for one in deployments_of(portfolio, file, out)]
    # Schedules go on while this is down, so that a missed night is caught up. And there is room for every run at
    # once, so that plans that wait for prices never hold up control.
    runner = Runner("chargeahead", pause_on_shutdown=False, limit=CONTROL_RUNS_AT_ONCE * len(deployments))
    for deployment in deployments:
        runner.add_deployment(deployment)
    for portfolio in served.values():
        print("\n".join(_timetable(portfolio)))
    print(f"{links}\nPress Ctrl-C to stop.", flush=True)

    stopping = threading.Event()

    def watch(process: subprocess.Popen[bytes]) -> None:
        while not stopping.wait(1):
            if process.poll() is not None:
                os.kill(os.getpid(), signal.SIGTERM)
                return

    # Prefect keeps the server's address in a context variable, which a new thread does not inherit.
    threading.Thread(
        target=copy_context().run, args=[_rerun_on_plug_ins, served.values(), stopping], daemon=True
    ).start()
    if server:
        threading.Thread(target=watch, args=[server], daemon=True).start()
    try:
        asyncio.run(runner.start())
    except Exception:
        if not server or server.poll() is None:
            raise
    finally:
        stopping.set()
    if server and server.poll() is not None:
        raise ServerDown("The Prefect server has stopped, and so has serving. Start it again.")


def _rerun_on_plug_ins(portfolios: Iterable[Portfolio], stopping: threading.Event) -> None:
    watched = {name: own for portfolio in portfolios for name, own in PlugIns.of(portfolio).items()}
    while watched and not stopping.is_set():
        for name, plug_ins in watched.items():
            if plug_ins.rerun_is_due(time.monotonic()):
                try:
                    request_rerun(name, {})
                except Exception as error:  # whatever it is, later vehicles still need this thread
                    say(f"warning: {name}: a vehicle that plugged in waits for the next scheduled run. {error}")
        stopping.wait(1)


def reruns_of(file: Path, state: Path | None) -> dict[str, dict[str, str]]:
    """By site, the parameters of its rerun. A given state travels with the run, since its file may change meanwhile."""
    portfolio = load_portfolio(file)
    if state:
        given = load_state(state, portfolio)
        return {given.site.name: {"state": given.text}}
    if names := [site.name for site in portfolio.sites if site.operation.state_file]:
        return {name: {} for name in names}
    raise BadInput(f"{file.name}: operation.state_file is missing. Add it, or give the state with --state.")


def request_rerun(name: str, parameters: Mapping[str, str]) -> FlowRun:
    """Not by an event, which would fail without a word."""
    from prefect.client.orchestration import get_client
    from prefect.exceptions import ObjectNotFound, PrefectHTTPStatusError

    with get_client(sync_client=True) as client:
        try:
            deployment = client.read_deployment_by_name(f"control/{slug(name)}")
            run = client.create_flow_run_from_deployment(deployment.id, parameters=dict(parameters))
        except ObjectNotFound:
            raise ServerDown(f"The Prefect server does not serve {name}. Add it to chargeahead serve.") from None
        except PrefectHTTPStatusError as error:
            if error.response.status_code not in (409, 413, 422):
                raise
            raise BadInput(
                f"{name}: the Prefect server refuses the run (status {error.response.status_code}). "
                "A state of over 500 kB has to go through operation.state_file."
            ) from None
    if deployment.status == "NOT_READY":
        say(f"warning: nothing has asked for runs of {name} lately. This one waits for chargeahead serve or a worker.")
    return run


def _timetable_faults(portfolio: Portfolio) -> Iterator[str]:
    at = portfolio.operation.plan_at
    for site in portfolio.sites:
        gate = site.grid.imbalance.gate_closure if site.grid.imbalance else None
        if gate is not None and at >= gate:
            yield f"operation.plan_at is {at:%H:%M}, but the gate of {site.name} closes at {gate:%H:%M}. Plan earlier."


def _timetable(portfolio: Portfolio) -> Iterator[str]:
    times, zone, watched = portfolio.operation, portfolio.sites[0].timezone, PlugIns.of(portfolio)
    yield f"{portfolio.name}: plans at {times.plan_at:%H:%M} and settles at {times.settle_at:%H:%M}, {zone}."
    for site in portfolio.sites:
        own = site.operation
        if own.state_file:
            minutes, also = own.control_minutes or site.step_minutes, " and on a plug-in" * (site.name in watched)
            yield f"{site.name}: control every {minutes} min{also} from {own.state_file}."
        else:
            yield f"{site.name}: control only on chargeahead trigger --state, since it has no operation.state_file."
