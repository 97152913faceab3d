"""What `serve` checks, and what it asks of Prefect. Prefect is imported only once the input is good."""

from __future__ import annotations

import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from contextvars import copy_context
from pathlib import Path
from typing import Any
from uuid import UUID

from ..data.site_file import load_portfolio
from ..data.store import Store
from ..models.core.errors import BadInput
from ..models.core.schema.site import Portfolio
from .claims import Claim, end_abandoned_runs_through_prefect, holding
from .plug_ins import PlugIns
from .reruns import Rerun, request_rerun
from .running import say
from .server import claims_folder
from .supervisor import exit_at_once

_SERVER_SILENCE_SECONDS = 30.0
"""After this long with no answer, a server counts as gone. Prefect's runner stops asking it for runs about then."""
_HEALTH_CHECK_SECONDS = 5.0
"""How often the server is asked whether it is there, and how long it has to answer."""
_PLUG_IN_POLL_SECONDS = 1
"""How often the state files are looked at. It is the most that a plug-in goes unnoticed."""
_NAMING_SECONDS = 20.0
"""How often newly scheduled runs are named. Prefect schedules every minute."""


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
    names = Counter(
        name for portfolio in served.values() for name in {portfolio.name, *(site.name for site in portfolio.sites)}
    )
    faults += (
        f"{count} of these files serve {name!r}. Give each its own name." for name, count in names.items() if count > 1
    )
    if faults:
        raise BadInput(*faults)
    return served


def serve_forever(served: Mapping[Path, Portfolio], out: Path, links: str) -> None:
    """Until it is stopped. It also ends if its server falls silent, so that a service manager starts it again."""
    import asyncio

    from prefect.runner import Runner

    from ..flows.deployments import CONTROL_RUNS_AT_ONCE, FLOWS, deployments_of
    from ..tasks.events import crash_event

    _in_background(_exit_when_server_is_silent)
    deployments = [
        (portfolio, deployment)
        for file, portfolio in served.items()
        for deployment in deployments_of(portfolio, file, out)
    ]
    # Schedules go on while this is down, so that a missed night is caught up. And there is room for every run at
    # once, so that plans that wait for prices never hold up control.
    runner = Runner("chargeahead", pause_on_shutdown=False, limit=CONTROL_RUNS_AT_ONCE * len(deployments))
    claims, scheduled = [], {}
    for portfolio, deployment in deployments:
        deployment_id: Any = runner.add_deployment(deployment)
        flow = FLOWS[str(deployment.flow_name)]
        claims.append(Claim("deployments", str(deployment_id), crash_event(flow, deployment.parameters)))
        scheduled[deployment_id] = portfolio, flow.name

    # What these deployments have under way now was left by an earlier `serve`, with or without a claim.
    for claim in claims:
        claim.write(claims_folder())
    end_abandoned_runs_through_prefect(claims_folder())
    with ExitStack() as held:
        for claim in claims:
            held.enter_context(holding(claim, claims_folder()))
        for portfolio in served.values():
            print("\n".join(_timetable(portfolio)))
        print(f"{links}\nPress Ctrl-C to stop.", flush=True)
        _in_background(_rerun_on_plug_ins, served.values())
        _in_background(_name_scheduled_runs, scheduled)
        asyncio.run(runner.start())


def _in_background(work: Callable[..., None], *arguments: object) -> None:
    # Prefect keeps the server's address in a context variable, which a new thread does not inherit.
    threading.Thread(target=copy_context().run, args=[work, *arguments], daemon=True).start()


def _exit_when_server_is_silent() -> None:
    from prefect.client.orchestration import get_client
    from prefect.settings import PREFECT_CLIENT_MAX_RETRIES, temporary_settings

    with (
        temporary_settings({PREFECT_CLIENT_MAX_RETRIES: 0}),
        get_client(sync_client=True, httpx_settings={"timeout": _HEALTH_CHECK_SECONDS}) as client,
    ):
        failures = 0
        # Counted and not timed, so that a machine that wakes from sleep asks again first.
        while failures * _HEALTH_CHECK_SECONDS < _SERVER_SILENCE_SECONDS:
            next_check = time.monotonic() + _HEALTH_CHECK_SECONDS
            failures = failures + 1 if client.api_healthcheck() else 0
            time.sleep(max(next_check - time.monotonic(), 0))
    exit_at_once(
        f"The Prefect server has not answered for {_SERVER_SILENCE_SECONDS:.0f} s, so serving has stopped. "
        "Start both again."
    )


def _name_scheduled_runs(deployments: Mapping[UUID, tuple[Portfolio, str]]) -> None:
    """The server makes up their names, and they can only name themselves once they start.

    Each deployment comes with its portfolio and the name of its flow.
    """
    import httpx
    from prefect.client.orchestration import get_client
    from prefect.client.schemas.filters import FlowRunFilter
    from prefect.exceptions import ObjectNotFound

    from ..flows.deployments import scheduled_name

    while True:
        for deployment_id, (portfolio, flow_name) in deployments.items():
            waiting = {"deployment_id": {"any_": [deployment_id]}, "state": {"type": {"any_": ["SCHEDULED"]}}}
            with suppress(httpx.HTTPError, ObjectNotFound), get_client(sync_client=True) as client:
                for run in client.read_flow_runs(flow_run_filter=FlowRunFilter.model_validate(waiting)):
                    if run.auto_scheduled and run.expected_start_time:
                        name = scheduled_name(portfolio, flow_name, run.parameters, run.expected_start_time)
                        if name != run.name:
                            client.set_flow_run_name(run.id, name)
        time.sleep(_NAMING_SECONDS)


def _rerun_on_plug_ins(portfolios: Iterable[Portfolio]) -> None:
    sites = {site.name: site for portfolio in portfolios for site in portfolio.sites}
    watched = {name: plug_ins for portfolio in portfolios for name, plug_ins in PlugIns.of(portfolio).items()}
    while watched:
        for name, plug_ins in watched.items():
            if plug_ins.rerun_is_due(time.monotonic()):
                try:
                    request_rerun(Rerun(sites[name]))
                except Exception as error:  # whatever it is, later vehicles still need this thread
                    say(f"warning: {name}: a vehicle that plugged in waits for the next scheduled run. {error}")
        time.sleep(_PLUG_IN_POLL_SECONDS)


def _timetable_faults(portfolio: Portfolio) -> Iterator[str]:
    plan_at = portfolio.operation.plan_at
    for site in portfolio.sites:
        gate = site.grid.imbalance.gate_closure if site.grid.imbalance else None
        if gate is not None and plan_at >= gate:
            yield (
                f"operation.plan_at is {plan_at:%H:%M}, but the gate of {site.name} closes at {gate:%H:%M}. "
                "Plan earlier."
            )


def _timetable(portfolio: Portfolio) -> Iterator[str]:
    times = portfolio.operation
    zone = portfolio.sites[0].timezone
    watched = PlugIns.of(portfolio)
    yield f"{portfolio.name}: plans at {times.plan_at:%H:%M} and settles at {times.settle_at:%H:%M}, {zone}."
    for site in portfolio.sites:
        operation = site.operation
        if operation.state_file:
            minutes = operation.control_minutes or site.step_minutes
            also = " and on a plug-in" if site.name in watched and watched[site.name].file else ""
            yield f"{site.name}: control every {minutes} min{also} from {operation.state_file}."
        else:
            yield f"{site.name}: control only on chargeahead trigger --state, since it has no operation.state_file."
