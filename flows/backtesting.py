"""The backtest flow."""

import datetime as dt
from collections.abc import Sequence
from pathlib import Path

from prefect import flow
from prefect.task_runners import ProcessPoolTaskRunner

from ..models.core.schema.settings import PlanSettings
from ..models.simulation.backtest.months import months_of
from ..models.simulation.backtest.policies import PERFECT, policy_names, settings_of
from ..models.simulation.backtest.summary import BacktestSummary
from ..tasks.artifacts import show
from ..tasks.backtest import SiteMonth, as_played, bound, check, compare, play, site_months, wait_with_progress
from ..tasks.inputs import GROUPS, load_portfolio
from ..tasks.naming import day_name, name_from_parameters, name_run
from ..tasks.outputs import Output
from ..tasks.run import Job, Run
from ..tasks.summaries import warnings_by_site
from .prepare import read


@flow(name="backtest", flow_run_name=name_from_parameters, persist_result=False, task_runner=ProcessPoolTaskRunner())
def backtest(
    site: Path,
    first_day: dt.date,
    last_day: dt.date,
    policies: Sequence[str] = (),
    stated: bool = False,
    out: Path = Path("out"),
) -> BacktestSummary:
    """Replay a period of a site's or portfolio's history under the baselines and each `method:controller`."""
    with Run(out) as run:
        portfolio = load_portfolio(site)
        names = policy_names(policies)
        name_run(day_name(portfolio.name, first_day, last_day))
        months_of(first_day, last_day)  # refuses a bad period before anything is read

        sites, warnings = as_played(portfolio)
        ingested = read(run, sites, first_day, last_day, (*GROUPS, "settlement"))
        inputs: list[list[Output]] = [list(groups.values()) for groups in ingested]
        checks = run.wait(
            run.start(member.name, check, member, tables, first_day, last_day, stated)
            for member, tables in zip(sites, inputs, strict=True)
        )
        groups, outputs = [], {}
        for member, tables, checked in zip(sites, inputs, checks, strict=True):
            groups += site_months(member, tables, checked, first_day, last_day)
            outputs[member.name] = [*tables, checked]

        jobs = [
            (policy, months[0].site.name, job)
            for months in groups
            for policy, job in _start(run, months, names, stated)
        ]
        played = wait_with_progress(run, [job for _, _, job in jobs])
        parts = [(policy, name, part) for (policy, name, _), part in zip(jobs, played, strict=True)]
        compared = run(compare, portfolio, parts, first_day, last_day, warnings + warnings_by_site(outputs))

    show(compared.summary, "backtest", compared)
    return run.completed(compared.summary, daily=compared.daily, report=compared.page)


def _start(run: Run, months: list[SiteMonth], policies: Sequence[str], stated: bool) -> list[tuple[str, Job[Output]]]:
    """Months that are tied together, under each policy. Policies with the same settings share their jobs.

    A month waits for the same policy's earlier ones, whose peaks it has to know.
    """
    site = months[0].site
    jobs = [(PERFECT, run.start(f"{site.name} {months[0].name}", bound, months))]
    settings_by_policy = {policy: settings_of(policy, site.plan) for policy in policies if policy != PERFECT}
    started: dict[PlanSettings | None, list[Job[Output]]] = {settings: [] for settings in settings_by_policy.values()}
    for number, month in enumerate(months):
        for policy, settings in settings_by_policy.items():
            if len(own := started[settings]) == number:
                tag = f"{site.name} {month.name} {policy}"
                own.append(run.start(tag, play, month, settings, stated and bool(settings), run.wait(own)))
            jobs.append((policy, own[number]))
    return jobs
