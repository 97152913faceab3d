"""The commands that plan, control and settle."""

from __future__ import annotations

import datetime as dt
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..models.core.choices import Controller, Method
from ..models.core.errors import BadInput
from .options import EXAMPLES_HELP, Dask, Json, Out, SitePath, day_option
from .running import cache_use, clean_exit, finish, importing, run_flow
from .supervisor import runs_until_stopped
from .workers import on_dask

if TYPE_CHECKING:
    from ..models.core.results import PlanSummary, ReplaySummary

DayToPlan = Annotated[dt.date | None, day_option("The site's local day. Default: tomorrow.")]


def plan(
    site: SitePath,
    day: DayToPlan = None,
    method: Annotated[Method | None, typer.Option(help="Default: the site file's.")] = None,
    dask: Dask = None,
    out: Out = Path("out"),
    json: Json = False,
) -> None:
    """Plan a day ahead, and publish the schedule and a report."""
    with clean_exit():
        _validate(site)
        summary = run_flow(
            "planning:day_ahead",
            lambda flow: on_dask(flow, dask),
            site=site.absolute(),
            day=day,
            method=method,
            out=out.absolute(),
        )
    paths = [f"Schedule  {summary.schedule.with_suffix('.csv')}", f"Report    {summary.report}"]
    finish(summary, [*_plan_lines(summary), *paths], as_json=json)


def intraday(
    site: SitePath,
    state: Annotated[Path, typer.Option(metavar="FILE", help="The measured state, as JSON. Its time is now.")],
    controller: Annotated[Controller | None, typer.Option(help="Default: the site file's.")] = None,
    out: Out = Path("out"),
    json: Json = False,
) -> None:
    """Publish the next set-points from the measured state."""
    with clean_exit():
        _validate(site, state)
        summary = run_flow(
            "steering:intraday",
            serverless=True,
            site=site.absolute(),
            state=state.absolute(),
            controller=controller,
            out=out.absolute(),
        )
    lines = [
        f"{summary.name}, {summary.time:%Y-%m-%d %H:%M} to {summary.until:%H:%M}: set-points by {summary.controller}",
        *(f"  {name:<24}{kw:>10.1f} kW" for name, kw in summary.setpoints_kw.items()),
        f"Vehicles plugged in: {len(summary.vehicles_kw)}",
        f"Set-points  {summary.setpoints}",
    ]
    finish(summary, lines, as_json=json)


def settle(
    site: SitePath,
    day: Annotated[dt.date | None, day_option("The site's local day. Default: yesterday.")] = None,
    out: Out = Path("out"),
    json: Json = False,
) -> None:
    """Set a past day's outcome against its plan, and bill it."""
    with clean_exit():
        _validate(site)
        summary = run_flow("settlement:settle", site=site.absolute(), day=day, out=out.absolute())
    from ..models.core.results import PEAK

    items = dict.fromkeys([*summary.planned_bill, *summary.bill])
    rows = [(item, summary.planned_bill.get(item, 0.0), summary.bill.get(item, 0.0)) for item in items if item != PEAK]
    if PEAK in items:
        rows.append(("energy, for the day", summary.planned_energy_cost, summary.energy_cost))
        rows.append(("peak, for the month", summary.planned_peak_charge, summary.peak_charge))
    lines = [f"{summary.name}, {summary.day}", f"  {summary.currency:<20}{'planned':>12}{'outcome':>12}"]
    lines += [
        f"  {item:<20}{planned:>z12,.2f}{billed:>z12,.2f}"
        for item, planned, billed in (*rows, ("total", summary.planned_cost, summary.cost))
    ]
    if charging := summary.charging:
        lines.append(
            f"Charging with a known request: {charging.delivered_kwh:,.1f} kWh delivered against "
            f"{charging.requested_kwh:,.1f} requested; {len(charging.short)} of {charging.sessions} short"
        )
    finish(summary, [*lines, f"Report    {summary.report}"], as_json=json)


def demo(
    example: Annotated[str, typer.Argument(help=f"{EXAMPLES_HELP} Or live: simulated equipment.")] = "depot",
    day: DayToPlan = None,
    out: Out = Path("out"),
    json: Json = False,
) -> None:
    """Plan a day of an example, play it, and bill it. `demo live` runs simulated chargers until it is stopped."""
    if example == "live":
        _demo_live(day, out, json)
        return
    with clean_exit():
        from ..data.examples import check_name

        check_name(example)
        summary = run_flow("demo:demo", example=example, day=day, out=out.absolute())
    finish(summary, [*_plan_lines(summary.plan), *_played_lines(summary), f"Report    {summary.report}"], as_json=json)


def _demo_live(day: dt.date | None, out: Path, json: bool) -> None:
    with clean_exit():
        if day or json:
            raise BadInput("demo live runs in the present, and has no result to print. Leave out --day and --json.")
        runs_until_stopped()
        with importing():
            from .live_demo import run_live_demo
        run_live_demo(out)


def _played_lines(summary: ReplaySummary) -> list[str]:
    currency = summary.plan.currency
    lines = [
        f"Played under {summary.controller}: {summary.energy_cost:,.2f} {currency}, against "
        f"{summary.uncontrolled_energy_cost:,.2f} uncontrolled, for the day's energy; "
        f"{summary.shortfall_kwh:,.1f} kWh short"
    ]
    if summary.peak_charge or summary.uncontrolled_peak_charge:
        lines.append(
            f"Added to the monthly peak charge: {summary.peak_charge:,.2f} {currency}, against "
            f"{summary.uncontrolled_peak_charge:,.2f} uncontrolled, if no other day goes higher"
        )
    return lines


@importing()
def _validate(site: Path, state: Path | None = None) -> None:
    """Reads the files before the flow does, so that a typing error is reported without the wait for a server."""
    from ..data.site_file import load_portfolio
    from ..data.state_file import load_state

    portfolio = load_portfolio(site)
    if state:
        load_state(state, portfolio)


def _plan_lines(summary: PlanSummary) -> list[str]:
    from ..models.core.results import gap_in_words

    gap = "nothing proved"
    if summary.gap is not None:
        gap = f"proved gap {gap_in_words(summary.gap, summary.gap_amount, summary.currency)}"
    declined = f", {summary.declined_kwh:,.1f} kWh declined" if summary.declined_kwh else ""
    return [
        f"{summary.name}, {summary.day}: {summary.method} plan, {summary.status} ({gap})",
        f"Until midnight or the last departure: {sum(summary.bill.values()):,.2f} {summary.currency} if the forecast "
        f"holds; objective {summary.objective:,.2f}; {summary.shortfall_kwh:,.1f} kWh short{declined}",
        f"Solved in {summary.solve_seconds:.2f} s; {cache_use(summary)}",
    ]


COMMANDS = (demo, plan, intraday, settle)
