"""What control learns from a site's own errors: how long they last, and what margin to keep."""

from dataclasses import replace

import numpy as np
import pytest
from sites import at, hourly, problem_of, started

from chargeahead.models.control.correction import Correction
from chargeahead.models.control.decide import decide
from chargeahead.models.control.recent import _surprise_kw
from chargeahead.models.control.situation import RecentWeeks, Situation
from chargeahead.models.core.days import Day, Scenarios
from chargeahead.models.core.schema.settings import ControlSettings

GRID = {"import_limit_kw": 200, "import_price": hourly(0.3, h8=0.1), "peak_price_per_kw": 10}
BATTERY = {"name": "battery", "capacity_kwh": 400, "charge_kw": 100, "discharge_kw": 100}


def with_days(problem, errors_kw):
    days = tuple(Day({"hall": problem.forecast.power_kw["hall"] + kw}, {}) for kw in errors_kw)
    return replace(
        problem, scenarios=Scenarios(days, np.full(len(days), 1 / len(days)), ("past",) * len(days), len(days))
    )


def test_an_error_lasts_as_long_as_the_sites_own_errors_have():
    problem, rng = problem_of(loads=[{"name": "hall", "forecast_kw": 50}]), np.random.default_rng(0)
    all_day, passing = rng.normal(0, 5, (200, 1)) + np.zeros(24), rng.normal(0, 5, (200, 24))
    kept_kw = [
        Correction.of(with_days(problem, errors_kw), "hall", at(8), 60).applied(np.full(24, 50.0))[[8, 11]] - 50
        for errors_kw in (all_day, passing)
    ]
    assert kept_kw == [pytest.approx([10, 9.3], abs=0.5), pytest.approx([10, 1.3], abs=1)]


def test_the_surprise_is_the_worst_rise_near_each_time_of_day():
    load = {"name": "hall", "forecast_kw": {"time_of_use": {"00:00": 10, "07:00": 40, "12:00": 45, "18:00": 10}}}
    problem = problem_of(step_minutes=15, grid=GRID, loads=[load])
    surprise_kw = np.array(_surprise_kw(problem.site, [(problem.timeline, problem.forecast)], problem.timeline.day))
    assert {quarter / 4: kw for quarter, kw in enumerate(surprise_kw) if kw} == pytest.approx(
        dict.fromkeys([6.5, 6.75, 7, 7.25, 7.5], 30) | dict.fromkeys([11.5, 11.75, 12, 12.25, 12.5], 5)
    )


def decided(hour, guard=False, step_kwh=None, **recent):
    """At 08:00 power is cheap, and the battery fills with all that the paid peak of 80 kW leaves."""
    problem = with_days(
        problem_of(grid=GRID, loads=[{"name": "hall", "forecast_kw": 30}], batteries=[BATTERY]), np.zeros((2, 24))
    )
    start = replace(started(problem, peak_kw=80), step_kwh=step_kwh)
    return decide(
        Situation(problem, float(at(hour)), start, {}, None, ControlSettings(guard=guard), RecentWeeks(**recent))
    )


@pytest.mark.parametrize(("guard", "import_kw"), [(False, 60), (True, 80 - 0.16 * 20)])
def test_a_peak_that_is_paid_for_is_used_only_up_to_the_surprise(guard, import_kw):
    control = decided(8, guard, surprise_kw=(20.0,) * 96)
    assert control.setpoints.power_kw["grid"][0] == pytest.approx(import_kw)
    if guard:
        assert control.orders.levels[0].kw == pytest.approx(import_kw)


def test_a_run_within_a_step_keeps_the_guards_level():
    control = decided(8.5, True, step_kwh=45)
    assert (control.setpoints.power_kw["grid"][0], control.orders.levels[0].kw) == pytest.approx((70, 80))


def test_the_battery_keeps_what_the_heaviest_recent_day_would_need():
    """Power is dear until 08:00, so the battery empties by then, unless a morning like one of last week's may come."""
    heavy_kw = np.full(24, 30.0)
    heavy_kw[7] = 170
    grid = GRID | {"import_price": hourly(0.3, h6=0.35, h8=0.1)}
    battery = BATTERY | {"capacity_kwh": 200, "charge_efficiency": 1, "discharge_efficiency": 1}
    problem = with_days(
        problem_of(grid=grid, loads=[{"name": "hall", "forecast_kw": 30}], batteries=[battery]), np.zeros((2, 24))
    )
    given_kw = []
    for recent in (RecentWeeks(), RecentWeeks(heaviest_kw={"hall": tuple(heavy_kw)})):
        situation = Situation(problem, float(at(6)), started(problem, peak_kw=80), recent=recent)
        given_kw.append(-decide(situation).setpoints.power_kw["battery"][0])
    assert given_kw == pytest.approx([30, 100 - (170 - 80)])
