"""The intraday flow."""

from dataclasses import dataclass
from pathlib import Path

from ..models.core.choices import USES_SCENARIOS, Controller
from ..models.core.results import ControlSummary, PlanSummary
from ..models.core.schema.site import Portfolio
from ..tasks.artifacts import show
from ..tasks.control import control, control_summary, publish_replan, recent_weeks, replan
from ..tasks.events import announce
from ..tasks.inputs import load_portfolio, load_state, refresh_weather
from ..tasks.naming import name_run, time_name
from ..tasks.observed import Observed, overtaken_by_clock
from ..tasks.ocpp import profiles_for
from ..tasks.plan import folder_of, report
from ..tasks.prepared import unpriced
from ..tasks.present import Recalled, recall
from ..tasks.run import Run
from ..tasks.setpoints import publish_setpoints, report_setpoints
from ..tasks.stage import Output
from .operating import operating_flow
from .prepare import prepare

_MOST_ATTEMPTS = 3
"""At set-points that are still valid when they are ready."""


@operating_flow("intraday")
def intraday(site: Path, state: Path, controller: Controller | None = None, out: Path = Path("out")) -> ControlSummary:
    """Decide and publish the next step's set-points from a state file, whose `time` is now."""
    with Run(out) as run:
        portfolio = load_portfolio(site)
        observed = Observed.given(load_state(state, portfolio))
        name_run(time_name(observed.site.name, observed.state.time, observed.site.timezone))
        return steer(run, portfolio, observed, controller)


@dataclass(frozen=True)
class _Replan:
    warning: str
    solved: Output | None = None
    """None if no new plan was found in time."""
    folder: str = ""


@dataclass(frozen=True)
class _Decision:
    recalled: Recalled
    replan: _Replan | None
    decided: Output
    profiles: Output
    summary: ControlSummary


def steer(run: Run, portfolio: Portfolio, observed: Observed, controller: Controller | None = None) -> ControlSummary:
    decision = _decide_in_time(run, portfolio, observed, controller)
    site, decided, summary = observed.site, decision.decided, decision.summary
    present, measured_at = decision.recalled.present, observed.measured_at
    published = run(publish_setpoints, portfolio.name, decided, decision.profiles, summary, present, measured_at)

    summary, current = summary.warned(*published.warnings), not published.warnings
    show(site.name, "set-points", run(report_setpoints, decided, summary), summary.warnings, current=current)
    if decision.replan and (revised := decision.replan.solved):
        plan = PlanSummary.model_validate(revised.facts).warned(decision.replan.warning)
        page = run(report, revised, plan, site.description, [], decision.replan.folder)
        show(site.name, "replan", page, plan.warnings, current=current)
    announce(summary)
    refresh_weather(run.store, site, observed.state.time)
    paths = {name: Path(str(path)) for name, path in published.facts.items() if path}
    return summary.model_copy(update={**paths, "stages": run.stages})


def _decide_in_time(run: Run, portfolio: Portfolio, observed: Observed, controller: Controller | None) -> _Decision:
    """Set-points whose step is over by the time they are ready are decided again, for the step that runs then."""
    began = run.now
    decision = _decide(run, portfolio, observed, controller)
    for _ in range(_MOST_ATTEMPTS - 1):
        now = run.clock()
        if not (later := overtaken_by_clock(run.store, portfolio.name, observed, decision.summary.until, began, now)):
            break
        observed, began, decision = later, now, _decide(run, portfolio, later, controller)
    return decision


def _decide(run: Run, portfolio: Portfolio, observed: Observed, controller: Controller | None) -> _Decision:
    site, day, settings = observed.site, observed.day, portfolio.plan.control
    settings = settings.model_copy(update={"controller": controller or settings.controller})

    (prepared,) = prepare(
        run, [site], day, portfolio.plan, settings.reduction, observed.state.time, owner=portfolio.name
    )
    recalled = recall(run.store, portfolio.name, prepared, observed)
    replanned = _replan(run, portfolio, observed, recalled) if recalled.deviation else None
    plan = (replanned and replanned.solved) or recalled.plan
    recent = run(recent_weeks, site, unpriced(prepared.inputs), day, portfolio.plan.forecast).facts
    decided = run(control, prepared.for_solving(scenarios=True), recalled.present, plan, settings, recent)
    profiles = profiles_for(run, [site], decided, recalled.present.state)

    summary = control_summary(observed, prepared, recalled, decided, profiles, replanned.warning if replanned else "")
    summary = summary.model_copy(update={"replanned": bool(replanned and replanned.solved)})
    return _Decision(recalled, replanned, decided, profiles, summary)


def _replan(run: Run, portfolio: Portfolio, observed: Observed, recalled: Recalled) -> _Replan:
    """The rest of the day, planned again by the site's method and published."""
    settings, present = portfolio.plan, recalled.present
    (prepared,) = prepare(
        run, [observed.site], observed.day, settings, settings.reduction, observed.state.time, owner=portfolio.name
    )
    needed = prepared.for_solving(scenarios=settings.method in USES_SCENARIOS)
    solved = run(replan, needed, present, recalled.plan, settings)
    if solved.facts["status"] == "fallback":
        return _Replan(f"{recalled.deviation}, but {settings.method} found no new plan in time. The old one holds.")
    inputs = prepared.fingerprints
    kept = run(publish_replan, portfolio.name, solved, settings, inputs, recalled.day_ahead, present.state)
    warning = f"{recalled.deviation}, so the rest of the day is planned again."
    return _Replan(warning, solved, folder_of(run.store, kept))
