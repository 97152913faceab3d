"""The day-ahead flow."""

import datetime as dt
from pathlib import Path
from zoneinfo import ZoneInfo

from ..models.core.choices import USES_SCENARIOS, Method
from ..models.core.results import PlanSummary
from ..models.core.schema.settings import PlanSettings
from ..models.core.schema.site import Portfolio
from ..models.core.schema.state import State
from ..models.planning.groups import batches
from ..tasks.artifacts import show
from ..tasks.events import announce
from ..tasks.inputs import input_troubles, load_portfolio
from ..tasks.naming import day_name, name_run
from ..tasks.ocpp import profiles_for
from ..tasks.plan import audit, day_starts, fixed_positions, folder_of, join, publish, report, solve, unknown_peaks
from ..tasks.prepared import Prepared
from ..tasks.run import Run
from ..tasks.stage import Output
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
        starts, warnings = day_starts(run.store, portfolio.name, sites, day)
        warnings += unknown_peaks(portfolio, starts, day)
        positions, missed = fixed_positions(run.store, portfolio, day, run.now)
        needed = [one.for_solving(scenarios=settings.method in USES_SCENARIOS) for one in sites]
        solved = _solved(run, portfolio, needed, starts, settings, positions)
        audited = run(audit, solved)
        ocpp = profiles_for(run, portfolio.sites, solved)

        earlier = [output for one in sites for output in one.outputs]
        summary = PlanSummary.model_validate(solved.facts)
        summary = summary.warned(*missed, *warnings, *(text for one in (ocpp, *earlier) for text in one.warnings))
        summary = summary.troubled(*(found for one in sites for found in input_troubles(one.site, one.inputs, day)))
        summary = summary.troubled("gate missed") if missed else summary
        inputs = {one.site.name: one.fingerprints for one in sites}
        published = run(publish, solved, audited, ocpp, summary, settings, inputs, run.now)
        notes = [note for output in earlier for note in output.notes]
        page = run(report, solved, summary, portfolio.description, notes, folder_of(run.store, published))

    summary = summary.warned(*published.warnings)
    show(portfolio.name, "plan", page, summary.warnings, current=not published.warnings)
    announce(summary)
    files = {"schedule": "schedule", "vehicles": "vehicles", "ocpp.json": "ocpp"}
    paths = {files[name]: ref.path for name, ref in published.files.items() if name in files}
    return summary.model_copy(update={**paths, "report": page.files["page"].path, "stages": run.stages})


def _solved(
    run: Run,
    portfolio: Portfolio,
    sites: list[Prepared],
    starts: list[State],
    settings: PlanSettings,
    positions: dict[str, list[float]],
) -> Output:
    """A large portfolio is solved in batches side by side, so that a cluster can share them out."""
    names, jobs = [site.name for site in portfolio.sites], []
    every = batches(names, portfolio.shifts)
    for number, batch in enumerate(every, 1):
        own = [sites[place] for place in batch.sites], [starts[place] for place in batch.sites]
        fixed = {names[place]: positions[names[place]] for place in batch.sites if names[place] in positions}
        tag = f"batch {number}" if len(every) > 1 else ""
        jobs.append(run.start(tag, solve, portfolio.name, *own, settings, batch.shifts, fixed))
    solved = run.wait(jobs)
    return solved[0] if len(solved) == 1 else run(join, portfolio.name, names, solved, settings)
