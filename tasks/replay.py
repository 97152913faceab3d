"""The stage that plays a published plan through its day, and the one that writes an example to start from."""

import datetime as dt
from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ..data.examples import write_example
from ..data.plan_tables import plan_tables, plans_from
from ..data.published import Published, plan_path
from ..data.store import Store, read_tables, write
from ..models.assets.fleet.keys import Fleet
from ..models.control.observation import Outset
from ..models.control.recent import look_back
from ..models.core.days import Day, Outlook
from ..models.core.problem import Problem
from ..models.core.results import PEAK, PlanSummary, ReplaySummary, energy_cost
from ..models.core.schema.settings import ControlSettings
from ..models.core.schema.state import State
from ..models.core.shortfall import total_kwh
from ..models.forecast import measured_day
from ..models.planning.play import play
from ..models.planning.posing import pose
from ..models.planning.rules import uncontrolled
from ..models.planning.shortfall import describe
from ..models.planning.site_plan import SitePlan, joint_bill
from ..models.scenarios.generate import generate_scenarios
from ..models.simulation.played_day import Replay
from ..models.simulation.replay import Controlled, under_plan
from ..models.simulation.site.ticks import Ticks
from ..reports.artifacts import plan_markdown
from ..reports.plan_page import plan_page
from .inputs import inputs_of
from .outlook import forecast_of
from .outputs import Output, Report, report_files
from .prepared import Prepared, unpriced
from .run import progress
from .stage import stage

_CONTROLLED = "controlled/"
_UNCONTROLLED = "uncontrolled/"


class Replayed(Output):
    """A day as it was played. Its files are the tables with control and without, each under its prefix."""

    controller: str
    source: str
    """Where the day came from: measurements, or a draw."""
    bill: dict[str, float]
    uncontrolled_bill: dict[str, float]
    shortfall_kwh: float


def example_site(store: Store, name: str, day: dt.date) -> Path:
    return write_example(name, store.root / "_examples" / f"{name}-{day}", day)


def current_plan(store: Store, name: str, day: dt.date) -> Output:
    return Output(files=Published.read(plan_path(store, name, day)).tables)


@stage("replay")
def replay(
    store: Store, sites: list[Prepared], starts: list[State], plan: Output, settings: ControlSettings
) -> Replayed:
    """Plays until the day's last vehicle has left, so that nobody wins by putting off charging past midnight."""
    controlled, unaided = [], []
    warnings: list[str] = []
    sources = set()
    answered: Counter[str] = Counter()
    for prepared, start, planned in zip(sites, starts, plans_from(read_tables(plan.files)), strict=True):
        truth, source = _truth(prepared, start)
        site = prepared.site
        day = prepared.problem(start, truth.timeline.end)[0]
        recent = look_back(site, inputs_of(unpriced(prepared.inputs)), day.timeline.day, site.plan.forecast)
        policy = Controlled(Outset(day, planned.guide, settings, recent), ticks=Ticks(site.plan.seed))
        played = play(truth, policy, progress=partial(_tell, prepared.site.name))
        controlled.append(SitePlan(truth, under_plan(played, planned.guide)))
        unaided.append(SitePlan(truth, play(truth, uncontrolled)))
        site_warnings = describe(truth, played, controlled[-1].shortfalls)
        warnings += [f"{site.name}: {warning}" if len(sites) > 1 else warning for warning in site_warnings]
        answered += policy.answered
        sources.add(source)
    if answered["fallback"]:
        warnings.append(f"The fallback rule decided {answered['fallback']} of {answered.total()} steps.")
    tables = {
        prefix + name: table
        for prefix, plans in ((_CONTROLLED, controlled), (_UNCONTROLLED, unaided))
        for name, table in plan_tables(plans).items()
    }
    return Replayed(
        files=store.keep(tables),
        warnings=warnings,
        controller=settings.controller,
        source=" and ".join(sorted(sources)),
        bill=joint_bill(controlled),
        uncontrolled_bill=joint_bill(unaided),
        shortfall_kwh=sum(total_kwh(site.shortfalls) for site in controlled),
    )


def replay_summary(plan: PlanSummary, played: Replayed) -> ReplaySummary:
    return ReplaySummary(
        name=plan.name,
        warnings=[*plan.warnings, *played.warnings],
        plan=plan,
        controller=played.controller,
        cost=sum(played.bill.values()),
        uncontrolled_cost=sum(played.uncontrolled_bill.values()),
        energy_cost=energy_cost(played.bill),
        uncontrolled_energy_cost=energy_cost(played.uncontrolled_bill),
        peak_charge=played.bill.get(PEAK, 0.0),
        uncontrolled_peak_charge=played.uncontrolled_bill.get(PEAK, 0.0),
        shortfall_kwh=played.shortfall_kwh,
        bill=played.bill,
    )


@stage("report replay")
def report_replay(
    store: Store, plan: Output, played: Replayed, summary: PlanSummary, description: str, notes: list[str]
) -> Report:
    plans = plans_from(read_tables(plan.files))
    controlled, unaided = _played_sites(played, _CONTROLLED), _played_sites(played, _UNCONTROLLED)
    day = Replay(played.controller, played.source, controlled, unaided, tuple(played.warnings))
    folder = store.day_folder(summary.name, summary.day) / "replay"
    files = report_files(
        page=write(folder / "report.html", plan_page(summary, plans, description, notes, day)),
        markdown=write(folder / "summary.md", plan_markdown(summary, plans, day)),
    )
    return Report(files=files)


def _played_sites(played: Replayed, prefix: str) -> tuple[SitePlan, ...]:
    files = {name.removeprefix(prefix): ref for name, ref in played.files.items() if name.startswith(prefix)}
    return tuple(plans_from(read_tables(files)))


def _tell(site: str, step: int, steps: int) -> None:
    progress.get()(f"replay {site}, step {step} of {steps}")


def _truth(prepared: Prepared, start: State) -> tuple[Problem, str]:
    """The day to play, and where it came from.

    It is the day as it was measured. A site that is not measured throughout gets a drawn day that no plan has seen.
    """
    site = prepared.site
    inputs = inputs_of(list(prepared.inputs.values()))
    expected = prepared.model_copy(update={"scenarios": None}).problem(start)[0]
    forecast = forecast_of(prepared.outlook, site)
    timeline = expected.timeline
    sessions = measured_day(site, inputs, timeline.until(0.0))[0].sessions
    timeline = timeline.of_day(timeline.day, site.timezone, site.step_minutes, Day({}, {**sessions}).last_departure)
    day, source = Day(measured_day(site, inputs, timeline)[0].power_kw, sessions), "measurements"
    if any(np.isnan(kw).any() for kw in day.power_kw.values()) or any(fleet.demand for fleet in site.of(Fleet)):
        day, source = generate_scenarios(site, forecast, 1, site.plan.seed + 1).days[0], "a drawn day"
        timeline = forecast.outlook.timeline
    truth = pose(site, inputs, Outlook(timeline, day, {}), None, expected.start)[0]
    return replace(truth, bands={}), source
