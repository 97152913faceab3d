"""The peak that a day needs, against trying every span of its steps."""

from dataclasses import replace

import numpy as np
import pytest
from sites import at, cars, problem_of

from chargeahead.models.control.peak_need import lowest_peak_kw, peak_need
from chargeahead.models.control.situation import Situation
from chargeahead.models.core.days import Day, Scenarios

CHARGER_KW, FEED_IN_KW, SPARE_KWH = 11, 7, 12


def random_days(seed, step_minutes, count=4):
    """Loads may be flat, so that many spans tie, and may be negative. There are up to three batteries."""
    rng = np.random.default_rng(seed)
    batteries = [
        {"name": f"battery {number}", "capacity_kwh": kwh, "charge_kw": kw, "discharge_kw": kw}
        | {"soc_min": 0, "soc_max": 1, "soc_initial": rng.random(), "charge_efficiency": 1, "discharge_efficiency": 1}
        for number, (kwh, kw) in enumerate(rng.uniform([5, 5], [120, 40], (seed % 4, 2)))
    ]
    fleet = {"name": "cars", "charger_kw": CHARGER_KW, "charge_efficiency": 1}
    fleet |= {"discharge_kw": FEED_IN_KW, "discharge_above_soc": 0.3}
    loads = [{"name": "building", "forecast_kw": 1}]
    problem = problem_of(None, step_minutes, loads=loads, batteries=batteries, fleets=[fleet])
    days, hours = [], problem.timeline.clock_hours
    for _ in range(count):
        arrival = rng.uniform(0.1, 20, rng.integers(12))
        stays = np.column_stack(
            [arrival, arrival + rng.uniform(0.5, 4, len(arrival)), rng.uniform(1, 30, len(arrival))]
        )
        modes = rng.choice(["rated", "adjustable", "v2g"], len(arrival))
        swing = 30 * np.sin(hours / 3 + rng.uniform(0, 2)) + rng.normal(0, 8, len(hours))
        kw = rng.uniform(-10, 40) + swing * (seed % 3 > 0)
        days.append(Day({"building": kw}, {"cars": cars(*stays, mode=modes, capacity_kwh=60.0, soc_arrival=0.5)}))
    return replace(problem, scenarios=Scenarios(tuple(days), rng.dirichlet(np.ones(count)), ("",) * count, count))


def need_of(problem, hour=0):
    scenarios = problem.scenarios
    net_kw = np.array([day.power_kw["building"] for day in scenarios.days])
    return peak_need(
        Situation(problem, float(at(hour)), problem.start),
        scenarios,
        net_kw,
        scenarios.probabilities,
        problem.site.grid.peak_register,
    )


def every_span(problem, day, steps, stored_kwh):
    """By first and last step: the mean power that the connection has to bring, and the span's hours."""
    step_hours, sessions = problem.site.step_minutes / 60, day.sessions["cars"]
    need_kw, hours = np.full((steps, steps), -np.inf), np.ones((steps, steps))
    arrives, leaves = (sessions.arrival - at(0)) / 3600, (sessions.departure - at(0)) / 3600
    for first in range(steps):
        end = np.arange(first + 1, steps + 1) * step_hours
        hours[first, first:] = length = end - first * step_hours
        kwh = np.cumsum(day.power_kw["building"][first:steps]) * step_hours
        for car in np.flatnonzero(arrives > first * step_hours):
            there = np.clip(end, arrives[car], leaves[car]) - arrives[car]
            can_wait = CHARGER_KW * np.maximum(leaves[car] - end, 0) * (sessions.mode[car] != "rated")
            fed = np.minimum(FEED_IN_KW * there, SPARE_KWH) * (sessions.mode[car] == "v2g")
            kwh += np.clip(sessions.energy_kwh[car] - can_wait, -fed, CHARGER_KW * there)
        for battery in problem.site.batteries:
            held = stored_kwh[battery.name] if first == 0 and stored_kwh else battery.capacity_kwh
            kwh -= np.minimum(held, battery.discharge_kw * length)
        need_kw[first, first:] = kwh / length
    return need_kw, hours


@pytest.mark.parametrize("seed", range(24))
def test_the_need_is_that_of_the_busiest_of_all_spans(seed):
    step_minutes = (60, 5, 15, 5, 10)[seed % 5]
    problem, steps = random_days(seed, step_minutes), 18 * 60 // step_minutes
    days, stored_kwh = problem.scenarios.days, problem.start.stored_kwh
    need_kw, hours = map(np.array, zip(*(every_span(problem, day, steps, stored_kwh) for day in days), strict=True))
    lacking_kwh = sum(battery.capacity_kwh - stored_kwh[battery.name] for battery in problem.site.batteries)
    filling_kw = lacking_kwh / np.maximum(hours, 3) * (np.arange(steps) > 0)[:, None]

    found = need_of(problem)
    assert found.by_day_kw == pytest.approx(need_kw.max(axis=(1, 2)), abs=1e-5)
    assert found.unfilled_kw == pytest.approx((need_kw + filling_kw).max(axis=(1, 2)), abs=1e-5)
    whole_day_kw = every_span(problem, days[0], len(problem.timeline), None)[0].max()
    assert lowest_peak_kw(
        problem.site, problem.timeline, days[0], np.ones(len(problem.timeline), bool)
    ) == pytest.approx(max(whole_day_kw, 0), abs=1e-5)


def test_a_spike_of_one_minute_is_found_among_a_thousand_steps():
    problem = problem_of(None, 1, loads=[{"name": "building", "forecast_kw": 10}])
    days = tuple(Day({"building": np.where(np.arange(1440) == 25 * day, 50.0 + day, 10)}, {}) for day in range(40))
    problem = replace(problem, scenarios=Scenarios(days, np.full(40, 1 / 40), ("",) * 40, 40))
    assert need_of(problem).by_day_kw == pytest.approx(50 + np.arange(40))


def test_in_the_last_step_only_that_step_counts():
    problem = problem_of(loads=[{"name": "building", "forecast_kw": 10}])
    problem = replace(problem, scenarios=Scenarios((problem.forecast,), np.ones(1), ("",), 1))
    need = need_of(problem, 23.5)
    assert (*need.by_day_kw, *need.unfilled_kw, need.level_kw) == pytest.approx((10, 10, 10))
