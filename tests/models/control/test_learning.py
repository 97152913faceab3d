"""What control learns from a site's own errors: how long they last, and what margin to keep."""

from dataclasses import replace

import numpy as np
import pytest
from sites import at, hourly, problem_of, started

from chargeahead.models.control.correction import Correction
from chargeahead.models.control.decide import decide
from chargeahead.models.control.margin import Rises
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


def test_a_rise_that_comes_every_day_is_no_surprise():
    """The load steps up at 07:00 on both days, by 30 and by 40 kW."""
    timeline = problem_of(step_minutes=15, grid=GRID).timeline
    found = Rises.of([(timeline, 10 + kw * (timeline.clock_hours >= 7)) for kw in (30, 40)], 15)
    usual, surprise, worst = (
        {quarter / 4: kw for quarter, kw in enumerate(by_quarter) if kw}
        for by_quarter in (found.usual_kw, found.surprise_kw, found.worst_kw)
    )
    nearby = [6.5, 6.75, 7, 7.25, 7.5]
    assert (usual, surprise, worst) == ({7: 35}, dict.fromkeys(nearby, 5), dict.fromkeys(nearby, 40))


def rises(surprise_kw, usual_kw=0):
    return Rises(usual_kw=[usual_kw] * 96, surprise_kw=[surprise_kw] * 96, worst_kw=[usual_kw + surprise_kw] * 96)


def decided(hour, guard=False, step_kwh=None, measured=None, **recent):
    """At 08:00 power is cheap, and the battery fills with all that the paid peak of 80 kW leaves."""
    problem = with_days(
        problem_of(grid=GRID, loads=[{"name": "hall", "forecast_kw": 30}], batteries=[BATTERY]), np.zeros((2, 24))
    )
    start = replace(started(problem, peak_kw=80), step_kwh=step_kwh)
    return decide(
        Situation(
            problem, float(at(hour)), start, measured or {}, None, ControlSettings(guard=guard), RecentWeeks(**recent)
        )
    )


@pytest.mark.parametrize(("guard", "import_kw"), [(False, 80 - 1.5 * 20), (True, 80 - 0.16 * 20)])
def test_a_peak_that_is_paid_for_is_used_only_up_to_the_surprise(guard, import_kw):
    control = decided(8, guard, rises=rises(20))
    assert control.setpoints.power_kw["grid"][0] == pytest.approx(import_kw)
    if guard:
        assert control.orders.levels[0].kw == pytest.approx(import_kw)


@pytest.mark.parametrize(("hour", "step_kwh", "room_kw"), [(8, None, 12 + 1.5 * 4), (8.5, 15, 1.5 * 4)])
def test_without_a_guard_a_steps_first_run_leaves_room_for_the_usual_rise(hour, step_kwh, room_kw):
    """Later in the step, the reading has shown that rise."""
    control = decided(hour, step_kwh=step_kwh, measured={"hall": 30}, rises=rises(4, usual_kw=12))
    assert control.setpoints.power_kw["grid"][0] == pytest.approx(80 - room_kw)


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
