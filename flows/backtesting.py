"""The backtest flow."""

import datetime as dt
from collections.abc import Sequence
from pathlib import Path

from prefect import flow
from prefect.task_runners import ProcessPoolTaskRunner

from ..models.simulation.backtest.months import months_of
from ..models.simulation.backtest.policies import PERFECT, policy_names, settings_of
from ..models.simulation.backtest.summary import BacktestSummary
from ..tasks.artifacts import show
from ..tasks.backtest import SiteMonth, as_played, bound, check, compare, play, site_months, wait_with_progress
from ..tasks.inputs import GROUPS, load_portfolio
from ..tasks.naming import day_name, name_from_parameters, name_run
from ..tasks.run import Job, Run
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
        portfolio, names = load_portfolio(site), policy_names(policies)
        name_run(day_name(portfolio.name, first_day, last_day))
        months_of(first_day, last_day)
        sites, warnings = as_played(portfolio)
        inputs = [list(own.values()) for own in read(run, sites, first_day, last_day, (*GROUPS, "settlement"))]
        checked = run.wait(
            run.start(one.name, check, one, own, first_day, last_day, stated)
            for one, own in zip(sites, inputs, strict=True)
        )
        months = []
        for one, own, found in zip(sites, inputs, checked, strict=True):
            months += site_months(one, own, found, first_day, last_day)
            texts = [text for output in (*own, found) for text in output.warnings]
            warnings += [f"{one.name}: {text}" if len(sites) > 1 else text for text in texts]

        jobs = [(policy, month.site.name, job) for month in months for policy, job in _start(run, month, names, stated)]
        played = wait_with_progress(run, [job for _, _, job in jobs])
        parts = [(policy, name, part) for (policy, name, _), part in zip(jobs, played, strict=True)]
        report = run(compare, portfolio, parts, first_day, last_day, warnings)

    summary = BacktestSummary.model_validate(report.facts)
    show(portfolio.name, "backtest", report, summary.warnings)
    paths = {"daily": report.files["daily"].path, "report": report.files["page"].path}
    return summary.model_copy(update={**paths, "stages": run.stages})


def _start(run: Run, month: SiteMonth, policies: Sequence[str], stated: bool) -> list[tuple[str, Job]]:
    """A month under each policy. Policies with the same settings share a job."""
    tag = f"{month.site.name} {month.first:%Y-%m}"
    jobs, started = [(PERFECT, run.start(tag, bound, month))], {}
    for policy in policies:
        if policy != PERFECT:
            if (settings := settings_of(policy, month.site.plan)) not in started:
                started[settings] = run.start(f"{tag} {policy}", play, month, settings, stated and bool(settings))
            jobs.append((policy, started[settings]))
    return jobs
