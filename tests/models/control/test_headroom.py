"""How `economic` treats the import that is paid for, with answers worked by hand."""

from dataclasses import replace

import numpy as np
import pytest
from sites import at, hourly, problem_of, started

from chargeahead.models.control.decide import decide
from chargeahead.models.control.headroom import Headroom
from chargeahead.models.control.margin import Rises
from chargeahead.models.control.peak_need import DueFromNow
from chargeahead.models.control.possible_days import possible_days
from chargeahead.models.control.situation import RecentWeeks, Situation
from chargeahead.models.core.days import Day, Scenarios

GRID = {"import_limit_kw": 400, "import_price": 0.2, "peak_price_per_kw": 10}
BATTERY = {
    "name": "battery",
    "capacity_kwh": 200,
    "charge_kw": 100,
    "discharge_kw": 100,
    "charge_efficiency": 1,
    "discharge_efficiency": 1,
    "wear_per_kwh": 0.01,
    "soc_final": 0,
}


def hall_kw(kw, first, stop):
    """30 kW, but `kw` in these hours."""
    return np.where((np.arange(24) >= first) & (np.arange(24) < stop), float(kw), 30.0)


def situation(days_kw, hour, grid=GRID, recent=None, **site):
    """80 kW are paid for, and the battery holds 100 kWh."""
    problem = problem_of(grid=grid, loads=[{"name": "hall", "forecast_kw": 30}], batteries=[BATTERY], **site)
    days = tuple(Day({"hall": kw}, {}) for kw in days_kw)
    problem = replace(problem, scenarios=Scenarios(days, np.full(len(days), 1 / len(days)), ("",) * len(days), 1))
    return Situation(problem, float(at(hour)), started(problem, peak_kw=80), recent=recent or RecentWeeks())


def import_kw(*arguments, **keys):
    control = decide(situation(*arguments, **keys))
    assert control.controller == "economic"
    return control.setpoints.power_kw["grid"][0]


@pytest.mark.parametrize(("due_kwh", "value"), [(0, 0), (800, 0.5 * 10 / 4)])
def test_a_kwh_is_worth_the_peak_that_it_spares_over_the_hours_until_the_deadline(due_kwh, value):
    due = DueFromNow(np.array([1.0, 4.0]), np.array([[0.0, due_kwh]]))
    headroom = Headroom.of(due, np.ones(1), level_kw=80, margin_kw=0, price_per_kw=10, net_kw=30, least_kw=-100)
    assert headroom.value_per_kwh == pytest.approx([value] * 4, abs=1e-6)
    assert headroom.least_kw + 4 * headroom.part_kw == pytest.approx(80 - 30)


def test_the_battery_forgoes_a_dear_hour_for_one_heavy_day_in_ten():
    """That day needs 200 kWh above the level from 08:00 to 12:00, and the mean day needs none."""
    grid = GRID | {"import_price": hourly(0.2, h7=0.25)}
    light, heavy = hall_kw(30, 8, 12), hall_kw(130, 8, 12)
    assert import_kw([light] * 10, 7, grid) == pytest.approx(0)
    assert import_kw([light] * 9 + [heavy], 7, grid) == pytest.approx(80)


def test_the_peak_is_not_raised_now_for_what_only_the_mean_day_needs():
    """Until 16:00 the days need 77.5 or 137.5 kW: a mean of 107.5, less 0.4 standard deviations of 30."""
    days_kw = [hall_kw(kw, 8, 16) for kw in (90, 150) for _ in range(3)]
    assert import_kw(days_kw, 8) == pytest.approx(107.5 - 0.4 * 30)


@pytest.mark.parametrize(
    ("keys", "count"),
    [
        ({}, 1),
        ({"grid": GRID | {"import_limit_kw": 100}}, 3),
        ({"grid": GRID | {"peak_price_per_kw": 0}}, 3),
        ({"grid": GRID | {"imbalance": {"short_premium": 0.5, "long_discount": 0.5}}}, 3),
        ({"generators": [{"name": "diesel", "max_kw": 20, "cost_per_kwh": 0.5}]}, 3),
    ],
)
def test_one_mean_day_stands_for_all_only_where_nothing_but_the_peak_is_at_stake(keys, count):
    now = situation([hall_kw(kw, 10, 16) for kw in range(60, 160, 10)], 8, **keys)
    days = possible_days(now, now.day.scenarios).scenarios.days
    assert len(days) == count
    assert count > 1 or days[0].power_kw["hall"][12] == pytest.approx(105)


def test_cheap_energy_is_bought_with_the_days_largest_margin_twice_over():
    """Without a guard, the margin is three quarters of the surprise: 3 kW now, and 15 kW in the evening."""
    grid = GRID | {"import_price": hourly(0.3, h2=0.1)}
    surprise_kw = [4] * 72 + [20] * 24
    recent = RecentWeeks(rises=Rises(usual_kw=[0] * 96, surprise_kw=surprise_kw, worst_kw=surprise_kw))
    assert import_kw([hall_kw(30, 0, 0)] * 2, 2, grid, recent) == pytest.approx(80 - 2 * 15)
