"""The command that backtests."""

from __future__ import annotations

import datetime as dt
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..models.core.choices import Knowledge
from ..models.core.errors import BadInput
from .options import Dask, Json, Out, SitePath, day_option
from .running import clean_exit, finish, run_flow
from .workers import on_dask, on_processes

if TYPE_CHECKING:
    from ..models.simulation.backtest.summary import BacktestSummary


def backtest(
    site: SitePath,
    first: Annotated[dt.date, day_option("The first day.", "--from")],
    last: Annotated[dt.date, day_option("The last day, which is included.", "--to")],
    policies: Annotated[
        str, typer.Option(metavar="METHOD:CONTROLLER,...", help="To compare with the site's own and the baselines.")
    ] = "",
    knowledge: Annotated[
        Knowledge | None,
        typer.Option(
            help="What the controller learns of a logged vehicle on arrival: its real departure and energy, what its "
            "driver said, or neither. Default: stated if the log has statements, and otherwise none."
        ),
    ] = None,
    stated: Annotated[bool, typer.Option("--stated", help="The same as --knowledge stated.")] = False,
    workers: Annotated[int | None, typer.Option(min=1, help="Local processes. Default: one for each core.")] = None,
    dask: Dask = None,
    out: Out = Path("out"),
    json: Json = False,
) -> None:
    """Say what several policies would have cost in the past."""
    with clean_exit():
        from ..data.site_file import load_portfolio
        from ..models.simulation.backtest.months import months_of
        from ..models.simulation.backtest.policies import knowledge_asked, policy_names

        # Checked here first, so that a typing error is reported without the wait for a server.
        asked = [name for name in policies.split(",") if name.strip()]
        policy_names(asked)
        knowledge = knowledge_asked(knowledge, stated)
        months_of(first, last)
        load_portfolio(site)
        if workers and dask:
            raise BadInput("--workers counts local processes, and --dask uses a cluster's. Give one of them.")
        summary = run_flow(
            "backtesting:backtest",
            lambda flow: on_dask(on_processes(flow, workers), dask),
            site=site.absolute(),
            first_day=first,
            last_day=last,
            policies=asked,
            knowledge=knowledge,
            out=out.absolute(),
        )
    finish(summary, _lines(summary), as_json=json)


def _lines(summary: BacktestSummary) -> list[str]:
    from ..models.core.words import counted

    days, months = counted(summary.days, "day"), counted(summary.months, "month")
    has_peak_charge = any(result.peak_charge for result in summary.policies.values())
    cost_parts = f"{f'energy, {days}':>18}{f'peak, {months}':>17}" * has_peak_charge
    lines = [
        f"{summary.name}, {summary.first_day} to {summary.last_day}: {days} played",
        summary.what_was_known,
        f"{'policy':<24}{f'cost, {summary.currency}':>14}{cost_parts}"
        f"{'captured':>10}{'short, kWh':>12}{'violations':>12}",
    ]
    for name, result in summary.policies.items():
        captured = "" if result.captured is None else f"{result.captured:z.1%}"
        cost_parts = f"{result.energy_cost:>18,.2f}{result.peak_charge:>17,.2f}" * has_peak_charge
        lines.append(
            f"{name:<24}{result.cost:>14,.2f}{cost_parts}{captured:>10}{result.shortfall_kwh:>12,.1f}{result.violations:>12}"
        )
    saved = summary.policies["rule"].cost - summary.policies["default"].cost
    lines.append(
        f"The default costs {abs(saved):,.2f} {summary.currency} {'less' if saved >= 0 else 'more'} than rule."
    )
    advice = summary.recommendation
    return [
        *lines,
        *_demand_lines(summary),
        "",
        f"Recommended: {advice.policy}. {advice.reason}",
        "",
        advice.plan,
        "",
        f"Report    {summary.report}",
    ]


def _demand_lines(summary: BacktestSummary) -> list[str]:
    """A table of the demand charges, if there are several."""
    names = list(next(iter(summary.policies.values())).demand_charges)
    if len(names) < 2:
        return []
    lines = ["", f"{'demand charges':<24}" + "".join(f"{name:>24}" for name in names)]
    for policy, result in summary.policies.items():
        cells = (f"{line.kw:>9,.0f} kW{line.amount:>12,.2f}" for line in result.demand_charges.values())
        lines.append(f"{policy:<24}{''.join(cells)}")
    return lines


COMMANDS = (backtest,)
