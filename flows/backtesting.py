"""The backtest flow."""

import datetime as dt
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from prefect import flow
from prefect.task_runners import ProcessPoolTaskRunner

from ..models.core.choices import Knowledge
from ..models.core.schema.settings import PlanSettings
from ..models.simulation.backtest.months import months_of, tied_together
from ..models.simulation.backtest.policies import PERFECT, RULE, knowledge_asked, policy_names, settings_of
from ..models.simulation.backtest.summary import BacktestSummary
from ..tasks.artifacts import show
from ..tasks.backtest import bound, check, compare, play, wait_with_progress
from ..tasks.backtest_parts import AskedMonth, TiedSites, as_played, tied_sites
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
    knowledge: Knowledge | None = None,
) -> BacktestSummary:
    """Replay a period of a site's or portfolio's history under the baselines and each `method:controller`."""
    with Run(out) as run:
        portfolio = load_portfolio(site)
        names, asked = policy_names(policies), knowledge_asked(knowledge, stated)
        name_run(day_name(portfolio.name, first_day, last_day))
        months_of(first_day, last_day)  # refuses a bad period before anything is read

        sites, warnings = as_played(portfolio)
        ingested = read(run, sites, first_day, last_day, (*GROUPS, "settlement"))
        inputs: list[list[Output]] = [list(groups.values()) for groups in ingested]
        groups = tied_sites(portfolio, sites, inputs)
        checks = run.wait(run.start(tied.name, check, tied, first_day, last_day, asked == "stated") for tied in groups)
        knowledge = asked or ("stated" if any(checked.has_statements for checked in checks) else "none")
        outputs = {member.name: list(tables) for member, tables in zip(sites, inputs, strict=True)}
        jobs = []
        for tied, checked in zip(groups, checks, strict=True):
            outputs.setdefault(tied.name, []).append(checked)
            for months in tied_together(tied.sites, checked.playable_months):
                jobs += _start(run, tied, months, names, knowledge)

        played = wait_with_progress(run, [job for _, job in jobs])
        parts = [(policy, part) for (policy, _), part in zip(jobs, played, strict=True)]
        compared = run(compare, portfolio, parts, first_day, last_day, knowledge, warnings + warnings_by_site(outputs))

    show(compared.summary, "backtest", compared)
    return run.completed(compared.summary, daily=compared.daily, report=compared.page)


def _start(
    run: Run, tied: TiedSites, months: list[AskedMonth], policies: Sequence[str], knowledge: Knowledge
) -> list[tuple[str, Job[Output]]]:
    """Months that are tied together, under each policy. Policies with the same settings share their jobs.

    A month waits for the same policy's earlier ones, whose peaks it has to know.
    """
    jobs = [(PERFECT, run.start(f"{tied.name} {months[0].name}", bound, tied, months))]
    settings_by_policy = {policy: settings_of(policy, tied.sites[0].plan) for policy in policies if policy != PERFECT}
    started: dict[tuple[PlanSettings | None, bool], list[Job[Output]]] = defaultdict(list)
    for number, month in enumerate(months):
        for policy, settings in settings_by_policy.items():
            if len(own := started[settings, policy == RULE]) == number:
                tag, known = f"{tied.name} {month.name} {policy}", knowledge if settings else "exact"
                own.append(run.start(tag, play, tied, month, settings, known, policy == RULE, run.wait(own)))
            jobs.append((policy, own[number]))
    return jobs
