"""Small sites for tests: written by hand, or drawn at random from a seed."""

import datetime as dt
from dataclasses import replace

import numpy as np

from chargeahead.models.assets.files import SiteFile
from chargeahead.models.assets.fleet.stays import arrival_profile_kw
from chargeahead.models.assets.states import initial_start
from chargeahead.models.core.days import Band, Day, Scenarios
from chargeahead.models.core.inputs import Inputs
from chargeahead.models.core.problem import Problem
from chargeahead.models.core.schema.settings import PlanSettings
from chargeahead.models.core.sessions import Sessions
from chargeahead.models.core.timeline import HOUR, Timeline, midnight
from chargeahead.models.planning.plan import make_plan
from chargeahead.models.planning.posing import known_series

DAY = dt.date(2026, 6, 10)
ZONE = "Europe/Berlin"
MIDNIGHT = midnight(DAY, ZONE)


def at(hour):
    return MIDNIGHT + np.asarray(hour) * HOUR


def hourly(default, **hours):
    """A time-of-use table such as `hourly(0.2, h18=0.5)`, or from 24 values."""
    values = np.full(24, default, dtype=float)
    for key, value in hours.items():
        values[int(key[1:])] = value
    return {"time_of_use": {f"{hour:02}:00": float(value) for hour, value in enumerate(values)}}


def cars(*stays, **columns):
    """Sessions from (arrival hour, departure hour, kWh)."""
    arrival, departure, energy = np.array(stays, dtype=float).reshape(-1, 3).T
    names = [f"car-{number}" for number in range(len(stays))]
    return Sessions.of(session=names, arrival=at(arrival), departure=at(departure), energy_kwh=energy, **columns)


def problem_of(sessions=None, step_minutes=60, day=DAY, **tables):
    """A problem straight from a site's tables, whose series are numbers or time-of-use tables."""
    tables = {"name": "site", "grid": {"import_limit_kw": 100, "import_price": 0.2}, **tables}
    site = SiteFile.model_validate({"timezone": ZONE, "step_minutes": step_minutes, **tables})
    by_fleet = {fleet.name: Sessions.of() if sessions is None else sessions for fleet in site.fleets}
    timeline = Timeline.of_day(day, ZONE, step_minutes, Day({}, by_fleet).last_departure)

    def values(series):
        return Inputs().sample("", series or 0.0, timeline, site.holidays)

    power = {asset.name: values(asset.forecast_kw) for asset in site.forecast_assets}
    base = power | {fleet.name: arrival_profile_kw(fleet, by_fleet[fleet.name], timeline) for fleet in site.fleets}
    bands = {
        asset.name: Band(*[values(asset.deviation) * base[asset.name]] * 2, asset.budget_hours or 0.0)
        for asset in (*site.forecast_assets, *site.fleets)
    }
    known = known_series(site, Inputs(), timeline)[0]
    return Problem(site, timeline, known, initial_start(site), Day(power, by_fleet), bands)


def plan(problem, method="deterministic", **settings):
    return make_plan([problem], PlanSettings.model_validate({"method": method, "gap": 1e-6, **settings}))


def with_budget(problem, hours):
    return replace(problem, bands={name: replace(band, budget_hours=hours) for name, band in problem.bands.items()})


def with_scenarios(problem, rng, count=3):
    days = tuple(
        Day(
            {name: kw * rng.uniform(0.7, 1.3, len(kw)) for name, kw in problem.forecast.power_kw.items()},
            {
                name: replace(own, energy_kwh=own.energy_kwh * rng.uniform(0.6, 1))
                for name, own in problem.forecast.sessions.items()
            },
        )
        for _ in range(count)
    )
    return replace(problem, scenarios=Scenarios(days, rng.dirichlet(np.full(count, 4.0)), ("drawn",) * count, 30))


def random_site(seed, *, wild=False, step_minutes=60, uncertain_hours=24, **overrides):
    """A site with a random mix of assets.

    A tame one can always be served and has no switch that binds. A `wild` one may have negative prices, too small a
    connection, ramps, minimum currents and batteries outside their bounds.
    """
    rng = np.random.default_rng(seed)

    def maybe(chance=0.5):
        return rng.random() < chance

    def number(low, high):
        return round(float(rng.uniform(low, high)), 3)

    def deviation(most, among=range(24)):
        chosen = rng.permutation(among)[:uncertain_hours]
        return {
            "deviation": hourly(np.isin(np.arange(24), chosen) * number(0.1, most)),
            "budget_hours": int(rng.integers(1, 3)),
        }

    price = rng.uniform(-0.1 if wild and maybe() else 0.05, 0.4, 24).round(3)
    grid = {
        "import_limit_kw": float(rng.choice([0, 25, 60, 200])) if wild else 200,
        "export_limit_kw": float(rng.choice([0, 15, 200])),
        "import_price": hourly(price),
        "export_price": hourly(price * number(0.2, 1.3 if wild else 1)),
    }
    if maybe():
        grid |= {"peak_price_per_kw": number(0.5, 8), "peak_so_far_kw": number(0, 40)}
    if maybe():
        grid["imbalance"] = {"short_premium": number(0.1, 1), "long_discount": number(0, 0.2 if not wild else 1)}
    if wild and maybe(0.25):
        grid["import_ramp_kw_per_hour"] = number(15, 60)
    sun = np.maximum(np.sin((np.arange(24) - 6) / 12 * np.pi), 0).round(3) * number(10, 60)
    tables = {
        "grid": grid,
        "loads": [{"name": "building", "forecast_kw": hourly(rng.uniform(15, 45, 24).round(1)), **deviation(0.4)}],
        "pv": [{"name": "roof", "forecast_kw": hourly(sun), **deviation(0.9, range(7, 18))}],
    }
    if wild and maybe(0.3):
        tables["wind"] = [
            {"name": "mill", "forecast_kw": number(5, 30), "curtail_cost_per_kwh": number(0, 0.3), **deviation(0.5)}
        ]
    if maybe(0.8):
        battery = {
            "name": "battery",
            "capacity_kwh": number(20, 100),
            "charge_kw": number(5, 40),
            "discharge_kw": number(5, 40),
        }
        battery |= {
            "charge_efficiency": number(0.85, 1),
            "discharge_efficiency": number(0.85, 1),
            "soc_min": 0.1,
            "soc_max": 0.9,
        }
        tables["batteries"] = [
            battery | {"soc_initial": number(0, 1) if wild else number(0.1, 0.9), "wear_per_kwh": number(0, 0.03)}
        ]
    if maybe(0.4):
        unit = {
            "name": "turbine",
            "min_kw": number(2, 20 if wild else 5),
            "max_kw": number(25, 60),
            "cost_per_kwh": number(0.15, 0.35),
        }
        unit |= {"start_cost": number(0, 3), "cost_per_hour": number(0, 1), "min_up_hours": int(rng.integers(4))}
        unit |= {"min_down_hours": int(rng.integers(3)), "quadratic_cost_per_kw2h": 0.0005 * (wild and maybe())}
        if maybe():
            unit |= {"up_cost_per_kwh": number(0.45, 0.7), "down_cost_per_kwh": number(-0.1, 0.1 if wild else 0)}
        if wild and maybe():
            unit |= {"ramp_up_kw_per_hour": number(8, 30), "ramp_down_kw_per_hour": number(8, 30), "on_for_hours": 1}
        tables["generators"] = [unit]
    if maybe(0.4):
        preferred = hourly(rng.uniform(2, 8, 24).round(1))
        tables["shiftable_loads"] = [
            {
                "name": "pumps",
                "preferred_kw": preferred,
                "min_kw": 1,
                "max_kw": 12,
                "shift_cost_per_kwh": number(0, 0.05),
            }
        ]
    sessions = None
    if maybe(0.8):
        count = int(rng.integers(1, 6))
        arrival = rng.uniform(0, 20, count).round(2)
        stays = np.column_stack(
            [arrival, arrival + rng.uniform(1, 9, count).round(2), rng.uniform(0.5, 20, count).round(1)]
        )
        modes = rng.choice(["rated", "adjustable", "v2g"], count)
        sessions = cars(
            *stays, mode=modes, capacity_kwh=60.0, soc_arrival=rng.uniform(0.1 if wild else 0.35, 0.6, count)
        )
        fleet = {
            "name": "cars",
            "charger_kw": 11,
            "charge_efficiency": number(0.85, 1),
            "discharge_kw": 7,
            "discharge_above_soc": 0.3,
        }
        fleet |= {"discharge_efficiency": number(0.85, 1), "discharge_fee_per_kwh": number(0, 0.05), **deviation(0.4)}
        if wild:
            extras = {
                "min_charge_kw": 4.14,
                "limit_kw": number(8, 20),
                "compensation_price": 0.05,
                "shift_fee_per_kwh": 0.04,
            }
            fleet |= {key: value for key, value in extras.items() if maybe(0.3)}
            fleet |= {"sell_price_per_kwh": 0.3, "may_decline": bool(maybe())} if maybe(0.3) else {}
            fleet |= {"charge_window": ["04:00", "22:00"], "discharge_window": ["12:00", "20:00"]} if maybe(0.2) else {}
        tables["fleets"] = [fleet]
    return with_scenarios(problem_of(sessions, step_minutes, **(tables | overrides)), rng)


def large_site(seed, lowest_soc=0.35):
    rng, count = np.random.default_rng(seed), 60
    arrival = rng.uniform(0, 14, count)
    stays = np.column_stack([arrival, arrival + rng.uniform(2, 10, count), rng.uniform(2, 22, count)])
    modes = rng.choice(["rated", "adjustable", "v2g"], count, p=[0.1, 0.3, 0.6])
    sessions = cars(*stays, mode=modes, capacity_kwh=60.0, soc_arrival=rng.uniform(lowest_soc, 0.6, count))
    price = hourly(rng.uniform(0.05, 0.5, 24).round(2))
    fleet = {
        "name": "cars",
        "charger_kw": 11,
        "charge_efficiency": 0.92,
        "discharge_kw": 7,
        "discharge_efficiency": 0.9,
    }
    fleet |= {"discharge_above_soc": 0.3, "discharge_fee_per_kwh": 0.02} | (
        {"compensation_price": 0.1} if seed % 2 else {}
    )
    grid = {
        "import_limit_kw": 130,
        "export_limit_kw": 40,
        "import_price": price,
        "export_price": price,
        "peak_price_per_kw": 0.3,
    }
    units = (
        [{"name": "turbine", "min_kw": 20, "max_kw": 60, "cost_per_kwh": 0.25, "start_cost": 3}]
        if seed % 3 == 2
        else []
    )
    pv = [{"name": "roof", "forecast_kw": 20, "deviation": hourly(0, h9=0.5, h12=0.5), "budget_hours": 1}]
    return problem_of(sessions, grid=grid, fleets=[fleet], generators=units, pv=pv)


def switching_site(seed):
    """A small site on which switches bind, with few enough uncertain hours for `brute_force` to list its days.

    Around noon it may have negative prices, export that pays more than import, or a connection with little to spare.
    Its battery is often full, its chargers often have a minimum, and its V2G cars may arrive below their threshold.
    """
    rng = np.random.default_rng(seed)

    def maybe(chance=0.5):
        return rng.random() < chance

    def number(low, high):
        return round(float(rng.uniform(low, high)), 2)

    def around_noon(count):
        return np.isin(np.arange(24), rng.choice(range(10, 15), count, replace=False))

    price = np.where(around_noon(2) & maybe(0.7), -rng.uniform(0.1, 0.6, 24), rng.uniform(0.1, 0.4, 24)).round(2)
    grid = {
        "import_limit_kw": float(rng.choice([22, 60])),
        "export_limit_kw": float(rng.choice([0, 0, 5, 60])),
        "import_price": hourly(price),
        "export_price": hourly(np.where(around_noon(2) & maybe(0.4), price + 0.15, price - 0.05)),
    }
    if maybe(0.3):
        grid |= {"peak_price_per_kw": number(0.1, 1), "peak_so_far_kw": 15}
    if maybe(0.35):
        grid["imbalance"] = {"short_premium": number(0.1, 1), "long_discount": number(0.1, 1)}
    load = {"name": "building", "forecast_kw": hourly(rng.uniform(4, 14, 24).round(1))}
    sun = {"name": "roof", "forecast_kw": hourly(around_noon(3) * number(3, 15))}
    tables = {
        "grid": grid,
        "loads": [load | {"deviation": hourly(around_noon(2) * number(0.3, 0.9)), "budget_hours": 1}],
        "pv": [sun | {"deviation": hourly(around_noon(1) * 0.8), "budget_hours": int(maybe(0.4))}],
    }
    if maybe(0.75):
        battery = {"name": "battery", "capacity_kwh": number(10, 40), "charge_kw": 20, "discharge_kw": 20}
        battery |= {"charge_efficiency": number(0.8, 0.97), "discharge_efficiency": number(0.8, 0.97)}
        soc = 1.0 if maybe(0.7) else 0.5
        tables["batteries"] = [battery | {"soc_initial": soc, "soc_final": soc, "wear_per_kwh": 0.01 * maybe()}]
    if maybe(0.25):
        unit = {"name": "turbine", "min_kw": number(4, 12), "max_kw": 20, "cost_per_kwh": 0.3, "cost_per_hour": 0.5}
        tables["generators"] = [unit]
    sessions = None
    if "batteries" not in tables or maybe(0.6):
        # Each request can be met in whole steps at or above the minimum, so that no last step is exempt from it.
        stays = [(rng.integers(9, 12), rng.integers(14, 16), number(6, 9.8) + 7 * maybe()) for _ in range(2)]
        modes = rng.choice(["adjustable", "v2g"], 2)
        sessions = cars(*stays, mode=modes, capacity_kwh=40.0, soc_arrival=rng.uniform(0.2, 0.5, 2))
        fleet = {"name": "cars", "charger_kw": 11, "charge_efficiency": 0.9, "min_charge_kw": 6 * maybe(0.6)}
        fleet |= {"discharge_kw": 7, "discharge_efficiency": 0.85, "discharge_above_soc": 0.35}
        tables["fleets"] = [fleet | {"discharge_fee_per_kwh": 0.02 * maybe()}]
    problem = with_scenarios(problem_of(sessions, **tables), rng)
    days = tuple(replace(day, sessions=problem.forecast.sessions) for day in problem.scenarios.days)
    return replace(problem, scenarios=replace(problem.scenarios, days=days))


def started(problem, stored_kwh=None, vehicles=None, **more):
    """The problem's start, with other levels, vehicles, or values such as `peak_kw`."""
    states = {name: replace(problem.start.assets[name], kwh=kwh) for name, kwh in (stored_kwh or {}).items()}
    return replace(problem.start.with_states(states | (vehicles or {})), **more)
