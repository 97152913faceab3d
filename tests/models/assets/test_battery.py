"""A battery's standby loss, and one that may not export what it took from the grid."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import operated
import pytest
from every_way import CONTROLLERS, RULES, audited, cost, faults_if_changed
from sites import hourly, plan, problem_of

from chargeahead.models.planning.group_plan import METHODS

BATTERY = {"name": "battery", "capacity_kwh": 100, "charge_kw": 100, "discharge_kw": 100, "soc_initial": 0}
BATTERY |= {"charge_efficiency": 1, "discharge_efficiency": 1}


@pytest.mark.parametrize("way", [*METHODS, *CONTROLLERS])
def test_it_buys_more_for_what_it_will_lose(way):
    """It is charged by 17:00 and loses a tenth in each of two hours, so the 81 kWh of 18:00 take 100 at 0.1."""
    problem = problem_of(
        grid={"import_limit_kw": 200, "import_price": hourly(1.0, h16=0.1)},
        loads=[{"name": "hall", "forecast_kw": hourly(0, h18=81)}],
        batteries=[BATTERY | {"standby_loss_per_hour": 0.1}],
    )
    day = audited(problem, way)
    assert day.schedule.stored_kwh["battery"][16:19] == pytest.approx([100, 90, 0], abs=0.1)
    assert cost(day) == pytest.approx(10, abs=0.1)


@pytest.mark.parametrize("step_minutes", [60, 15])
def test_an_idle_one_sinks_towards_its_floor_whatever_the_step(step_minutes):
    battery = BATTERY | {"standby_loss_per_hour": 0.5, "soc_initial": 1, "soc_min": 0.2}
    stored_kwh = audited(problem_of(None, step_minutes, batteries=[battery]), "uncontrolled").schedule.stored_kwh[
        "battery"
    ]
    assert stored_kwh[60 // step_minutes - 1 :: 60 // step_minutes][:3] == pytest.approx([60, 40, 30])


@pytest.mark.parametrize("way", ["deterministic", "economic", *RULES])
def test_one_that_starts_below_its_floor_gains_nothing_from_the_loss(way):
    battery = BATTERY | {"standby_loss_per_hour": 0.1, "soc_initial": 0.1, "soc_min": 0.2, "soc_final": 0.5}
    schedule = audited(problem_of(batteries=[battery]), way).schedule
    assert np.all(schedule.stored_kwh["battery"] <= 10 + np.cumsum(schedule.power_kw["battery"]) + 1e-6)


def test_the_audit_misses_no_loss():
    day = audited(problem_of(batteries=[BATTERY | {"standby_loss_per_hour": 0.1, "soc_initial": 1}]), "uncontrolled")
    assert "does not follow its power" in faults_if_changed(day, "battery", 0, 0, np.full(24, 100.0))


def trading(may_export, **load):
    """Power costs 0.1 at 03:00 and sells for 0.5 at 18:00, when the hall takes 20 kW. The roof gives 30 kWh at noon."""
    prices = {"import_price": hourly(0.6, h3=0.1), "export_price": hourly(0, h18=0.5)}
    return problem_of(
        grid={"import_limit_kw": 200, "export_limit_kw": 200, **prices},
        loads=[{"name": "hall", "forecast_kw": hourly(0, h18=20), **load}],
        pv=[{"name": "roof", "forecast_kw": hourly(0, h12=30)}],
        batteries=[BATTERY | {"may_export_grid_energy": may_export}],
    )


@pytest.mark.parametrize("way", [*METHODS, "track", "adjust"])
@pytest.mark.parametrize(("may_export", "bought_kwh", "sold_kwh"), [(True, 70, 80), (False, 20, 30)])
def test_it_exports_only_the_sun_and_gives_the_grids_energy_to_the_hall(way, may_export, bought_kwh, sold_kwh):
    assert cost(audited(trading(may_export), way)) == pytest.approx(0.1 * bought_kwh - 0.5 * sold_kwh, abs=0.1)


def test_economic_control_keeps_count_from_step_to_step():
    assert audited(trading(False), "economic").schedule.power_kw["grid"][18] == pytest.approx(-30)


def test_the_audit_finds_grid_energy_that_is_exported():
    free, bound = audited(trading(True), "deterministic"), trading(False)
    faults = faults_if_changed(replace(free, problem=bound), "hall", 0, 0)
    assert faults == "battery: it exports energy that it took from the grid at 2026-06-10 18:00"


def test_a_robust_gap_is_true():
    """If the hall takes 30 kW, 10 more kWh are bought at 0.1."""
    problem = trading(False, deviation=0.5, budget_hours=1)
    assert (listed := plan(problem, "robust")).status == "optimal"
    with patch("chargeahead.models.planning.worst_case.physical._MOST_DAYS_LISTED", 0):
        bounded = plan(problem, "robust")
    assert listed.objective == pytest.approx(0.1 * 30 - 0.5 * 30)
    assert bounded.objective <= listed.objective + 1e-6 <= bounded.objective + bounded.gap * 12 + 2e-6


def test_the_count_carries_from_run_to_run_and_a_state_may_correct_it(tmp_path, monkeypatch):
    operated.skip_charts(monkeypatch)
    roof = 'may_export_grid_energy = false\nsoc_final = 0\n[[pv]]\nname = "roof"\n'
    roof += 'forecast_kw = { time_of_use = { "00:00" = 0, "17:00" = 4, "18:00" = 0 } }'
    grid = 'export_limit_kw = 50\nexport_price = { time_of_use = { "00:00" = 0, "18:00" = 0.45, "19:00" = 0 } }'
    site = operated.write_site(tmp_path, grid, roof, load=0)
    assert operated.steer(site, operated.at(17), 0.5).setpoints_kw["battery"] == pytest.approx(4)
    assert operated.steer(site, operated.at(18), 0.7).setpoints_kw["grid"] == pytest.approx(-4)
    said = {"battery": {"soc": 0.7, "exportable_kwh": 9}}
    assert operated.steer(site, operated.at(18), batteries=said).setpoints_kw["grid"] == pytest.approx(-9)
