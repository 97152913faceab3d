"""Plans written out by hand, so that no expected value passes through a solver."""

import datetime as dt
from types import SimpleNamespace

import numpy as np
import pytest

from chargeahead.models.assets.files import SiteFile
from chargeahead.models.assets.fleet.stays import Stays
from chargeahead.models.assets.series import known_from_rows
from chargeahead.models.assets.states import initial_start
from chargeahead.models.core.days import Band, Day
from chargeahead.models.core.problem import Problem
from chargeahead.models.core.results import PlanSummary
from chargeahead.models.core.schedule import Charging, Schedule
from chargeahead.models.core.sessions import Sessions
from chargeahead.models.core.shortfall import total_kwh
from chargeahead.models.core.timeline import Timeline, midnight
from chargeahead.models.planning.site_plan import SitePlan

DAY = dt.date(2026, 6, 10)
ZONE = "Europe/Berlin"


def visit(session, arrive, leave, kw, **columns):
    """Hours since midnight, and the mean power in each step of the stay; steps left out are zero."""
    return {"session": session, "arrival": arrive, "departure": leave, "kw": kw, **columns}


def plan(visits=(), *, name="yard", day=DAY, load="hall", load_kw=10.0, battery="pack", limit_kw=100.0, **more):
    """Hourly steps unless `hours` gives the edges. Import costs 0.25. The battery takes 20 kW in the first step."""
    fleet = {"name": "cars", "charger_kw": 11.0, **more.get("fleet", {})}
    site = SiteFile(
        name=name,
        timezone=ZONE,
        step_minutes=60,
        currency=more.get("currency", "EUR"),
        grid={"import_limit_kw": limit_kw, "import_price": 0.25, **more.get("grid", {})},
        loads=[{"name": load, "forecast_kw": 1.0}],
        fleets=[fleet],
        batteries=[{"name": battery, "capacity_kwh": 100, "charge_kw": 20, "discharge_kw": 20, "charge_efficiency": 1}]
        * bool(battery),
    )
    zero = midnight(day, ZONE)
    timeline = Timeline.of_day(day, ZONE, 60, zero + 3600 * max((one["departure"] for one in visits), default=0))
    if "hours" in more:
        timeline = timeline.with_edges(zero + 3600 * np.array(more["hours"], dtype=float))
    ones = np.ones(len(timeline))
    sessions = Sessions.join(
        Sessions.of(
            **{"charger": f"CP-{one['session']}", "energy_kwh": sum(one["kw"])}
            | {key: value for key, value in one.items() if key != "kw"}
            | {"session": [one["session"]]}
            | {key: zero + 3600 * one[key] for key in ("arrival", "departure")}
        )
        for one in visits
    )
    stays = Stays.of(site.fleets[0], sessions, timeline)
    slots = np.bincount(stays.vehicle, minlength=len(visits))
    kw = np.array([kw for one, n in zip(visits, slots, strict=True) for kw in [*one["kw"], *[0] * n][:n]], dtype=float)
    power, stored = {load: load_kw * ones, fleet["name"]: stays.per_step(kw)}, {}
    if battery:
        power[battery] = 20.0 * (np.arange(len(timeline)) == 0)
        stored[battery] = 50 + np.cumsum(power[battery] * timeline.hours)
    power = {"grid": sum(power.values()), **power}
    known = {
        "grid.import_limit_kw": limit_kw,
        "grid.export_limit_kw": more.get("export_kw", 0.0),
        "grid.import_price": 0.25,
        "grid.export_price": 0.0,
        **{f"{fleet['name']}.{key}": fleet[key] for key in ("limit_kw", "sell_price_per_kwh") if key in fleet},
        f"{fleet['name']}.discharge_fee_per_kwh": 0.0,
    }
    problem = Problem(
        site,
        timeline,
        known_from_rows(site, {key: value * ones for key, value in known.items()}),
        initial_start(site),
        Day({load: power[load]}, {fleet["name"]: sessions}),
        {load: Band(2 * ones, 3 * ones, 6)} if more.get("band") else {},
    )
    schedule = Schedule(timeline, power, stored, {fleet["name"]: Charging(sessions, stays.vehicle, stays.step, kw)})
    return SitePlan(problem, schedule, power, {load: 3 * ones} if more.get("band") else {})


def summary(*sites, **changes):
    first = sites[0].problem
    fields = {
        "name": first.site.name,
        "warnings": [],
        "status": "optimal",
        "method": "robust",
        "day": first.timeline.day,
        "steps": first.timeline.day_steps,
        "objective": 1234.5,
        "gap": 0.0005,
        "shortfall_kwh": sum(total_kwh(one.shortfalls) for one in sites),
        "declined_kwh": sum(total_kwh(one.shortfalls, declined=True) for one in sites),
        "solve_seconds": 1.0,
        "currency": first.site.currency,
        "bill": {"import": sum(one.bill["import"] for one in sites)},
    }
    return PlanSummary(**fields | changes)


@pytest.fixture(scope="session")
def by_hand():
    return SimpleNamespace(visit=visit, plan=plan, summary=summary)
