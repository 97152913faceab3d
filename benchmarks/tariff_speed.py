"""What a tariff costs in CPU time: a year's bill after reading, and a plan under three demand charges against one.

OMP_NUM_THREADS=1 python benchmarks/tariff_speed.py
"""

import datetime as dt
import time
from statistics import median
from typing import Any

import numpy as np
import pandas as pd
from instances import DAY, sun

from chargeahead.data.ingest import to_inputs
from chargeahead.models.assets.files import SiteFile
from chargeahead.models.assets.states import initial_start
from chargeahead.models.core.days import Day, Scenarios
from chargeahead.models.core.inputs import Inputs
from chargeahead.models.core.problem import Problem
from chargeahead.models.core.schema.settings import PlanSettings
from chargeahead.models.core.sessions import Sessions
from chargeahead.models.core.timeline import HOUR, Timeline
from chargeahead.models.planning.plan import make_plan
from chargeahead.models.planning.posing import known_series
from chargeahead.models.simulation.meter_bill import METER, bill_meter

ZONE, VEHICLES, SCENARIOS, SEEDS = "America/Los_Angeles", 50, 10, 5
ONE_CHARGE = [{"name": "all hours", "price_per_kw": 20}]
THREE_CHARGES = [
    *ONE_CHARGE,
    {"name": "peak", "price_per_kw": 18, "days": "weekdays", "hours": ["12:00", "18:00"]},
    {"name": "part peak", "price_per_kw": 5, "days": "weekdays", "hours": [["08:30", "12:00"], ["18:00", "21:30"]]},
]


def office(charges: list[dict[str, Any]]) -> SiteFile:
    grid = {"import_limit_kw": 400, "export_limit_kw": 400, "demand_charges": charges}
    grid |= {"import_price": {"time_of_use": {"12:00": 0.2, "18:00": 0.12}}, "measured_kw": {"file": "meter.csv"}}
    return SiteFile.model_validate(
        {
            "name": "office",
            "timezone": ZONE,
            "holidays": "US",
            "grid": grid,
            "loads": [{"name": "building", "forecast_kw": 0}],
            "pv": [{"name": "roof", "forecast_kw": 0}],
            "batteries": [{"name": "battery", "capacity_kwh": 200, "charge_kw": 100, "discharge_kw": 100}],
            "fleets": [{"name": "cars", "charger_kw": 6.6}],
        }
    )


def bill_seconds() -> float:
    edges = pd.date_range("2026", "2027", freq="15min", tz=ZONE).tz_convert("UTC")
    kw = np.random.default_rng(0).uniform(-50, 300, len(edges) - 1)
    inputs = to_inputs({METER: pd.DataFrame({"time": edges[:-1], "end": edges[1:], "value": kw})})
    site = office(THREE_CHARGES)
    began = time.process_time()
    periods, warnings = bill_meter(site, inputs, dt.date(2026, 1, 1), dt.date(2026, 12, 31))
    seconds = time.process_time() - began
    if warnings or len(periods) != 12:
        raise SystemExit(f"The year's bill has {len(periods)} periods, and these warnings: {warnings}")
    return seconds


def drawn_day(timeline: Timeline, rng: np.random.Generator) -> Day:
    building_kw = 40 + 110 * np.exp(-(((timeline.clock_hours - 13) / 4) ** 2))
    arrival = timeline.start + rng.uniform(6, 11, VEHICLES) * HOUR
    sessions = Sessions.of(
        session=[f"car-{number}" for number in range(VEHICLES)],
        arrival=arrival,
        departure=arrival + rng.uniform(5, 10, VEHICLES) * HOUR,
        energy_kwh=rng.uniform(5, 25, VEHICLES),
    )
    power_kw = {
        "building": building_kw * rng.uniform(0.9, 1.1, len(timeline)),
        "roof": 200 * rng.uniform(0.3, 1) * sun(timeline),
    }
    return Day(power_kw, {"cars": sessions})


def plan_seconds(method: str, charges: list[dict[str, Any]], seed: int) -> float:
    site, timeline, rng = office(charges), Timeline.of_day(DAY, ZONE, 15), np.random.default_rng(seed)
    known = known_series(site, Inputs(), timeline)[0]
    forecast, *days = (drawn_day(timeline, rng) for _ in range(1 + SCENARIOS))
    scenarios = Scenarios(tuple(days), np.full(SCENARIOS, 1 / SCENARIOS), ("drawn",) * SCENARIOS, SCENARIOS)
    problem = Problem(site, timeline, known, initial_start(site), forecast, scenarios=scenarios)
    settings = PlanSettings(method=method)
    began = time.process_time()
    plan = make_plan([problem], settings)
    seconds = time.process_time() - began
    if (plan.method, plan.status) != (method, "optimal"):
        raise SystemExit(f"{method} was asked for, and {plan.method} answered with a plan that is {plan.status}")
    return seconds


def compare_plans(method: str) -> str:
    """The two tariffs take turns, so that other work on the machine slows both alike."""
    plan_seconds(method, THREE_CHARGES, seed=0)  # The first plan loads code and calendars.
    pairs = [[plan_seconds(method, charges, seed) for charges in (ONE_CHARGE, THREE_CHARGES)] for seed in range(SEEDS)]
    one_ms, three_ms = 1000 * np.median(pairs, axis=0)
    ratios = [three / one for one, three in pairs]
    return (
        f"A {method} plan: {one_ms:.0f} ms under one demand charge and {three_ms:.0f} ms under three, "
        f"{median(ratios):.2f} times as long ({min(ratios):.2f} to {max(ratios):.2f} over {SEEDS} days)"
    )


if __name__ == "__main__":
    first, *later = (1000 * bill_seconds() for _ in range(6))
    print(f"A year's bill under three demand charges: {first:.0f} ms the first time, then {median(later):.0f} ms")
    for name in ("deterministic", "stochastic"):
        print(compare_plans(name))
