"""The commands that plan, control and settle."""

from __future__ import annotations

import datetime as dt
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..models.choices import Controller, Method
from .running import Json, Out, SiteFile, clean_exit, finish, importing, run_flow
from .workers import Dask, on_dask

if TYPE_CHECKING:
    from ..models.results import PlanSummary

Day = Annotated[
    dt.datetime | None,
    typer.Option(formats=["%Y-%m-%d"], metavar="YYYY-MM-DD", help="The site's local day. Default: tomorrow."),
]


def flow(name: str) -> Any:
    return lambda: getattr(import_module(f"..flows.{name}", __package__), name)


def plan(
    site: SiteFile,
    day: Day = None,
    method: Annotated[Method | None, typer.Option(help="Default: the site file's.")] = None,
    dask: Dask = None,
    out: Out = Path("out"),
    json: Json = False,
) -> None:
    """Plan a day ahead, and publish the schedule and a report."""
    with clean_exit():
        _validate(site)
        summary = run_flow(
            lambda: on_dask(flow("day_ahead")(), dask),
            site=site.absolute(),
            day=day and day.date(),
            method=method,
            out=out.absolute(),
        )
    finish(
        summary, [*_plan_lines(summary), f"Schedule  {summary.schedule}", f"Report    {summary.report}"], as_json=json
    )


def intraday(
    site: SiteFile,
    state: Annotated[Path, typer.Option(metavar="FILE", help="The measured state, as JSON. Its time is now.")],
    controller: Annotated[Controller | None, typer.Option(help="Default: the site file's.")] = None,
    out: Out = Path("out"),
    json: Json = False,
) -> None:
    """Replan from the measured state, and publish the next set-points."""
    with clean_exit():
        _validate(site, state)
        parameters = {
            "site": site.absolute(),
            "state": state.absolute(),
            "controller": controller,
            "out": out.absolute(),
        }
        summary = run_flow(flow("intraday"), serverless=True, **parameters)
    lines = [
        f"{summary.name}, {summary.time:%Y-%m-%d %H:%M} to {summary.until:%H:%M}: set-points by {summary.controller}"
    ]
    lines += [f"  {name:<24}{kw:>10.1f} kW" for name, kw in summary.setpoints_kw.items()]
    finish(
        summary,
        [*lines, f"{len(summary.vehicles_kw)} vehicles are plugged in. Set-points: {summary.setpoints}"],
        as_json=json,
    )


def settle(
    site: SiteFile,
    day: Annotated[
        dt.datetime | None,
        typer.Option(formats=["%Y-%m-%d"], metavar="YYYY-MM-DD", help="The site's local day. Default: yesterday."),
    ] = None,
    out: Out = Path("out"),
    json: Json = False,
) -> None:
    """Set a past day's outcome against its plan, and bill it."""
    with clean_exit():
        _validate(site)
        summary = run_flow(flow("settle"), site=site.absolute(), day=day and day.date(), out=out.absolute())
    items = dict.fromkeys([*summary.planned_bill, *summary.bill])
    rows = [(item, summary.planned_bill.get(item, 0.0), summary.bill.get(item, 0.0)) for item in items]
    lines = [f"{summary.name}, {summary.day}", f"  {summary.currency:<20}{'planned':>12}{'outcome':>12}"]
    lines += [
        f"  {item:<20}{planned:>z12,.2f}{billed:>z12,.2f}"
        for item, planned, billed in (*rows, ("total", summary.planned_cost, summary.cost))
    ]
    finish(summary, [*lines, f"Report    {summary.report}"], as_json=json)


def demo(
    example: Annotated[
        str, typer.Argument(help="depot, microgrid, aggregator, highway, station or workplace.")
    ] = "depot",
    day: Day = None,
    out: Out = Path("out"),
    json: Json = False,
) -> None:
    """Plan a day of an example, play it through intraday control, and bill it."""
    with clean_exit():
        from ..data.examples import check_name

        check_name(example)
        summary = run_flow(flow("demo"), example=example, day=day and day.date(), out=out.absolute())
    currency = summary.plan.currency
    played = (
        f"Played under {summary.controller}: {summary.cost:,.2f} {currency}, against {summary.uncontrolled_cost:,.2f} "
        f"uncontrolled; {summary.shortfall_kwh:,.1f} kWh short"
    )
    finish(summary, [*_plan_lines(summary.plan), played, f"Report    {summary.report}"], as_json=json)


@importing()
def _validate(site: Path, state: Path | None = None) -> None:
    """Spares a typing error the wait for a server."""
    from ..data.site_file import load_portfolio
    from ..data.state_file import load_state

    portfolio = load_portfolio(site)
    if state:
        load_state(state, portfolio)


def _plan_lines(summary: PlanSummary) -> list[str]:
    gap = "nothing proved" if summary.gap is None else f"proved gap {summary.gap:.2%}"
    cached = sum(source == "cached" for source in summary.stages.values())
    declined = f", {summary.declined_kwh:,.1f} kWh declined" if summary.declined_kwh else ""
    return [
        f"{summary.name}, {summary.day}: {summary.method} plan, {summary.status} ({gap})",
        f"Objective {summary.objective:,.2f} {summary.currency}; forecast day {sum(summary.bill.values()):,.2f}; "
        f"{summary.shortfall_kwh:,.1f} kWh short{declined}",
        f"Solved in {summary.solve_seconds:.2f} s; {cached} of {len(summary.stages)} stages came from the cache",
    ]


COMMANDS = (demo, plan, intraday, settle)
