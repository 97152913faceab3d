"""The intraday flow."""

from pathlib import Path

from ..models.choices import USES_SCENARIOS, Controller
from ..models.results import ControlSummary, PlanSummary
from ..models.schema.site import Portfolio
from ..models.schema.state import State
from ..models.timeline import local
from ..tasks.artifacts import show
from ..tasks.control import (
    Recalled,
    control,
    publish_replan,
    publish_setpoints,
    recall,
    recent_weeks,
    replan,
    report_setpoints,
)
from ..tasks.events import announce
from ..tasks.inputs import input_troubles, load_portfolio, load_state, refresh_weather
from ..tasks.naming import name_run, time_name
from ..tasks.observed import Observed
from ..tasks.ocpp import profiles_for
from ..tasks.plan import day_starts, folder_of, report
from ..tasks.prepared import unpriced
from ..tasks.run import Run
from ..tasks.stage import Output
from .operating import operating_flow
from .prepare import prepare


@operating_flow("intraday")
def intraday(site: Path, state: Path, controller: Controller | None = None, out: Path = Path("out")) -> ControlSummary:
    """Decide and publish the next step's set-points from a state file, whose `time` is now."""
    with Run(out) as run:
        portfolio = load_portfolio(site)
        observed = Observed.given(*load_state(state, portfolio))
        name_run(time_name(observed.site.name, observed.state.time, observed.site.timezone))
        return steer(run, portfolio, observed, controller)


def steer(run: Run, portfolio: Portfolio, observed: Observed, controller: Controller | None = None) -> ControlSummary:
    site, state, settings = observed.site, observed.state, portfolio.plan.control
    settings = settings.model_copy(update={"controller": controller or settings.controller})
    day = local(state.time.timestamp(), site.timezone).date()

    (prepared,) = prepare(run, [site], day, portfolio.plan, settings.reduction, state.time)
    (day_start,), warnings = day_starts(run.store, portfolio.model_copy(update={"sites": (site,)}), day)
    past = recall(run.store, portfolio.name, site, state)
    revised, kept, why = _revise(run, portfolio, observed, day_start, past) if past.deviation else (None, None, "")
    needed = prepared.for_solving(scenarios=True)
    recent = run(recent_weeks, site, unpriced(prepared.inputs), day, portfolio.plan.forecast).facts
    plan_in_force = revised or past.plan
    decided = run(control, needed, day_start, plan_in_force, past.expected, state, settings, past.step, recent)
    ocpp = profiles_for(run, [site], decided, state)

    first = ControlSummary.model_validate({**decided.facts, "replanned": bool(revised)})
    earlier = [*warnings, *past.warnings, *(text for one in (ocpp, *prepared.outputs) for text in one.warnings)]
    summary = first.model_copy(update={"warnings": []}).warned(
        *filter(None, [observed.stale, why]), *first.warnings, *earlier
    )
    summary = summary.troubled(*input_troubles(site, prepared.inputs, day, state.time))
    summary = summary.troubled("stale state") if observed.stale else summary
    summary = summary if past.plan.files else summary.troubled("no plan")
    published = run(publish_setpoints, portfolio.name, decided, ocpp, summary, state, observed.measured_at)

    summary, current = summary.warned(*published.warnings), not published.warnings
    show(site.name, "set-points", run(report_setpoints, decided, summary), summary.warnings, current=current)
    if revised and kept:
        plan = PlanSummary.model_validate(revised.facts).warned(why)
        page = run(report, revised, plan, site.description, [], folder_of(run.store, kept))
        show(site.name, "replan", page, plan.warnings, current=current)
    announce(summary)
    refresh_weather(run.store, site, state.time)
    paths = {name: Path(str(path)) for name, path in published.facts.items() if path}
    return summary.model_copy(update={**paths, "stages": run.stages})


def _revise(
    run: Run, portfolio: Portfolio, observed: Observed, day_start: State, past: Recalled
) -> tuple[Output | None, Output | None, str]:
    """The rest of the day planned again by the site's method, where that is published, and the warning."""
    site, state, settings = observed.site, observed.state, portfolio.plan
    day = local(state.time.timestamp(), site.timezone).date()
    (prepared,) = prepare(run, [site], day, settings, settings.reduction, state.time)
    needed = prepared.for_solving(scenarios=settings.method in USES_SCENARIOS)
    solved = run(replan, needed, day_start, past.plan, past.expected, state, settings)
    if solved.facts["status"] == "fallback":
        return None, None, f"{past.deviation}, but {settings.method} found no new plan in time. The old one holds."
    kept = run(publish_replan, portfolio.name, solved, settings, prepared.fingerprints, past.day_ahead, state)
    return solved, kept, f"{past.deviation}, so the rest of the day is planned again."
