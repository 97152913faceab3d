"""The day-ahead flow."""

import datetime as dt
from pathlib import Path
from zoneinfo import ZoneInfo

from prefect import flow

from ..models.choices import Method
from ..models.planning import USES_SCENARIOS
from ..models.results import PlanSummary
from ..tasks.artifacts import show
from ..tasks.inputs import load_portfolio
from ..tasks.plan import audit, day_starts, publish, report, solve
from ..tasks.run import Run
from .prepare import prepare


@flow(name="day-ahead", persist_result=False)
def day_ahead(
    site: Path, day: dt.date | None = None, method: Method | None = None, out: Path = Path("out")
) -> PlanSummary:
    """Plan a day, by default tomorrow, for a site or portfolio file, and publish the plan in the store `out`."""
    with Run(out) as run:
        portfolio = load_portfolio(site)
        settings = portfolio.plan.model_copy(update={"method": method or portfolio.plan.method})
        day = day or dt.datetime.now(ZoneInfo(portfolio.sites[0].timezone)).date() + dt.timedelta(1)

        sites = prepare(run, portfolio.sites, day, settings, settings.reduction)
        starts, warnings = day_starts(run.store, portfolio, day)
        needed = [one.for_solving(scenarios=settings.method in USES_SCENARIOS) for one in sites]
        solved = run(solve, portfolio.name, needed, starts, settings, portfolio.shifts)
        audited = run(audit, solved)

        earlier = [output for one in sites for output in one.outputs]
        summary = PlanSummary.model_validate(solved.facts).warned(
            *warnings, *(text for one in earlier for text in one.warnings)
        )
        inputs = {one.site.name: one.fingerprints for one in sites}
        files = run(publish, solved, audited, summary, settings, inputs).files
        notes = [note for output in earlier for note in output.notes]
        page = run(report, solved, summary, portfolio.description, notes, files["schedule"].path.parent.name)

    show(portfolio.name, "plan", page, summary.warnings)
    paths = {"schedule": files["schedule"].path, "vehicles": files["vehicles"].path, "report": page.files["page"].path}
    return summary.model_copy(update={**paths, "stages": run.stages})
