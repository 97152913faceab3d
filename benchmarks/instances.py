"""The sites and days that the speed benchmarks solve. All are drawn from fixed seeds or are the shipped examples."""

import datetime as dt
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from chargeahead.data.examples import write_example
from chargeahead.data.ingest import SiteData
from chargeahead.data.site_file import load_portfolio
from chargeahead.models.assets.files import SiteFile
from chargeahead.models.assets.states import initial_start
from chargeahead.models.core.choices import USES_SCENARIOS
from chargeahead.models.core.days import Band, Day
from chargeahead.models.core.inputs import Inputs
from chargeahead.models.core.problem import Problem
from chargeahead.models.core.schema.settings import PlanSettings
from chargeahead.models.core.schema.site import Shift, Site
from chargeahead.models.core.sessions import Sessions
from chargeahead.models.core.timeline import HOUR, Timeline
from chargeahead.models.forecast import forecast_site
from chargeahead.models.planning.posing import known_series, pose
from chargeahead.models.scenarios.generate import generate_scenarios
from chargeahead.models.scenarios.reduce import reduce_scenarios

DAY = dt.date(2026, 6, 10)
Posed = tuple[list[Problem], PlanSettings, Sequence[Shift]]


def from_file(path: Path, day: dt.date = DAY, **changes: Any) -> Posed:
    """What the day-ahead flow hands to its solve stage."""
    portfolio = load_portfolio(path)
    settings = portfolio.plan.model_copy(update=changes)
    return [_posed(site, day, settings) for site in portfolio.sites], settings, portfolio.shifts


def _posed(site: Site, day: dt.date, settings: PlanSettings) -> Problem:
    inputs, scenarios = SiteData.read(site, day, day).inputs, None
    draws, seed = settings.reduction.draws, settings.seed
    forecast = forecast_site(site.demands, inputs, day, settings.forecast, draws, seed)
    if settings.method in USES_SCENARIOS:
        drawn = generate_scenarios(site.demands, forecast, draws, seed)
        scenarios = reduce_scenarios(drawn, forecast.outlook, site.demands, settings.reduction, seed)
    return pose(site, inputs, forecast.outlook, scenarios, initial_start(site))[0]


def example(name: str, day: dt.date = DAY, **changes: Any) -> Posed:
    with tempfile.TemporaryDirectory() as folder:
        return from_file(write_example(name, Path(folder), day), day, **changes)


def spot_price(timeline: Timeline, seed: int = 0) -> np.ndarray:
    """Hourly, with a morning and an evening peak and a dip at noon."""
    hour = np.arange(24)
    shape = 0.20 + 0.10 * np.exp(-(((hour - 8) / 2) ** 2)) + 0.16 * np.exp(-(((hour - 19) / 2.5) ** 2))
    shape += np.random.default_rng(seed).normal(0, 0.01, 24) - 0.09 * np.exp(-(((hour - 13) / 2.5) ** 2))
    return shape.round(4)[timeline.clock_hours.astype(int)]


def sun(timeline: Timeline) -> np.ndarray:
    return np.maximum(np.sin((timeline.clock_hours + timeline.hours / 2 - 6) / 13 * np.pi), 0) * (
        timeline.clock_hours < 19
    )


def priced_problem(
    tables: dict[str, Any],
    step_minutes: int,
    day: Day,
    bands: dict[str, Band],
    export_share: float = 1.0,
    price_seed: int = 0,
) -> Problem:
    site = SiteFile.model_validate({"timezone": "UTC", "step_minutes": step_minutes, **tables})
    timeline = timeline_of(step_minutes)
    known, price = known_series(site, Inputs(), timeline)[0], spot_price(timeline, price_seed)
    grid = replace(known.grid, import_price=price, export_price=export_share * price)
    return Problem(site, timeline, replace(known, grid=grid), initial_start(site), day, bands)


def timeline_of(step_minutes: int) -> Timeline:
    return Timeline.of_day(DAY, "UTC", step_minutes)


def v2g_fleet(vehicles: int) -> Problem:
    tables, day = v2g_site(vehicles, 0)
    return priced_problem(tables, 15, day, {})


def v2g_site(vehicles: int, seed: int) -> tuple[dict[str, Any], Day]:
    """Workplace vehicles of 60 kWh, all V2G, behind a connection of 4.5 kW each. After Wang 2023, Table 1."""
    rng, timeline = np.random.default_rng(seed), timeline_of(15)
    arrival, departure = (
        timeline.start + HOUR * rng.normal(mean, 1, vehicles).clip(mean - 4, mean + 4) for mean in (8, 18)
    )
    soc = rng.normal(0.4, 0.03, vehicles)
    names = [str(number) for number in range(vehicles)]
    sessions = Sessions.of(
        session=names,
        arrival=arrival,
        departure=departure,
        energy_kwh=60 * (0.9 - soc),
        mode="v2g",
        capacity_kwh=60,
        soc_arrival=soc,
    )
    fleet = {
        "name": "cars",
        "charger_kw": 20,
        "discharge_kw": 20,
        "discharge_above_soc": 0.2,
        "discharge_fee_per_kwh": 0.02,
    }
    fleet |= {"charge_efficiency": 0.9, "discharge_efficiency": 0.9}
    grid = {"import_limit_kw": 4.5 * vehicles, "export_limit_kw": 4.5 * vehicles, "import_price": 0}
    return {"name": "fleet", "grid": grid, "fleets": [fleet]}, Day({}, {"cars": sessions})


def car_park(vehicles: int, scenarios: int) -> Problem:
    """The workplace example at any size, with its transformer scaled to match."""
    with tempfile.TemporaryDirectory() as folder:
        portfolio = load_portfolio(write_example("workplace", Path(folder), DAY))
    (site,), settings = portfolio.sites, portfolio.plan
    (fleet,) = site.fleets
    scale = vehicles / fleet.demand.vehicles
    limits = {key: scale * getattr(site.grid, key) for key in ("import_limit_kw", "export_limit_kw")}
    fleet = fleet.model_copy(update={"demand": fleet.demand.model_copy(update={"vehicles": vehicles})})
    site = site.model_copy(update={"fleets": (fleet,), "grid": site.grid.model_copy(update=limits)})
    reduction = settings.reduction.model_copy(update={"keep": scenarios})
    return _posed(site, DAY, settings.model_copy(update={"reduction": reduction}))


def battery_day() -> Problem:
    """A load, PV and a battery on 96 steps, with export at half the import price."""
    timeline = timeline_of(15)
    load_kw = 40 + 50 * np.exp(-(((timeline.clock_hours - 14) / 5) ** 2))
    battery = {"name": "battery", "capacity_kwh": 200, "charge_kw": 100, "discharge_kw": 100, "soc_min": 0.1}
    tables = {
        "name": "battery-day",
        "grid": {"import_limit_kw": 400, "export_limit_kw": 400, "import_price": 0},
        "loads": [{"name": "building", "forecast_kw": 0}],
        "pv": [{"name": "pv", "forecast_kw": 0}],
        "batteries": [battery],
    }
    return priced_problem(tables, 15, Day({"building": load_kw, "pv": 150 * sun(timeline)}, {}), {}, export_share=0.5)


def area(
    number: int, step_minutes: int, budget_hours: float = 6, export_share: float = 1.0, *, position: bool = False
) -> Problem:
    """PV, a battery and a charging load, sized like a service area of Zhu 2026, with its bands and budgets."""
    rng, timeline = np.random.default_rng(number), timeline_of(step_minutes)
    size, hour = float(rng.uniform(1200, 3500)), np.arange(24)
    traffic = 0.15 + np.exp(-(((hour - 11) / 3) ** 2)) + 0.9 * np.exp(-(((hour - 17) / 3) ** 2))
    power = {
        "charging": (rng.uniform(450, 800) * traffic * rng.uniform(0.9, 1.1, 24))[timeline.clock_hours.astype(int)],
        "pv": 0.8 * rng.uniform(480, 960) * sun(timeline),
    }
    bands = {
        name: Band(share * power[name], share * power[name], budget_hours)
        for name, share in (("charging", 0.1), ("pv", 0.15))
    }
    battery = {"name": "battery", "capacity_kwh": size, "charge_kw": size / 2, "discharge_kw": size / 2}
    tables = {
        "name": f"area-{number}",
        "grid": {"import_limit_kw": 1000, "export_limit_kw": 1000, "import_price": 0},
        "loads": [{"name": "charging", "forecast_kw": 0}],
        "pv": [{"name": "pv", "forecast_kw": 0}],
        "batteries": [battery | {"soc_min": 0.1, "soc_max": 0.9, "wear_per_kwh": 0.03}],
    }
    if position:
        tables["grid"]["imbalance"] = {"short_premium": 0.5, "long_discount": 0.5}
    return priced_problem(tables, step_minutes, Day(power, {}), bands, export_share)
