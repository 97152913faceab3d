"""The settlement flow."""

import datetime as dt
from pathlib import Path

from ..models.core.results import SettlementSummary
from ..tasks.artifacts import show
from ..tasks.events import announce
from ..tasks.inputs import GROUPS, load_portfolio
from ..tasks.naming import day_name, name_run
from ..tasks.outputs import Output
from ..tasks.run import Run
from ..tasks.settlement import publish_settlement, settle_sites, stored_days
from ..tasks.summaries import settlement_warnings, with_publication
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

        stored = stored_days(run.store, portfolio, day, run.now)
        inputs = read(run, portfolio.sites, day, day, (*GROUPS, "settlement"))
        tables: list[list[Output]] = [list(groups.values()) for groups in inputs]
        settled = run(settle_sites, portfolio.name, day, stored, tables, settlement_warnings(inputs))
        published = run(publish_settlement, settled, settled.summary, settled.sites, run.now)

    summary = with_publication(settled.summary, published)
    show(summary, "settlement", settled, current=published.is_current)
    announce(summary)
    return run.completed(summary, outcome=published.outcome, report=published.page)
