"""The demo: plan a day of an example, and play it through intraday control."""

import datetime as dt
from pathlib import Path

from prefect import flow

from ..models.core.results import ReplaySummary
from ..tasks.artifacts import show
from ..tasks.carry_over import day_starts
from ..tasks.inputs import load_portfolio
from ..tasks.naming import day_name, name_from_parameters, name_run
from ..tasks.replay import current_plan, example_site, replay, replay_summary, report_replay
from ..tasks.run import Run
from .planning import day_ahead
from .prepare import prepare


@flow(name="demo", flow_run_name=name_from_parameters, persist_result=False)
def demo(example: str = "depot", day: dt.date | None = None, out: Path = Path("out")) -> ReplaySummary:
    """Write an example into the store, plan `day` (by default tomorrow), play it, and bill it."""
    with Run(out) as run:
        day = day or dt.date.today() + dt.timedelta(1)
        name_run(day_name(example, day))
        site = example_site(run.store, example, day)
        plan = day_ahead(site, day, out=out)

        portfolio = load_portfolio(site)
        settings = portfolio.plan.control
        sites = prepare(run, portfolio.sites, day, portfolio.plan, settings.reduction, owner=portfolio.name)
        tables = current_plan(run.store, portfolio.name, day)
        starts, _ = day_starts(run.store, portfolio.name, sites, day)
        played = run(replay, sites, starts, tables, settings)
        notes = [note for prepared in sites for note in prepared.outlook.notes]
        # Which of the plan's stages were cached must not be part of the report's cache key.
        planned = plan.model_copy(update={"stages": {}})
        reported = run(report_replay, tables, played, planned, portfolio.description, notes)

    summary = replay_summary(plan, played)
    show(summary, "replay", reported)
    return run.completed(summary, report=reported.page)
