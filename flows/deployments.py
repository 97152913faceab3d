"""The deployments that operate a site: its nightly plan, its control and its settlement."""

import datetime as dt
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from prefect import Flow
from prefect.deployments.runner import RunnerDeployment
from prefect.events import DeploymentEventTrigger
from prefect.schedules import Cron, Schedule
from prefect.types.entrypoint import EntrypointType

from ..models.core.schema.site import Portfolio, Site
from ..tasks.events import RERUN, resource_id, slug
from ..tasks.naming import day_name, time_name
from ..tasks.observed import member_of
from ..tasks.waiting import due_day
from .served import control, nightly
from .settlement import settle

CONTROL_RUNS_AT_ONCE = 2
"""A rerun need not wait for a scheduled run. Whichever ends last, the later state's set-points are published."""
FLOWS: dict[str, Flow[..., Any]] = {flow.name: flow for flow in (nightly, control, settle)}


def deployments_of(portfolio: Portfolio, file: Path, out: Path) -> list[RunnerDeployment]:
    zone = portfolio.sites[0].timezone
    times = portfolio.operation

    def deployment(
        flow: Flow[..., Any],
        name: str,
        schedule: Schedule | None,
        runs_at_once: int = 1,
        triggers: list[Any] | None = None,
        **parameters: Any,
    ) -> RunnerDeployment:
        return RunnerDeployment.from_flow(
            flow,
            name=name,
            schedules=[schedule] if schedule else [],
            parameters={"site": str(file), "out": str(out), **parameters},
            triggers=triggers,
            concurrency_limit=runs_at_once,
            entrypoint_type=EntrypointType.MODULE_PATH,
        )

    def control_of(site: Site) -> RunnerDeployment:
        minutes = site.operation.control_minutes or site.step_minutes
        schedule = _within_each_hour(minutes, site.timezone) if site.operation.state_file else None
        rerun = DeploymentEventTrigger(expect={RERUN}, match={"prefect.resource.id": resource_id(site.name)})
        return deployment(control, slug(site.name), schedule, CONTROL_RUNS_AT_ONCE, member=site.name, triggers=[rerun])

    return [
        deployment(nightly, slug(portfolio.name), _daily(times.plan_at, zone)),
        *map(control_of, portfolio.sites),
        deployment(settle, slug(portfolio.name), _daily(times.settle_at, zone)),
    ]


def scheduled_name(portfolio: Portfolio, flow_name: str, parameters: Mapping[str, Any], due: dt.datetime) -> str:
    """The name that a scheduled run will give itself."""
    if flow_name == nightly.name:
        return day_name(portfolio.name, due_day(portfolio, portfolio.operation.plan_at, due) + dt.timedelta(1))
    if flow_name == settle.name:
        return day_name(portfolio.name, due_day(portfolio, portfolio.operation.settle_at, due) - dt.timedelta(1))
    site = member_of(portfolio, parameters.get("member"))
    return time_name(site.name, due, site.timezone)


def _daily(time: dt.time, timezone: str) -> Schedule:
    """Prefect runs a time that the clocks skip an hour later, and one that they repeat only the first time."""
    return Cron(f"{time.minute} {time.hour} * * *", timezone=timezone)


def _within_each_hour(minutes: int, timezone: str) -> Schedule:
    """At the start of each such part of the local hour. In UTC, since a local schedule leaves out autumn's extra hour.

    Where summer time shifts the clocks by half an hour, it runs at the minutes of both seasons all year.
    """
    today = dt.datetime.now(dt.UTC)
    zone = ZoneInfo(timezone)
    weeks = (today + dt.timedelta(weeks=week) for week in range(53))
    local_minute_at_utc_hour = {week.replace(minute=0).astimezone(zone).minute for week in weeks}
    starts = sorted({(start - offset) % 60 for offset in local_minute_at_utc_hour for start in range(0, 60, minutes)})
    on_the_utc_hour = minutes < 60 and starts == list(range(0, 60, minutes))
    minute_field = f"*/{minutes}" if on_the_utc_hour else ",".join(map(str, starts))
    return Cron(f"{minute_field} * * * *", timezone="UTC")
