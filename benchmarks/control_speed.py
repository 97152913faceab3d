"""How two parts of `economic` grow: the peak that a day needs with its steps, and switching with the generators.

OMP_NUM_THREADS=1 python benchmarks/control_speed.py
"""

import datetime as dt
import time

import numpy as np

from chargeahead.models.assets.files import SiteFile
from chargeahead.models.assets.states import initial_start
from chargeahead.models.control.decide import decide
from chargeahead.models.control.peak_need import peak_need
from chargeahead.models.control.situation import Situation
from chargeahead.models.core.days import Day, Scenarios
from chargeahead.models.core.inputs import Inputs
from chargeahead.models.core.problem import Problem
from chargeahead.models.core.sessions import Sessions
from chargeahead.models.core.timeline import HOUR, Timeline
from chargeahead.models.planning.posing import known_series

DAYS, VEHICLES = 40, 30


def at_two_at_night(step_minutes: int, load_kw: float, **tables: object) -> Situation:
    loads = [{"name": "building", "forecast_kw": load_kw}]
    site = SiteFile.model_validate(
        {"name": "site", "timezone": "UTC", "step_minutes": step_minutes, "loads": loads} | tables
    )
    timeline = Timeline.of_day(dt.date(2026, 6, 10), "UTC", step_minutes)
    day = Day({"building": np.full(len(timeline), load_kw)}, {fleet.name: Sessions.of() for fleet in site.fleets})
    problem = Problem(site, timeline, known_series(site, Inputs(), timeline)[0], initial_start(site), day)
    return Situation(problem, timeline.start + 2 * HOUR, problem.start)


def peak_need_seconds(step_minutes: int) -> float:
    situation = at_two_at_night(
        step_minutes,
        50.0,
        grid={"import_limit_kw": 500, "import_price": 0.2, "peak_price_per_kw": 10},
        batteries=[{"name": "battery", "capacity_kwh": 200, "charge_kw": 100, "discharge_kw": 100}],
        fleets=[{"name": "cars", "charger_kw": 11}],
    )
    rng, timeline = np.random.default_rng(0), situation.day.timeline
    net_kw = 80 - 40 * np.cos(timeline.clock_hours / 24 * 2 * np.pi) + rng.normal(0, 8, (DAYS, len(timeline)))
    days = []
    for kw in net_kw:
        arrival = timeline.start + rng.uniform(6, 14, VEHICLES) * HOUR
        sessions = Sessions.of(
            session=[f"car-{number}" for number in range(VEHICLES)],
            arrival=arrival,
            departure=arrival + rng.uniform(2, 9, VEHICLES) * HOUR,
            energy_kwh=rng.uniform(5, 20, VEHICLES),
        )
        days.append(Day({"building": kw}, {"cars": sessions}))
    scenarios = Scenarios(tuple(days), np.full(DAYS, 1 / DAYS), ("drawn",) * DAYS, DAYS)
    began = time.process_time()
    peak_need(situation, scenarios, net_kw, scenarios.probabilities, situation.day.site.grid.peak_register)
    return time.process_time() - began


def switching_seconds(count: int) -> float:
    unit = {"min_kw": 40, "max_kw": 100, "cost_per_kwh": 0.3, "cost_per_hour": 8, "start_cost": 5}
    units = [unit | {"name": f"unit {number}"} for number in range(count)]
    situation = at_two_at_night(15, 50.0 * count + 30, grid={"import_limit_kw": 0}, generators=units)
    began = time.process_time()
    if (controller := decide(situation).controller) != "economic":
        raise SystemExit(f"{controller} answered in place of economic")
    return time.process_time() - began


if __name__ == "__main__":
    for minutes in (15, 5, 2, 1):
        print(f"The need of {DAYS} days in steps of {minutes} min: {1000 * peak_need_seconds(minutes):.0f} ms")
    for generators in (2, 4, 8, 16, 32):
        print(f"One step with {generators} equal generators: {1000 * switching_seconds(generators):.0f} ms")
