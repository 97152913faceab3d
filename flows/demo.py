"""The demo: plan a day of an example, and play it through intraday control."""

import datetime as dt
from pathlib import Path

from prefect import flow

from ..models.core.results import ReplaySummary
from ..tasks.artifacts import show
from ..tasks.inputs import load_portfolio
from ..tasks.naming import day_name, name_from_parameters, name_run
from ..tasks.plan import day_starts
from ..tasks.replay import current_plan, example_site, replay, report_replay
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
        played = run(replay, sites, day_starts(run.store, portfolio.name, sites, day)[0], tables, settings)
        notes = [note for one in sites for note in one.outlook.notes]
        page = run(report_replay, tables, played, plan.model_copy(update={"stages": {}}), portfolio.description, notes)

    warnings = [*plan.warnings, *played.warnings]
    show(portfolio.name, "replay", page, warnings)
    own = {
        "name": portfolio.name,
        "warnings": warnings,
        "plan": plan,
        "report": page.files["page"].path,
        "stages": run.stages,
    }
    return ReplaySummary.model_validate({**played.facts, **own})
