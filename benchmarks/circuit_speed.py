"""A control step and a guard tick for 500 chargers on 25 circuits, and for ten times as many.

OMP_NUM_THREADS=1 python benchmarks/circuit_speed.py

Every charger has a car of one, two or three phases. Each circuit of 20 chargers has 100 A, which is about two thirds of
what its cars would draw at once, and five circuits share a feeder. The times are processor seconds.
"""

import datetime as dt
import statistics
import sys
import time
from dataclasses import replace

import numpy as np

from chargeahead.models.assets.files import SiteFile
from chargeahead.models.assets.states import initial_start
from chargeahead.models.control.decide import decide
from chargeahead.models.control.guard.metering import limits_now
from chargeahead.models.control.guard.orders import Level, Order, Orders
from chargeahead.models.control.guard.tick import guard
from chargeahead.models.control.guard.view import Devices, View
from chargeahead.models.control.situation import Situation
from chargeahead.models.core.days import Day, Scenarios
from chargeahead.models.core.inputs import Inputs
from chargeahead.models.core.problem import Problem
from chargeahead.models.core.sessions import Sessions
from chargeahead.models.core.timeline import HOUR, Timeline
from chargeahead.models.network.wiring import Plug, Wired
from chargeahead.models.planning.posing import known_series

CHARGERS_PER_CIRCUIT, CIRCUITS_PER_FEEDER = 20, 5
PHASES = ["L1", "L2", "L3"]
DAYS = 30
TICKS, TICK_SECONDS = 30, 10.0


def car_park(chargers: int) -> Situation:
    """At nine in the morning."""
    rng, circuits = np.random.default_rng(0), chargers // CHARGERS_PER_CIRCUIT
    feeders = [{"name": f"feeder {n}", "limit_amps": 450} for n in range(circuits // CIRCUITS_PER_FEEDER)]
    panels = [
        {"name": f"panel {n}", "parent": f"feeder {n // CIRCUITS_PER_FEEDER}", "limit_amps": 100}
        for n in range(circuits)
    ]
    prices = {f"{hour:02}:00": float(price) for hour, price in enumerate(rng.uniform(0.1, 0.4, 24))}
    site = SiteFile.model_validate(
        {
            "name": "car park",
            "timezone": "UTC",
            "grid": {
                "import_limit_kw": 3.2 * chargers,
                "import_price": {"time_of_use": prices},
                "peak_price_per_kw": 1,
            },
            "loads": [{"name": "building", "forecast_kw": 0.2 * chargers}],
            "fleets": [{"name": "cars", "charger_kw": 11.04}],
            "circuits": feeders + panels,
            "chargers": [
                {
                    "id": f"CP-{n}",
                    "fleet": "cars",
                    "circuit": f"panel {n // CHARGERS_PER_CIRCUIT}",
                    "wiring": PHASES[n % 3 :] + PHASES[: n % 3],
                }
                for n in range(chargers)
            ],
        }
    )
    timeline = Timeline.of_day(dt.date(2026, 6, 10), "UTC", site.step_minutes)
    now, phases, hours = timeline.start + 9 * HOUR, rng.choice([1, 2, 3, 3], chargers), rng.uniform(2, 10, chargers)
    sessions = Sessions.of(
        session=[f"car-{n}" for n in range(chargers)],
        charger=[charger.id for charger in site.chargers],
        phases=phases,
        arrival=now,
        departure=now + hours * HOUR,
        energy_kwh=np.minimum(rng.uniform(5, 25, chargers), 0.7 * 3.68 * phases * hours),
    )
    day = Day({"building": np.full(len(timeline), 0.2 * chargers)}, {"cars": sessions})
    problem = Problem(site, timeline, known_series(site, Inputs(), timeline)[0], initial_start(site), day)
    return Situation(problem, now, problem.start.with_states({"cars": sessions}))


def with_possible_days(situation: Situation) -> Situation:
    """With days on which the building's load differs, so that the controller solves several at once."""
    day, rng = situation.day, np.random.default_rng(0)
    load_kw = day.forecast.power_kw["building"]
    days = tuple(
        Day({"building": load_kw * rng.uniform(0.5, 1.5, len(load_kw))}, day.forecast.sessions) for _ in range(DAYS)
    )
    scenarios = Scenarios(days, np.full(DAYS, 1 / DAYS), ("drawn",) * DAYS, DAYS)
    return replace(situation, day=replace(day, scenarios=scenarios))


def control_seconds(situation: Situation) -> float:
    began = time.process_time()
    control = decide(situation)
    seconds = time.process_time() - began
    if control.controller != "economic" or not any(setpoint.amps for setpoint in control.connectors):
        raise SystemExit(f"The controller did not answer: {control.warnings}")
    return seconds


def tick_seconds(situation: Situation) -> float:
    """The median, with the making of the limits. Every car asks for full power, so every fuse binds in every tick."""
    day, sessions = situation.day, situation.start.vehicles["cars"]
    plugs = [
        Plug("cars", charger, int(phases)) for charger, phases in zip(sessions.charger, sessions.phases, strict=True)
    ]
    wired, keys = Wired.of(day.site, day.known, plugs), tuple(("cars", session) for session in sessions.session)
    most_kw, zero_kw = wired.connectors.most_kw, np.zeros(len(keys))
    orders = Orders(
        until=dt.datetime.fromtimestamp(situation.now + HOUR, dt.UTC),
        devices=[
            Order(asset="cars", session=session, kw=kw, kept_kw=0.0, spare_kw=kw, rank=-departure)
            for session, kw, departure in zip(sessions.session, most_kw, sessions.departure, strict=True)
        ],
        levels=[Level(kw=10.0 * len(keys), window_minutes=15)],
    )
    commands, drawn_kw, seconds = None, zero_kw, []
    for tick in range(TICKS):
        began, load_kw = time.process_time(), len(keys) * (0.2 + 0.01 * (tick % 5))
        grid_kw = load_kw + drawn_kw.sum()
        devices = Devices(keys, drawn_kw, zero_kw, most_kw, zero_kw, zero_kw - np.inf)
        limits = limits_now(wired, 0, drawn_kw, {Plug("building"): load_kw}, grid_kw)
        commands = guard(orders, View(situation.now + tick * TICK_SECONDS, devices, limits, grid_kw), commands)
        seconds.append(time.process_time() - began)
        drawn_kw = commands.kw
    return statistics.median(seconds)


if __name__ == "__main__":
    control_seconds(car_park(100))  # loads the libraries
    print("| Chargers | Circuits | Control step, s | With possible days, s | Guard tick, ms |\n" + "| --- " * 5 + "|")
    for count in map(int, sys.argv[1:] or (500, 5000)):
        park = car_park(count)
        steps = control_seconds(park), control_seconds(with_possible_days(car_park(count)))
        figures = f"{steps[0]:.2f} | {steps[1]:.2f} | {1000 * tick_seconds(park):.1f}"
        print(f"| {count:,} | {count // CHARGERS_PER_CIRCUIT} | {figures} |", flush=True)
