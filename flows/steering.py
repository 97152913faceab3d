"""The intraday flow: from a measured state to the next step's set-points."""

from pathlib import Path

from ..models.core.choices import USES_SCENARIOS, Controller
from ..models.core.results import ControlSummary
from ..models.core.schema.site import Portfolio
from ..tasks.artifacts import show
from ..tasks.control import control, publish_replan, recent_weeks, solve_rest_of_day
from ..tasks.events import announce
from ..tasks.inputs import load_portfolio, load_state, refresh_weather
from ..tasks.naming import name_run, time_name
from ..tasks.observed import Observed, overtaken_by_clock
from ..tasks.ocpp import profiles_for
from ..tasks.plan import Replan, report
from ..tasks.prepared import unpriced
from ..tasks.present import Recalled, recall
from ..tasks.run import Run
from ..tasks.setpoints import DecidedStep, publish_setpoints, report_setpoints
from ..tasks.summaries import control_summary, replan_summary, with_publication
from .operating import operating_flow
from .prepare import prepare

_MOST_ATTEMPTS = 3
"""How often a run decides set-points, if their step is over each time before they are ready. The last are published."""


@operating_flow("intraday")
def intraday(site: Path, state: Path, controller: Controller | None = None, out: Path = Path("out")) -> ControlSummary:
    """Decide and publish the next step's set-points from a state file, whose `time` is now."""
    with Run(out) as run:
        portfolio = load_portfolio(site)
        observed = Observed.given(load_state(state, portfolio))
        name_run(time_name(observed.site.name, observed.state.time, observed.site.timezone))
        return steer(run, portfolio, observed, controller)


def steer(run: Run, portfolio: Portfolio, observed: Observed, controller: Controller | None = None) -> ControlSummary:
    """Decide, publish, report."""
    step = _decide_in_time(run, portfolio, observed, controller)
    published = run(
        publish_setpoints, portfolio.name, step.decided, step.profiles, step.summary, step.present, observed.measured_at
    )
    summary = with_publication(step.summary, published)

    show(summary, "set-points", run(report_setpoints, step.decided, summary), current=published.is_current)
    if step.replan and step.replan.succeeded:
        revised = replan_summary(step.replan)
        page = run(report, step.replan.solved, revised, observed.site.description, [], step.replan.folder)
        show(revised, "replan", page, current=published.is_current)
    announce(summary)
    refresh_weather(run.store, observed.site, observed.state.time)
    return run.completed(summary, setpoints=published.setpoints, ocpp=published.ocpp)


def _decide(run: Run, portfolio: Portfolio, observed: Observed, controller: Controller | None) -> DecidedStep:
    """Forecast, recall the plan and the last run, replan if the site is far off its plan, control, make profiles."""
    site, day, now = observed.site, observed.day, observed.state.time
    settings = portfolio.plan.control.model_copy(update={"controller": controller or portfolio.plan.control.controller})

    (prepared,) = prepare(run, [site], day, portfolio.plan, settings.reduction, now, owner=portfolio.name)
    recalled = recall(run.store, portfolio.name, prepared, observed)
    replan = _replan(run, portfolio, observed, recalled) if recalled.deviation else None
    plan = replan.solved if replan and replan.succeeded else recalled.plan
    recent = run(recent_weeks, site, unpriced(prepared.inputs), day, portfolio.plan.forecast).recent
    decided = run(control, prepared.for_solving(scenarios=True), recalled.present, plan, settings, recent)
    profiles = profiles_for(run, [site], decided, recalled.present.state)
    summary = control_summary(observed, prepared, recalled, replan, decided.summary, profiles)
    return DecidedStep(recalled.present, replan, decided, profiles, summary)


def _replan(run: Run, portfolio: Portfolio, observed: Observed, recalled: Recalled) -> Replan:
    """Plan the rest of the day again by the site's method, and publish that plan unless it is the fallback."""
    settings, owner, now = portfolio.plan, portfolio.name, observed.state.time
    (prepared,) = prepare(run, [observed.site], observed.day, settings, settings.reduction, now, owner=owner)
    needed = prepared.for_solving(scenarios=settings.method in USES_SCENARIOS)
    solved = run(solve_rest_of_day, needed, recalled.present, recalled.plan, settings)
    if solved.summary.status == "fallback":
        return Replan(recalled.deviation, solved)
    published = run(
        publish_replan, owner, solved, settings, prepared.fingerprints, recalled.plan_folder, recalled.present.state
    )
    return Replan(recalled.deviation, solved, published.folder(run.store))


def _decide_in_time(run: Run, portfolio: Portfolio, observed: Observed, controller: Controller | None) -> DecidedStep:
    """Set-points whose step is over by the time they are ready are decided again, for the step that runs then."""
    began = run.now
    step = _decide(run, portfolio, observed, controller)
    for _ in range(_MOST_ATTEMPTS - 1):
        now = run.clock()
        if not (later := overtaken_by_clock(run.store, portfolio.name, observed, step.summary.until, began, now)):
            break
        observed, began = later, now
        step = _decide(run, portfolio, observed, controller)
    return step
