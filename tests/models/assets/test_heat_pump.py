"""A heat pump with a buffer. Every answer is worked out by hand.

Power costs 0.3, but 0.1 at 05:00. The house needs 30 kWh of heat at 07:00. At a COP of 3 and 10 kW, the pump makes
30 kWh in an hour.
"""

import datetime as dt
import json

import numpy as np
import operated
import pandas as pd
import pytest
from every_way import OPTIMISING, RULES, WAYS, audited, cost, faults_if_changed
from sites import hourly, plan, problem_of

from chargeahead.models.core.errors import BadInput
from chargeahead.models.core.inputs import Inputs
from chargeahead.models.simulation.backtest.months import Month
from chargeahead.models.simulation.backtest.parts import costs, perfect_months, played_month
from chargeahead.reports.power import layers, state_of_charge

PUMP = {"name": "pump", "heat_demand_kw": hourly(0, h7=30), "cop": 3, "max_kw": 10, "buffer_kwh": 30}


def site(import_limit_kw=100, loads=(), **keys):
    grid = {"import_limit_kw": import_limit_kw, "import_price": hourly(0.3, h5=0.1)}
    return problem_of(grid=grid, loads=list(loads), heat_pumps=[PUMP | keys])


@pytest.mark.parametrize("way", OPTIMISING)
@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, 10 * 0.1),
        ({"buffer_kwh": 12}, 4 * 0.1 + 6 * 0.3),
        # Of 30 kWh made by 06:00, 24.3 are left two hours later. The other 5.7 take 1.9 kWh.
        ({"buffer_loss_per_hour": 0.1}, 10 * 0.1 + 1.9 * 0.3),
        # At 06:00 a kWh of heat costs 0.3 / 12, which beats 0.1 / 3.
        ({"cop": hourly(3, h6=12)}, 2.5 * 0.3),
        ({"soc_final": 0.5}, 10 * 0.1 + 5 * 0.3),
    ],
)
def test_it_makes_heat_when_that_is_cheapest(way, keys, expected):
    day = audited(site(**keys), way)
    assert (cost(day), day.shortfalls) == (pytest.approx(expected, abs=0.02), [])


@pytest.mark.parametrize("rule", RULES)
def test_left_alone_it_makes_heat_as_late_as_its_rating_allows(rule):
    day = audited(site(heat_demand_kw=hourly(0, h7=45)), rule)
    assert (day.schedule.power_kw["pump"][5:9].tolist(), day.shortfalls) == ([0, 5, 10, 0], [])


@pytest.mark.parametrize("way", WAYS)
def test_heat_that_it_cannot_make_is_a_shortfall(way):
    (shortfall,) = audited(site(heat_demand_kw=hourly(0, h7=75)), way).shortfalls
    assert (shortfall.asset, shortfall.kwh) == ("pump", pytest.approx(75 - 30 - 30, abs=0.01))


@pytest.mark.parametrize("way", WAYS)
def test_heat_gives_way_before_load_is_shed(way):
    (shortfall,) = audited(site(12, [{"name": "hall", "forecast_kw": 8}], buffer_kwh=0), way).shortfalls
    assert (shortfall.asset, shortfall.kwh) == ("pump", pytest.approx(30 - 3 * 4, abs=0.01))


def test_the_worst_day_takes_the_room_of_the_cheap_hour():
    """With 6 kW more at 05:00, only 4 of the 10 kWh are cheap."""
    hall = {"name": "hall", "forecast_kw": hourly(0, h5=6), "deviation": 1, "budget_hours": 1}
    result = plan(site(16, [hall]), "robust")
    assert (result.status, result.objective) == ("optimal", pytest.approx(16 * 0.1 + 6 * 0.3))


@pytest.mark.parametrize(
    ("kw", "fault"),
    [(11, "power is out of bounds"), (5, "gains heat that it has not made"), (-1, "power is out of bounds")],
)
def test_the_audit_finds_a_wrong_power(kw, fault):
    assert fault in faults_if_changed(audited(site(), "deterministic"), "pump", 5, kw)


def test_the_audit_finds_heat_that_vanishes_and_a_buffer_that_overflows():
    day = audited(site(), "deterministic")
    assert "neither the demand nor the buffer takes at 2026-06-10 02:00" in faults_if_changed(day, "pump", 2, 1)
    assert "the buffer's heat is out of bounds" in faults_if_changed(day, "pump", 0, 0, np.full(24, 31.0))


def test_a_report_stacks_its_power_and_draws_its_buffer():
    day = audited(site(), "deterministic")
    assert [(layer.label, layer.kw[5]) for layer in layers([day])] == [("pump", 10)]
    assert state_of_charge(day)["pump"][5:9] == pytest.approx([0, 100, 100, 0])


def test_a_cop_of_zero_is_refused():
    with pytest.raises(BadInput, match=r"pump\.cop is 0 from 2026-06-10 03:00 to 04:00"):
        site(cop=hourly(3, h3=0))


def test_a_backtest_scores_it_against_perfect_foresight():
    """75 kWh are wanted and 60 can be made. The 15 that are missing count as 5 kWh of electricity."""
    month = Month([truth := site(heat_demand_kw=hourly(0, h7=75))], [])
    perfect = perfect_months([month], 10)
    price = perfect["price_per_kwh"]
    days = {"perfect": perfect, "uncontrolled": played_month(month, Inputs(), None)}
    days["default"] = played_month(month, Inputs(), truth.site.plan)
    totals = {policy: costs(table, price).sum().sum() - 5 * price[0] for policy, table in days.items()}
    assert totals == pytest.approx({"perfect": 1 + 3, "default": 1 + 3, "uncontrolled": 3 + 3}, abs=0.01)
    assert not any(table["violations"].any() for table in days.values())


def test_from_files_to_plan_report_control_settlement_and_the_next_day(tmp_path):
    operated.write_series(tmp_path / "cop.csv", [4] * 48, "cop")
    operated.write_series(tmp_path / "heat.csv", operated.hours(0, h7=40) + operated.hours(0, h0=60), "heat (kW)")
    keys = 'heat_demand_kw = { file = "heat.csv" }\ncop = { file = "cop.csv" }\nmax_kw = 10\nbuffer_kwh = 40'
    file = operated.write_site(tmp_path, more=f'[[heat_pumps]]\nname = "pump"\n{keys}')
    summary = operated.plan(file)
    assert (summary.objective, summary.warnings) == (pytest.approx(operated.COST + 10 * 0.1), [])
    assert operated.column(summary.schedule, "pump", "stored_kwh")[2:8] == pytest.approx([0, 40, 40, 40, 40, 0])

    assert operated.steer(file, operated.at(3), heat_pumps={"pump": {"soc": 0.75}}).setpoints_kw["pump"] == 2.5
    odd = operated.steer(file, operated.at(23), heat_pumps={"pump": {"soc": 1.02}})
    assert "heat_pumps.pump.soc is 1.02" in json.dumps(odd.warnings)
    outcome = pd.read_parquet(operated.settle(file).outcome)
    assert outcome["power_kw"][outcome["asset"] == "pump"].sum() == pytest.approx(2.5)
    # The full buffer is handed on, so of the 60 kWh after midnight only 20 have to be made.
    assert operated.column(operated.plan(file, operated.DAY + dt.timedelta(1)).schedule, "pump")[0] == pytest.approx(5)
