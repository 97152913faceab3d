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
from ..models.control.recent import look_back
from ..models.core.days import Day, Outlook
from ..models.core.problem import Problem
from ..models.core.results import PEAK, PlanSummary, energy_cost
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
from ..reports.artifacts import plan_markdown
from ..reports.plan_page import plan_page
from .inputs import inputs_of
from .outlook import forecast_of
from .prepared import Prepared, unpriced
from .run import progress
from .stage import Output, stage


def example_site(store: Store, name: str, day: dt.date) -> Path:
    return write_example(name, store.root / "_examples" / f"{name}-{day}", day)


def current_plan(store: Store, name: str, day: dt.date) -> Output:
    return Output(files=Published.read(plan_path(store, name, day)).tables)


@stage("replay")
def replay(store: Store, sites: list[Prepared], starts: list[State], plan: Output, settings: ControlSettings) -> Output:
    """Plays until the day's last vehicle has left, so that nobody wins by putting off charging past midnight."""
    controlled, unaided, warnings, sources = [], [], [], set()
    answered: Counter[str] = Counter()
    for prepared, start, planned in zip(sites, starts, plans_from(read_tables(plan.files)), strict=True):
        truth, source = _truth(prepared, start)
        site, day = prepared.site, prepared.problem(start, truth.timeline.end)[0]
        recent = look_back(site, inputs_of(unpriced(prepared.inputs)), day.timeline.day, site.plan.forecast)
        policy = Controlled(day, planned.guide, settings, recent=recent)
        played = play(truth, policy, progress=partial(_tell, prepared.site.name))
        controlled.append(SitePlan(truth, under_plan(played, planned.guide)))
        unaided.append(SitePlan(truth, play(truth, uncontrolled)))
        warnings += describe(truth, played, controlled[-1].shortfalls)
        answered += policy.answered
        sources.add(source)
    if answered["fallback"]:
        warnings.append(f"The fallback rule decided {answered['fallback']} of {answered.total()} steps.")
    tables = {
        f"{which}/{name}": table
        for which, own in (("controlled", controlled), ("uncontrolled", unaided))
        for name, table in plan_tables(own).items()
    }
    bill, uncontrolled_bill = joint_bill(controlled), joint_bill(unaided)
    facts = {
        "controller": settings.controller,
        "source": " and ".join(sorted(sources)),
        "cost": sum(bill.values()),
        "uncontrolled_cost": sum(uncontrolled_bill.values()),
        "energy_cost": energy_cost(bill),
        "uncontrolled_energy_cost": energy_cost(uncontrolled_bill),
        "peak_charge": bill.get(PEAK, 0.0),
        "uncontrolled_peak_charge": uncontrolled_bill.get(PEAK, 0.0),
        "shortfall_kwh": sum(total_kwh(site.shortfalls) for site in controlled),
        "bill": bill,
    }
    return Output(files=store.keep(tables), warnings=warnings, facts=facts)


@stage("report replay")
def report_replay(
    store: Store, plan: Output, played: Output, summary: PlanSummary, description: str, notes: list[str]
) -> Output:
    tables, plans = read_tables(played.files), plans_from(read_tables(plan.files))
    controlled, unaided = (
        tuple(plans_from({name.removeprefix(which): table for name, table in tables.items() if name.startswith(which)}))
        for which in ("controlled/", "uncontrolled/")
    )
    day = Replay(
        str(played.facts["controller"]), str(played.facts["source"]), controlled, unaided, tuple(played.warnings)
    )
    folder = store.day_folder(summary.name, summary.day) / "replay"
    page, text = plan_page(summary, plans, description, notes, day), plan_markdown(summary, plans, day)
    return Output(files={"page": write(folder / "report.html", page), "summary": write(folder / "summary.md", text)})


def _tell(site: str, step: int, steps: int) -> None:
    progress.get()(f"replay {site}, step {step} of {steps}")


def _truth(prepared: Prepared, start: State) -> tuple[Problem, str]:
    """The day as it was measured; for a site that is not measured throughout, one drawn day that no plan has seen."""
    site, inputs = prepared.site, inputs_of(list(prepared.inputs.values()))
    expected = prepared.model_copy(update={"scenarios": None}).problem(start)[0]
    forecast, timeline = forecast_of(prepared.outlook, site), expected.timeline
    sessions = measured_day(site, inputs, timeline.until(0.0))[0].sessions
    timeline = timeline.of_day(timeline.day, site.timezone, site.step_minutes, Day({}, {**sessions}).last_departure)
    day, source = Day(measured_day(site, inputs, timeline)[0].power_kw, sessions), "measurements"
    if any(np.isnan(kw).any() for kw in day.power_kw.values()) or any(fleet.demand for fleet in site.of(Fleet)):
        day, source = generate_scenarios(site, forecast, 1, site.plan.seed + 1).days[0], "a drawn day"
        timeline = forecast.outlook.timeline
    truth = pose(site, inputs, Outlook(timeline, day, {}), None, expected.start)[0]
    return replace(truth, bands={}), source
