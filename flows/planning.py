"""The day-ahead flow: from a site's inputs to tomorrow's published plan."""

import datetime as dt
from pathlib import Path
from zoneinfo import ZoneInfo

from ..models.core.choices import USES_SCENARIOS, Method
from ..models.core.results import PlanSummary
from ..models.core.schema.settings import PlanSettings
from ..models.core.schema.site import Portfolio
from ..models.planning.groups import batches
from ..tasks.artifacts import show
from ..tasks.carry_over import CarryOver, carry_over
from ..tasks.events import announce
from ..tasks.inputs import load_portfolio
from ..tasks.naming import day_name, name_run
from ..tasks.ocpp import profiles_for
from ..tasks.plan import Solved, audit, join, publish, report, solve
from ..tasks.prepared import Prepared, forecast_notes
from ..tasks.run import Run
from ..tasks.summaries import plan_summary, with_publication
from .operating import operating_flow
from .prepare import prepare


@operating_flow("day-ahead")
def day_ahead(
    site: Path, day: dt.date | None = None, method: Method | None = None, out: Path = Path("out")
) -> PlanSummary:
    """Plan a day, by default tomorrow, for a site or portfolio file, and publish the plan in the store `out`."""
    with Run(out) as run:
        portfolio = load_portfolio(site)
        settings = portfolio.plan.model_copy(update={"method": method or portfolio.plan.method})
        day = day or run.now.astimezone(ZoneInfo(portfolio.sites[0].timezone)).date() + dt.timedelta(1)
        name_run(day_name(portfolio.name, day))

        sites = prepare(run, portfolio.sites, day, settings, settings.reduction, owner=portfolio.name)
        carried = carry_over(run.store, portfolio, sites, day, run.now)
        solved = _solve_in_batches(run, portfolio, sites, carried, settings)
        audited = run(audit, solved)
        profiles = profiles_for(run, portfolio.sites, solved)
        summary = plan_summary(sites, carried, solved, profiles)
        inputs = {prepared.site.name: prepared.fingerprints for prepared in sites}
        published = run(publish, solved, audited, profiles, summary, settings, inputs, run.now)
        folder = published.folder(run.store)
        reported = run(report, solved, summary, portfolio.description, forecast_notes(sites), folder)

    summary = with_publication(summary, published)
    show(summary, "plan", reported, current=published.is_current)
    announce(summary)
    return run.completed(
        summary, schedule=published.schedule, vehicles=published.vehicles, ocpp=published.ocpp, report=reported.page
    )


def _solve_in_batches(
    run: Run, portfolio: Portfolio, sites: list[Prepared], carried: CarryOver, settings: PlanSettings
) -> Solved:
    """A large portfolio is solved in batches side by side, so that a cluster can share them out."""
    names = [site.name for site in portfolio.sites]
    all_batches = batches(names, portfolio.shifts)
    jobs = []
    for number, batch in enumerate(all_batches, 1):
        members = [sites[place].for_solving(scenarios=settings.method in USES_SCENARIOS) for place in batch.sites]
        starts = [carried.starts[place] for place in batch.sites]
        member_names = [names[place] for place in batch.sites]
        positions_kw = {name: carried.positions_kw[name] for name in member_names if name in carried.positions_kw}
        tag = f"batch {number}" if len(all_batches) > 1 else ""
        jobs.append(run.start(tag, solve, portfolio.name, members, starts, settings, batch.shifts, positions_kw))
    solved = run.wait(jobs)
    return solved[0] if len(solved) == 1 else run(join, portfolio.name, names, solved, settings)
