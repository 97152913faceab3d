"""The command that backtests."""

from __future__ import annotations

import datetime as dt
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..models.errors import BadInput
from .running import Json, Out, SiteFile, clean_exit, finish, run_flow
from .workers import Dask, on_dask

if TYPE_CHECKING:
    from ..models.backtest.summary import BacktestSummary

_DAY: dict[str, Any] = {"formats": ["%Y-%m-%d"], "metavar": "YYYY-MM-DD"}


def backtest(
    site: SiteFile,
    first: Annotated[dt.datetime, typer.Option("--from", help="The first day.", **_DAY)],
    last: Annotated[dt.datetime, typer.Option("--to", help="The last day, which is included.", **_DAY)],
    policies: Annotated[
        str, typer.Option(metavar="METHOD:CONTROLLER,...", help="To compare with the site's own and the baselines.")
    ] = "",
    stated: Annotated[
        bool, typer.Option("--stated", help="Tell the controller what drivers said, not what they went on to do.")
    ] = False,
    workers: Annotated[int | None, typer.Option(min=1, help="Local processes. Default: one for each core.")] = None,
    dask: Dask = None,
    out: Out = Path("out"),
    json: Json = False,
) -> None:
    """Replay the site's history under several policies, and say what each would have cost."""
    with clean_exit():
        from ..data.site_file import load_portfolio
        from ..models.backtest.months import months_of
        from ..models.backtest.policies import policy_names

        # Spares a typing error the wait for a server.
        asked = [name for name in policies.split(",") if name.strip()]
        policy_names(asked)
        months_of(first.date(), last.date())
        load_portfolio(site)
        if workers and dask:
            raise BadInput("--workers counts local processes, and --dask uses a cluster's. Give one of them.")
        summary = run_flow(
            lambda: _flow(workers, dask),
            site=site.absolute(),
            first_day=first.date(),
            last_day=last.date(),
            policies=asked,
            stated=stated,
            out=out.absolute(),
        )
    finish(summary, _lines(summary), as_json=json)


def _flow(workers: int | None, dask: str | None) -> Any:
    from prefect.task_runners import ProcessPoolTaskRunner

    from ..flows.backtest import backtest

    local: Any = ProcessPoolTaskRunner(max_workers=workers)
    return on_dask(backtest.with_options(task_runner=local), dask)


def _lines(summary: BacktestSummary) -> list[str]:
    lines = [
        f"{summary.name}, {summary.first_day} to {summary.last_day}: {summary.days} day(s) played",
        f"{'policy':<24}{f'cost, {summary.currency}':>14}{'captured':>10}{'short, kWh':>12}{'violations':>12}",
    ]
    for name, one in summary.policies.items():
        captured = "" if one.captured is None else f"{one.captured:z.1%}"
        lines.append(f"{name:<24}{one.cost:>14,.2f}{captured:>10}{one.shortfall_kwh:>12,.1f}{one.violations:>12}")
    advice = summary.recommendation
    return [
        *lines,
        "",
        f"Recommended: {advice.policy}. {advice.reason}",
        "",
        advice.plan,
        "",
        f"Report    {summary.report}",
    ]


COMMANDS = (backtest,)
