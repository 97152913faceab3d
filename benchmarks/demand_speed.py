"""Time and memory of the demand models and reducers at the papers' sizes: `python benchmarks/demand_speed.py`.

Each case runs in a process of its own, so that its peak memory is its own. Imports are not timed.
"""

import datetime as dt
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import skfuzzy.cluster  # noqa: F401
import sklearn.cluster  # noqa: F401
from stopwatch import peak_megabytes

from chargeahead.models.assets.files import SiteDemands
from chargeahead.models.assets.fleet.keys import Fleet
from chargeahead.models.core.days import Day, Outlook, Scenarios
from chargeahead.models.core.schema.settings import ReductionSettings
from chargeahead.models.core.timeline import Timeline
from chargeahead.models.demand import draw_days
from chargeahead.models.scenarios.reduce import reduce_scenarios

DAY = dt.date(2026, 6, 10)
TIMELINE = Timeline.of_day(DAY, "UTC", 15)


def station(reducer: str, count: int) -> str:
    semi_fast = {"model": "station", "visits": 15, "visits_sd": 2, "duration_minutes": 180}
    fleets = (
        Fleet(name="fast", charger_kw=55, chargers=10, demand={"model": "station"}),
        Fleet(name="semi-fast", charger_kw=22, chargers=5, demand=semi_fast),
    )
    drawn = {fleet.name: draw_days(fleet, TIMELINE, count, seed=0) for fleet in fleets}
    days = tuple(Day({}, {name: sessions[number] for name, sessions in drawn.items()}) for number in range(count))
    horizon = Timeline.of_day(DAY, "UTC", 15, until=max(day.last_departure for day in days))
    result = reduce_scenarios(
        Scenarios(days, np.full(count, 1 / count), ("",) * count, count),
        Outlook(horizon, days[0], {}),
        SiteDemands(name="station", timezone="UTC", fleets=fleets),
        ReductionSettings(reducer=reducer),
        seed=0,
    )
    return f"{len(result.days)} days kept; " + ", ".join(f"{key} {value:.3g}" for key, value in result.quality.items())


def highway(vehicles: int, count: int) -> str:
    road = {"model": "highway", "vehicles": vehicles}
    areas = [Fleet(name="a", charger_kw=80, charge_efficiency=0.9, demand={**road, "area": n}) for n in range(1, 13)]
    drawn = [draw_days(fleet, TIMELINE, count, seed=0) for fleet in areas]
    return f"{sum(len(day) for days in drawn for day in days):,} sessions"


def commuters(vehicles: int, count: int) -> str:
    fleet = Fleet(name="cars", charger_kw=20, demand={"model": "commuters", "vehicles": vehicles})
    return f"{sum(map(len, draw_days(fleet, TIMELINE, count, seed=0))):,} sessions"


CASES = {
    "1,000 station days, medoids": (station, "medoids", 1000),
    "1,000 station days, fuzzy": (station, "fuzzy", 1000),
    "1,000 station days, forward": (station, "forward", 1000),
    "10,000 station days, medoids": (station, "medoids", 10_000),
    "100 highway days of 10,000 vehicles, 12 areas": (highway, 10_000, 100),
    "100 days of 3,000 commuters": (commuters, 3000, 100),
}


def measure(name: str) -> str:
    case, *arguments = CASES[name]
    started, cpu_started = time.perf_counter(), time.process_time()
    outcome = case(*arguments)
    seconds, cpu_seconds = time.perf_counter() - started, time.process_time() - cpu_started
    megabytes = peak_megabytes()
    return f"{name:46} {seconds:5.2f} s ({cpu_seconds:5.2f} s of CPU) {megabytes:5.0f} MB  {outcome}"


if __name__ == "__main__":
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        for line in pool.map(measure, CASES):
            print(line, flush=True)
