"""The flows that schedules and events start. They take their day and their time from the schedule and the clock."""

import datetime as dt
from pathlib import Path

from ..models.core.results import ControlSummary, PlanSummary
from ..tasks.inputs import load_portfolio
from ..tasks.naming import day_name, name_run, time_name
from ..tasks.observed import is_overtaken, member_of, observe, sent_state
from ..tasks.run import Run
from ..tasks.waiting import due, due_day, is_scheduled, wait_for_prices
from .operating import operating_flow
from .planning import day_ahead
from .steering import steer


@operating_flow("nightly")
def nightly(site: Path, out: Path) -> PlanSummary:
    """Plan the day after the one on which this run was due, once its prices are there or the deadline has passed."""
    portfolio = load_portfolio(site)
    day = due_day(portfolio, portfolio.operation.plan_at) + dt.timedelta(1)
    name_run(day_name(portfolio.name, day))
    wait_for_prices(portfolio, day)
    return day_ahead.fn(site, day, out=out)


@operating_flow("control")
def control(site: Path, out: Path, member: str | None = None, state: str | None = None) -> ControlSummary | None:
    """Publish set-points for now, from the state file that the site names. `member` is a site of a portfolio.

    `state` is the text of a state file to use instead, whose `time` is then now.
    """
    with Run(out) as run:
        portfolio = load_portfolio(site)
        if state is not None:
            sent = sent_state(state, portfolio)
            name_run(time_name(sent.site.name, sent.state.time, sent.site.timezone))
            return steer(run, portfolio, sent)
        controlled_site = member_of(portfolio, member)
        name_run(time_name(controlled_site.name, due(), controlled_site.timezone))
        if is_scheduled() and is_overtaken(run.store, portfolio.name, controlled_site, due()):
            return None
        # Prefect starts a run up to ten seconds early, and the step that is ending needs no set-points.
        return steer(run, portfolio, observe(run.store, portfolio, controlled_site, max(run.now, due())))
