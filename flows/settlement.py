"""The settlement flow."""

import datetime as dt
from pathlib import Path

from ..models.core.results import SettlementSummary
from ..tasks.artifacts import show
from ..tasks.events import announce
from ..tasks.inputs import GROUPS, load_portfolio
from ..tasks.naming import day_name, name_run
from ..tasks.run import Run
from ..tasks.settlement import publish_settlement, records_of, settle_sites
from ..tasks.waiting import due_day
from .operating import operating_flow
from .prepare import read


@operating_flow("settle")
def settle(site: Path, day: dt.date | None = None, out: Path = Path("out")) -> SettlementSummary:
    """Set a past day's outcome against its plan, and bill it. By default, the day before this run was due."""
    with Run(out) as run:
        portfolio = load_portfolio(site)
        day = day or due_day(portfolio, portfolio.operation.settle_at) - dt.timedelta(1)
        name_run(day_name(portfolio.name, day))
        records = records_of(run.store, portfolio, day, run.now)
        groups = read(run, portfolio.sites, day, day, (*GROUPS, "settlement"))
        inputs = [list(own.values()) for own in groups]
        # No part of the bill rests on the charging log.
        warnings = [text for own in groups for group in own if group != "sessions" for text in own[group].warnings]
        warnings += [text for record in records for text in record.warnings]
        settled = run(settle_sites, portfolio.name, day, records, inputs, warnings)
        summary = SettlementSummary.model_validate(settled.facts["summary"])
        published = run(publish_settlement, settled, summary, settled.facts["sites"], run.now)

    summary = summary.warned(*published.warnings)
    show(portfolio.name, "settlement", settled, summary.warnings, current=not published.warnings)
    announce(summary)
    paths = {"outcome": published.files["outcome"].path, "report": published.files["report.html"].path}
    return summary.model_copy(update={**paths, "stages": run.stages})
