"""The deployments that operate a site: its nightly plan, its control and its settlement."""

import datetime as dt
from pathlib import Path
from typing import Any

from prefect import Flow
from prefect.deployments.runner import RunnerDeployment
from prefect.events import DeploymentEventTrigger
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from ..models.schema.site import Portfolio, Site
from ..tasks.events import RERUN, resource_id, slug
from .served import control, nightly
from .settlement import settle

CONTROL_RUNS_AT_ONCE = 2
"""A rerun need not wait for a scheduled run. Whichever ends last, the later state's set-points are published."""


def deployments_of(portfolio: Portfolio, file: Path, out: Path) -> list[RunnerDeployment]:
    zone, times = portfolio.sites[0].timezone, portfolio.operation

    def deployment(flow: Flow[..., Any], name: str, cron: str | None, limit: int = 1, **more: Any) -> RunnerDeployment:
        triggers = more.pop("triggers", None)
        return RunnerDeployment.from_flow(
            flow,
            name=name,
            schedules=[Cron(cron, timezone=zone)] if cron else [],
            parameters={"site": str(file), "out": str(out), **more},
            triggers=triggers,
            concurrency_limit=limit,
            entrypoint_type=EntrypointType.MODULE_PATH,
        )

    def of_member(site: Site) -> RunnerDeployment:
        minutes = site.operation.control_minutes or site.step_minutes
        cron = ("0 * * * *" if minutes == 60 else f"*/{minutes} * * * *") if site.operation.state_file else None
        rerun = DeploymentEventTrigger(expect={RERUN}, match={"prefect.resource.id": resource_id(site.name)})
        return deployment(control, slug(site.name), cron, CONTROL_RUNS_AT_ONCE, member=site.name, triggers=[rerun])

    return [
        deployment(nightly, slug(portfolio.name), _daily(times.plan_at)),
        *map(of_member, portfolio.sites),
        deployment(settle, slug(portfolio.name), _daily(times.settle_at)),
    ]


def _daily(time: dt.time) -> str:
    return f"{time.minute} {time.hour} * * *"
