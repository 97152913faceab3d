"""The stages of a backtest. Each month of tied sites under each policy is one, so a stopped run resumes."""

import datetime as dt
from collections.abc import Iterator, Sequence
from pathlib import Path
from uuid import UUID

import pandas as pd
from prefect.artifacts import create_progress_artifact, update_progress_artifact
from prefect.context import FlowRunContext

from ..data.store import Store, parquet_bytes, read_table, write
from ..models.core.billing_periods import BillingPeriod
from ..models.core.choices import Knowledge
from ..models.core.errors import BadInput
from ..models.core.schema.settings import PlanSettings
from ..models.core.schema.site import Portfolio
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
from ..models.simulation.backtest.months import check_history, has_statements, months_of
from ..models.simulation.backtest.moving import Exchange
from ..models.simulation.backtest.parts import perfect_together, played_month, played_together
from ..models.simulation.backtest.sessions import left_short
from ..models.simulation.backtest.summary import BacktestSummary
from ..models.simulation.backtest.timetable import timetable_warnings
from ..reports.backtest import backtest_markdown, backtest_page
from .backtest_parts import AskedMonth, TiedSites
from .outputs import Output, Report, report_files
from .run import Job, Run, progress
from .stage import stage


class Checked(Output):
    playable_months: list[AskedMonth]
    """Those that have a day to play."""
    has_statements: bool


class Compared(Report):
    summary: BacktestSummary

    @property
    def daily(self) -> Path:
        """The table of each policy's cost by site and day."""
        return self.files["daily"].path


@stage("check history")
def check(store: Store, tied: TiedSites, first: dt.date, last: dt.date, stated: bool) -> Checked:
    """Finds the months that have a day to play, and warns of what the history lacks."""
    sites = tied.read()
    by_site = [
        [
            *check_history(site, history, stated=stated),
            *timetable_warnings(site, first),
            *beyond_the_backtest(site, first, last),
        ]
        for site, history in sites
    ]
    playable, gaps = [], []
    for begin, end in months_of(first, last, tied.billing_day):
        name = f"{BillingPeriod.of(begin, tied.billing_day).first:%Y-%m}"
        asked = AskedMonth(name=name, first=begin, last=end, since=first)
        months = asked.of(sites)
        for own, month in zip(by_site, months, strict=True):
            own += month.warnings
            gaps += month.warnings
        if months[0].stretches:
            playable.append(asked)
    if not playable:
        remedy = "Choose --from and --to within the site's history."
        raise BadInput(f"{tied.name}: no day from {first} to {last} can be played. {gaps[-1]} {remedy}")
    warnings = [
        f"{site.name}: {warning}" if len(sites) > 1 else warning
        for site, own in zip(tied.sites, by_site, strict=True)
        for warning in own
    ]
    return Checked(
        warnings=warnings, playable_months=playable, has_statements=any(has_statements(history) for _, history in sites)
    )


@stage("play")
def play(
    store: Store,
    tied: TiedSites,
    month: AskedMonth,
    settings: PlanSettings | None,
    knowledge: Knowledge,
    by_rule: bool,
    earlier: list[Output],
) -> Output:
    """A month under one policy, after the months that are tied to it. With no settings, it is played uncontrolled."""
    sites, before = tied.read(), [read_table(part.files["days"].path) for part in earlier]
    months = month.of(sites)

    def play_site(place: int, exchange: Exchange | None) -> pd.DataFrame:
        site, inputs = sites[place]
        own = [days[days["site"] == site.name] for days in before]
        return played_month(months[place], inputs, settings, knowledge, by_rule=by_rule, earlier=own, exchange=exchange)

    return _kept(store, tied, played_together(months, tied.shifts, None if by_rule else settings, play_site))


@stage("bound")
def bound(store: Store, tied: TiedSites, months: list[AskedMonth]) -> Output:
    """Months that are tied together, with perfect foresight, which no policy can beat."""
    sites = tied.read()
    by_site = list(zip(*(month.of(sites) for month in months), strict=True))
    return _kept(store, tied, perfect_together(by_site, tied.shifts, tied.sites[0].plan.time_limit_seconds))


def _kept(store: Store, tied: TiedSites, tables: Sequence[pd.DataFrame]) -> Output:
    named = [days.assign(site=site.name) for site, days in zip(tied.sites, tables, strict=True)]
    return Output(files=store.keep({"days": pd.concat(named, ignore_index=True).fillna(0.0)}))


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
    parts: list[tuple[str, Output]],
    first: dt.date,
    last: dt.date,
    knowledge: Knowledge,
    warnings: list[str],
) -> Compared:
    """Each part comes with the name of its policy."""
    tables = [read_table(part.files["days"].path).assign(policy=policy) for policy, part in parts]
    days = pd.concat(tables, ignore_index=True).fillna(0.0)
    summary = BacktestSummary(
        name=portfolio.name,
        warnings=[*warnings, *_policy_warnings(days), *partly_played_months(days), *caveats(days)],
        first_day=first,
        last_day=last,
        days=days["day"].nunique(),
        months=months_played(days),
        currency=portfolio.sites[0].currency,
        knowledge=knowledge,
        guard=portfolio.plan.control.guard,
        policies=measures(days),
        recommendation=recommend(days, portfolio.plan),
    )
    components = day_costs(days)
    daily = daily_energy_cost(components)
    folder = store.site_folder(portfolio.name) / "backtests" / f"{first}_{last}"
    table = days.reindex(columns=["policy", "site", "day", "shortfall_kwh", "violations", "peak_kw"], fill_value=0.0)
    table = table.assign(day=table["day"].dt.date, cost=components.sum(axis=1).to_numpy())
    files = {"daily": write(folder / "daily.parquet", parquet_bytes(table.join(components.reset_index(drop=True))))}
    files["short"] = write(
        folder / "left_short.parquet", parquet_bytes(short := left_short(days, portfolio.sites[0].timezone))
    )
    files |= report_files(
        page=write(folder / "report.html", backtest_page(summary, daily, short, portfolio.description)),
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
