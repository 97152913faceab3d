"""Each rule of the audit, broken on purpose in an otherwise valid schedule."""

from dataclasses import replace

import numpy as np
import pytest
from sites import cars, hourly, problem_of

from chargeahead.models.core.schedule import Charging, Schedule
from chargeahead.models.network.audit import audit

BATTERY = {"name": "battery", "capacity_kwh": 40, "charge_kw": 10, "discharge_kw": 8, "soc_min": 0.2, "soc_max": 0.8}
BATTERY |= {"charge_efficiency": 1, "discharge_efficiency": 1}
TURBINE = {"name": "turbine", "min_kw": 5, "max_kw": 20, "cost_per_kwh": 0.3}
FLEET = {"name": "cars", "charger_kw": 10}
GRID = {"import_limit_kw": 100, "export_limit_kw": 30, "import_price": 0.2}


def kw(**hours):
    values = np.zeros(24)
    values[[int(key[1:]) for key in hours]] = list(hours.values())
    return values


def faults(power=None, vehicle=None, commitments=None, sessions=None, stored=None, **tables):
    """Audit a schedule that is written by hand. What is not given follows from the rest."""
    problem, power = problem_of(sessions, **{"grid": GRID, **tables}), dict(power or {})
    vehicles = {}
    if vehicle is not None:
        vehicles["cars"] = Charging(sessions, np.zeros(24, dtype=int), np.arange(24), vehicle)
        power.setdefault("cars", vehicle)
    power.setdefault("grid", sum(power.values()))
    stored = {"battery": 20 + power["battery"].cumsum() if stored is None else stored} if "battery" in power else {}
    commitments = {"turbine.on": 1.0 * (power.get("turbine", np.zeros(24)) != 0), **(commitments or {})}
    return audit(problem, problem.forecast, Schedule(problem.timeline, power, stored, vehicles, commitments))


def car(vehicle, fleet=None, energy=20, **columns):
    return faults(vehicle=vehicle, sessions=cars((8.5, 14, energy), **columns), fleets=[FLEET | (fleet or {})])


def turbine(power, **keys):
    return faults({"turbine": -power}, generators=[TURBINE | keys])


def pumps(power, **keys):
    return faults(
        {"pumps": power}, shiftable_loads=[{"name": "pumps", "preferred_kw": 2, "min_kw": 1, "max_kw": 4} | keys]
    )


LOAD = [{"name": "building", "forecast_kw": 120}]
V2G = {"mode": "v2g", "capacity_kwh": 50, "soc_arrival": 0.5}
TWO_WAY = {"discharge_kw": 6, "discharge_above_soc": 0.4}

VALID = {
    "battery": lambda: faults({"battery": kw(h1=10, h2=-8)}, batteries=[BATTERY]),
    "turbine": lambda: turbine(kw(h1=20, h2=17), min_up_hours=2, ramp_down_kw_per_hour=3, ramp_up_kw_per_hour=1),
    "pumps": lambda: pumps(2 + kw(h1=1, h5=-1)),
    "half a step": lambda: car(kw(h8=5, h9=10, h13=5)),
    "below the minimum as it fills up": lambda: car(kw(h9=10, h10=9, h11=1), {"min_charge_kw": 4}),
    "down to the threshold": lambda: car(kw(h9=-5, h10=10, h11=10, h12=5), TWO_WAY, **V2G),
    "rated": lambda: car(kw(h8=5, h9=10, h10=5), mode="rated"),
}

BROKEN = {
    "not the sum": lambda: faults({"building": kw(h3=5), "grid": kw(h3=4)}, loads=LOAD),
    "grid: power is out of bounds at 2026-06-10 03:00": lambda: faults({"building": kw(h3=101)}, loads=LOAD),
    "grid: power is out of bounds at 2026-06-10 04:00": lambda: faults(
        {"roof": kw(h4=-31)}, pv=[{"name": "roof", "forecast_kw": 40}]
    ),
    "grid: power is out of bounds at 2026-06-10 05:00": lambda: faults(
        {"building": kw(h4=9, h5=9)}, loads=LOAD, grid=GRID | {"import_limit_kw": hourly(100, h5=8)}
    ),
    "ramps too fast": lambda: faults(
        {"building": kw(h3=21, h4=10)}, loads=LOAD, grid=GRID | {"import_ramp_kw_per_hour": 20}
    ),
    "grid: it runs against its locked mode": lambda: faults(
        {"building": kw(h3=5)}, commitments={"grid.inward": np.zeros(24)}, loads=LOAD
    ),
    "building: power": lambda: faults({"building": kw(h3=6)}, loads=[{"name": "building", "forecast_kw": 5}]),
    "mill: output": lambda: faults({"mill": kw(h3=-6)}, wind=[{"name": "mill", "forecast_kw": 5}]),
    "more is moved away": lambda: faults(
        {"building": kw(h3=5), "building:moved": kw(h3=-6)}, loads=[{"name": "building", "forecast_kw": 5}]
    ),
    "no power in the schedule": lambda: faults({"grid": kw()}, loads=LOAD),
    "does not follow its power": lambda: faults({"battery": kw(h1=5)}, stored=np.full(24, 20.0), batteries=[BATTERY]),
    "battery: power": lambda: faults({"battery": kw(h1=-9)}, batteries=[BATTERY]),
    "state of charge is out of bounds at 2026-06-10 02:00": lambda: faults(
        {"battery": kw(h1=10, h2=3)}, batteries=[BATTERY]
    ),
    "state of charge is out of bounds at 2026-06-10 03:00": lambda: faults(
        {"battery": kw(h1=-8, h3=-5)}, batteries=[BATTERY]
    ),
    "battery: it runs against": lambda: faults(
        {"battery": kw(h1=-1)}, commitments={"battery.inward": np.ones(24)}, batteries=[BATTERY]
    ),
    "turbine: output is out of bounds at 2026-06-10 01:00": lambda: turbine(kw(h1=4)),
    "turbine: output is out of bounds at 2026-06-10 02:00": lambda: turbine(kw(h2=21)),
    "minimum time at 2026-06-10 03:00": lambda: turbine(kw(h1=9, h2=9), min_up_hours=3),
    "minimum time at 2026-06-10 04:00": lambda: turbine(kw(h1=9, h4=9), min_down_hours=3),
    "minimum time at 2026-06-10 01:00": lambda: turbine(kw(h0=9), min_up_hours=3, on_for_hours=1),
    "must run": lambda: turbine(9 - kw(h7=9), must_run=True),
    "ramp is out of bounds at 2026-06-10 02:00": lambda: turbine(kw(h1=9, h2=13), ramp_up_kw_per_hour=3),
    "ramp is out of bounds at 2026-06-10 00:00": lambda: turbine(
        kw(h0=9), ramp_down_kw_per_hour=3, on_for_hours=1, initial_kw=15
    ),
    "pumps: power": lambda: pumps(2 + kw(h1=3, h2=-1, h3=-1, h4=-1)),
    "below min_kw": lambda: pumps(2 + kw(h1=2, h2=-2)),
    "day's energy": lambda: pumps(2 + kw(h1=-1)),
    "do not add up": lambda: faults({"cars": kw(h9=4)}, kw(h9=5), sessions=cars((8, 14, 20)), fleets=[FLEET]),
    "cars: power": lambda: car(kw(h9=8), {"limit_kw": 7}),
    "outside its stay at 2026-06-10 08:00": lambda: car(kw(h8=6)),
    "outside its stay at 2026-06-10 14:00": lambda: car(kw(h14=1)),
    "above its rating or outside its stay at 2026-06-10 09:00": lambda: car(kw(h9=8), max_kw=7),
    "feeds in more than it may at 2026-06-10 09:00": lambda: car(kw(h9=-1), TWO_WAY, capacity_kwh=50, soc_arrival=0.9),
    "feeds in more than it may at 2026-06-10 10:00": lambda: car(kw(h9=10, h10=-7), TWO_WAY, **V2G),
    "charges outside the window": lambda: car(kw(h9=5), {"charge_window": ["10:00", "02:00"]}),
    "feeds in outside the window": lambda: car(kw(h9=-2), TWO_WAY | {"discharge_window": ["12:00", "13:00"]}, **V2G),
    "below the minimum": lambda: car(kw(h9=3, h10=10), {"min_charge_kw": 4}),
    "below its threshold": lambda: car(kw(h9=-6), TWO_WAY, **V2G),
    "beyond its capacity": lambda: car(kw(h9=10, h10=10, h11=6, h12=-6), TWO_WAY, **V2G),
    "more than it asked for": lambda: car(kw(h9=10, h10=10, h11=1), capacity_kwh=50, soc_arrival=0.5),
    "rated but waits": lambda: car(kw(h9=10, h10=10), mode="rated"),
}


@pytest.mark.parametrize("name", VALID)
def test_a_valid_schedule_passes(name):
    assert VALID[name]() == []


@pytest.mark.parametrize("rule", BROKEN)
def test_a_broken_rule_is_the_one_fault(rule):
    (fault,) = BROKEN[rule]()
    assert rule in fault


def test_a_hole_in_the_schedule_is_a_fault():
    problem = problem_of(loads=LOAD)
    schedule = Schedule(problem.timeline, {"grid": kw(h3=np.nan), "building": kw(h3=np.nan)}, {}, {})
    assert audit(problem, problem.forecast, schedule)
    assert not audit(problem, problem.forecast, replace(schedule, power_kw={"grid": kw(), "building": kw()}))
