"""The intraday flow."""

from pathlib import Path

from prefect import flow

from ..models.choices import Controller
from ..models.results import ControlSummary
from ..models.timeline import local
from ..tasks.artifacts import show
from ..tasks.control import control, publish_setpoints, recall, report_setpoints
from ..tasks.inputs import load_portfolio, load_state
from ..tasks.plan import day_starts
from ..tasks.run import Run
from .prepare import prepare


@flow(name="intraday", persist_result=False)
def intraday(site: Path, state: Path, controller: Controller | None = None, out: Path = Path("out")) -> ControlSummary:
    """Decide and publish the next step's set-points from a state file, whose `time` is now."""
    with Run(out) as run:
        portfolio = load_portfolio(site)
        member, measured = load_state(state, portfolio)
        settings = portfolio.plan.control.model_copy(
            update={"controller": controller or portfolio.plan.control.controller}
        )
        day = local(measured.time.timestamp(), member.timezone).date()

        (prepared,) = prepare(run, [member], day, portfolio.plan, settings.reduction)
        (day_start,), warnings = day_starts(run.store, portfolio.model_copy(update={"sites": (member,)}), day)
        plan, expected = recall(run.store, portfolio.name, member, measured)
        decided = run(control, prepared.for_solving(scenarios=True), day_start, plan, expected, measured, settings)

        earlier = [text for output in (plan, *prepared.outputs) for text in output.warnings]
        summary = ControlSummary.model_validate(decided.facts).warned(*warnings, *earlier)
        published = run(publish_setpoints, portfolio.name, decided, summary, measured)
        summary = summary.warned(*published.warnings)
        page = run(report_setpoints, decided, summary)

    show(member.name, "set-points", page, summary.warnings)
    return summary.model_copy(update={"setpoints": Path(str(published.facts["path"])), "stages": run.stages})
