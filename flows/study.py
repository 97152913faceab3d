"""The study flow: a paper's solves and replays on its example, and its tables and plots."""

from pathlib import Path

from prefect import flow

from ..models.simulation.studies import study_named
from ..models.simulation.studies.design import DAY, StudySummary
from ..tasks.artifacts import show
from ..tasks.inputs import load_portfolio
from ..tasks.naming import day_name, name_from_parameters, name_run
from ..tasks.outlook import generate
from ..tasks.replay import example_site
from ..tasks.run import Run
from ..tasks.study import replay_batch, report_study, solve_trial, tabulate
from ..tasks.summaries import warnings_of
from .prepare import prepare


@flow(name="study", flow_run_name=name_from_parameters, persist_result=False)
def study(name: str, quick: bool = False, out: Path = Path("out")) -> StudySummary:
    """Run the study of the paper that the example `name` comes from. With `quick`, at a size that only tries it out."""
    paper = study_named(name)
    name_run(day_name(name, DAY) + (" (quick)" if quick else ""))
    with Run(out) as run:
        example = load_portfolio(example_site(run.store, name, DAY))
        design = paper.design(example, quick)
        setups = {
            key: prepare(run, portfolio.sites, DAY, portfolio.plan, portfolio.plan.reduction)
            for key, portfolio in design.setups.items()
        }

        # One after another, since solves that share a core would run into their time limits.
        solved, played = {}, []
        for trial in design.trials:
            sites, shifts = setups[trial.setup], design.setups[trial.setup].shifts
            job = run.start(trial.label, solve_trial, name, trial, sites, shifts, bool(design.batches))
            (solved[trial.label],) = run.wait([job])
        if design.batches:
            (site,) = setups[design.batches[0].trial.setup]
            seed = design.batches[0].trial.settings.seed + 1
            days = run.wait([run.start("unseen", generate, site.site.demands, site.outlook, design.unseen_days, seed)])
            unseen = site.model_copy(update={"scenarios": days[0]})
            for batch in design.batches:
                played += run.wait(
                    [run.start(batch.label, replay_batch, name, batch, unseen, solved[batch.trial.label])]
                )

        measured = [*solved.values(), *played]
        currency = example.sites[0].currency
        warnings = warnings_of(measured)
        tables = run(tabulate, name, quick, measured)
        reported = run(report_study, name, quick, tables, currency, [example.description, *design.notes], warnings)

    summary = StudySummary(
        name=name,
        warnings=warnings,
        stages=run.stages,
        quick=quick,
        currency=currency,
        headline=tables.headline,
        solves=[trial.solve for trial in solved.values()],
        tables={key: ref.path for key, ref in tables.files.items()},
        report=reported.page,
    )
    show(summary, "quick-study" if quick else "study", reported)
    return summary
