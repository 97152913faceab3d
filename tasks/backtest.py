"""The stages of a backtest. Each month of each site under each policy is one, so a stopped run resumes."""

import datetime as dt
from collections.abc import Iterator, Sequence
from pathlib import Path
from uuid import UUID

import pandas as pd
from prefect.artifacts import create_progress_artifact, update_progress_artifact
from prefect.context import FlowRunContext
from pydantic import BaseModel, ConfigDict

from ..data.store import Store, parquet_bytes, read_table, write
from ..models.core.billing_periods import BillingPeriod
from ..models.core.errors import BadInput
from ..models.core.inputs import Inputs
from ..models.core.schema.settings import PlanSettings
from ..models.core.schema.site import Portfolio, Site
from ..models.core.words import counted
from ..models.simulation.backtest.compare import (
    caveats,
    daily_energy_cost,
    day_costs,
    measures,
    months_played,
    partly_played_months,
    recommend,
)
from ..models.simulation.backtest.demand import beyond_the_backtest
from ..models.simulation.backtest.months import Month, check_history, months_of, tied_together, true_month
from ..models.simulation.backtest.parts import perfect_months, played_month
from ..models.simulation.backtest.summary import BacktestSummary
from ..models.simulation.backtest.timetable import timetable_warnings
from ..models.tariff.gate import BEFORE_GATE, gate_closure
from ..reports.backtest import backtest_markdown, backtest_page
from .inputs import inputs_of
from .outputs import Output, Report, report_files
from .run import Job, Run, progress
from .stage import stage

_ANY_DAY = dt.date(2026, 1, 15)
"""A gate closes at the same clock time on every day."""


class SiteMonth(BaseModel):
    """The days of one billing month that are asked for."""

    model_config = ConfigDict(frozen=True)

    site: Site
    inputs: list[Output]
    first: dt.date
    last: dt.date
    since: dt.date
    """The backtest's first day, for which the site file's peaks so far hold."""

    @property
    def name(self) -> str:
        """The year and month in which its billing month begins."""
        return f"{BillingPeriod.of(self.first, self.site.grid.billing_day).first:%Y-%m}"

    def read(self) -> tuple[Month, Inputs]:
        inputs = inputs_of(self.inputs)
        return true_month(self.site, inputs, self.first, self.last, self.since), inputs


class Checked(Output):
    playable_months: list[dt.date]
    """The first day that was asked for in each month that has a day to play."""


class Compared(Report):
    summary: BacktestSummary

    @property
    def daily(self) -> Path:
        """The table of each policy's cost by site and day."""
        return self.files["daily"].path


def as_played(portfolio: Portfolio) -> tuple[list[Site], list[str]]:
    """The sites on the portfolio's timetable, and warnings about what a backtest leaves aside."""
    plan = portfolio.plan.model_copy(update={"scenarios": None})
    timetable = portfolio.operation
    # One nightly run plans all sites, so the first gate ends the wait for every site's prices.
    gates = [gate for site in portfolio.sites if (gate := gate_closure(site, _ANY_DAY))]
    deadline = min([timetable.price_deadline, *((gate - BEFORE_GATE).time() for gate in gates)])
    times = {"plan_at": timetable.plan_at, "price_deadline": deadline}
    sites = [
        site.model_copy(update={"plan": plan, "operation": site.operation.model_copy(update=times)})
        for site in portfolio.sites
    ]
    aside = {
        "plan.scenarios holds one day, so scenarios are generated for each day instead.": portfolio.plan.scenarios,
        "Each site is played apart: no load is shifted between them.": portfolio.shifts,
    }
    return sites, [warning for warning, given in aside.items() if given]


@stage("check history")
def check(store: Store, site: Site, inputs: list[Output], first: dt.date, last: dt.date, stated: bool) -> Checked:
    """Finds the months that have a day to play, and warns of what the history lacks."""
    history = inputs_of(inputs)
    warnings = [*check_history(site, history, stated=stated), *timetable_warnings(site, first)]
    warnings += beyond_the_backtest(site, first, last)
    playable = []
    for begin, end in months_of(first, last, site.grid.billing_day):
        month = true_month(site, history, begin, end)
        warnings += month.warnings
        if month.stretches:
            playable.append(begin)
    if not playable:
        remedy = "Choose --from and --to within the site's history."
        raise BadInput(f"{site.name}: no day from {first} to {last} can be played. {warnings[-1]} {remedy}")
    return Checked(warnings=warnings, playable_months=playable)


def site_months(
    site: Site, inputs: list[Output], checked: Checked, first: dt.date, last: dt.date
) -> list[list[SiteMonth]]:
    """In groups that can be played apart."""
    months = [
        SiteMonth(site=site, inputs=inputs, first=begin, last=end, since=first)
        for begin, end in months_of(first, last, site.grid.billing_day)
        if begin in checked.playable_months
    ]
    return tied_together(site, months)


@stage("play")
def play(store: Store, month: SiteMonth, settings: PlanSettings | None, stated: bool, earlier: list[Output]) -> Output:
    """A month under one policy, after the months that are tied to it. With no settings, it is played uncontrolled."""
    tables = [read_table(part.files["days"].path) for part in earlier]
    return Output(files=store.keep({"days": played_month(*month.read(), settings, stated=stated, earlier=tables)}))


@stage("bound")
def bound(store: Store, months: list[SiteMonth]) -> Output:
    """Months that are tied together, with perfect foresight, which no policy can beat."""
    days = perfect_months([month.read()[0] for month in months], months[0].site.plan.time_limit_seconds)
    return Output(files=store.keep({"days": days}))


def wait_with_progress(run: Run, jobs: Sequence[Job[Output]]) -> list[Output]:
    distinct = list({id(job): job for job in jobs}.values())
    bar = create_progress_artifact(0.0, description="Months played") if FlowRunContext.get() else None
    for done, job in enumerate(distinct, 1):
        run.wait([job])
        progress.get()(f"{done}/{len(distinct)} parts done: {job.label}")
        if isinstance(bar, UUID):
            update_progress_artifact(bar, 100 * done / len(distinct))
    return run.wait(jobs)


@stage("compare")
def compare(
    store: Store,
    portfolio: Portfolio,
    parts: list[tuple[str, str, Output]],
    first: dt.date,
    last: dt.date,
    warnings: list[str],
) -> Compared:
    """Each part comes with the names of its policy and its site."""
    tables = [read_table(part.files["days"].path).assign(policy=policy, site=site) for policy, site, part in parts]
    days = pd.concat(tables, ignore_index=True).fillna(0.0)
    summary = BacktestSummary(
        name=portfolio.name,
        warnings=[*warnings, *_policy_warnings(days), *partly_played_months(days), *caveats(days)],
        first_day=first,
        last_day=last,
        days=days["day"].nunique(),
        months=months_played(days),
        currency=portfolio.sites[0].currency,
        policies=measures(days),
        recommendation=recommend(days, portfolio.plan),
    )
    components = day_costs(days)
    daily = daily_energy_cost(components)
    folder = store.site_folder(portfolio.name) / "backtests" / f"{first}_{last}"
    table = days.reindex(columns=["policy", "site", "day", "shortfall_kwh", "violations", "peak_kw"], fill_value=0.0)
    table = table.assign(day=table["day"].dt.date, cost=components.sum(axis=1).to_numpy())
    files = {"daily": write(folder / "daily.parquet", parquet_bytes(table.join(components.reset_index(drop=True))))}
    files |= report_files(
        page=write(folder / "report.html", backtest_page(summary, daily, portfolio.description)),
        markdown=write(folder / "summary.md", backtest_markdown(summary)),
    )
    return Compared(files=files, summary=summary)


def _policy_warnings(days: pd.DataFrame) -> Iterator[str]:
    tallies = ["fallback_steps", "fallback_plans", "feasible_plans", "settled_days"]
    for policy, policy_days in days.reindex(columns=["policy", *tallies], fill_value=0).groupby("policy", sort=False):
        steps, plans, unproved, settled = (round(total) for total in policy_days[tallies].sum())
        if steps or plans:
            yield f"{policy}: the fallback rule decided {counted(steps, 'step')} and made {counted(plans, 'plan')}."
        if unproved:
            yield f"{policy}: {counted(unproved, 'plan')} ended unproved. A longer plan.time_limit_seconds may help."
        if "settled_days" in days and settled < len(policy_days) and policy == "default":
            yield f"imbalance.price covers {settled} of {len(policy_days)} days. The others keep the premiums."
