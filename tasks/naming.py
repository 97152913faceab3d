"""The names of flow runs in Prefect's UI: the site, then the day or the time. Prefect would make up two words."""

import datetime as dt
from contextlib import suppress
from pathlib import Path
from zoneinfo import ZoneInfo

import httpx
from prefect.context import FlowRunContext


def day_name(site: str, day: dt.date, last_day: dt.date | None = None) -> str:
    return f"{site} {day}" if last_day in (None, day) else f"{site} {day} to {last_day}"


def time_name(site: str, time: dt.datetime, timezone: str) -> str:
    """In the site's time. The zone tells apart the hour that comes twice in autumn, and the seconds two reruns."""
    local = time.astimezone(ZoneInfo(timezone))
    seconds = f":{local:%S}" if local.second else ""
    return f"{site} {local:%Y-%m-%d %H:%M}{seconds} {local:%Z}"


def name_from_parameters() -> str:
    """A run's name until it has read its site file. A run that cannot read it keeps this name."""
    context = FlowRunContext.get()
    parameters = (context and context.parameters) or {}
    due = (context and context.flow_run and context.flow_run.expected_start_time) or dt.datetime.now(dt.UTC)
    file = Path(parameters.get("site", ""))
    named = parameters.get("member") or parameters.get("example") or parameters.get("name")
    site = named or f"{file.parent.name}/{file.name}".lstrip("/")
    day = parameters.get("day") or parameters.get("first_day")
    return day_name(site, day, parameters.get("last_day")) if day else time_name(site, due, "UTC")


def name_run(name: str) -> None:
    """Name the flow run that is under way, if there is one."""
    context = FlowRunContext.get()
    if context and context.flow_run and context.flow_run.name != name:
        context.flow_run.name = name
        with suppress(httpx.HTTPError):  # a run must not fail over its name
            context.client.set_flow_run_name(context.flow_run.id, name)
