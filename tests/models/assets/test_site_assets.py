"""The grid, generators, batteries and loads, on days whose best plan is worked out by hand."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pytest
from sites import cars, hourly, plan, problem_of

from chargeahead.models.core.schema.settings import PlanSettings
from chargeahead.models.core.schema.site import Shift
from chargeahead.models.planning.plan import make_plan

ISLAND = {"import_limit_kw": 0}


def load(forecast_kw, **keys):
    return [{"name": "building", "forecast_kw": forecast_kw, **keys}]


def turbine(**keys):
    return [{"name": "turbine", "min_kw": 10, "max_kw": 50, "cost_per_kwh": 0.3, **keys}]


def battery(**keys):
    lossless = {"charge_efficiency": 1, "discharge_efficiency": 1}
    return [{"name": "battery", "capacity_kwh": 100, "charge_kw": 20, "discharge_kw": 20, **lossless, **keys}]


def grid(price, **keys):
    return {"import_limit_kw": 100, "import_price": price, **keys}


def solved(*arguments, **tables):
    result = plan(problem_of(*arguments, **tables))
    assert result.status == "optimal"
    assert sum(result.sites[0].bill.values()) == pytest.approx(result.objective, rel=1e-4, abs=1e-4)
    return result, result.sites[0].schedule.power_kw


def test_each_start_and_each_stop_is_paid():
    unit = turbine(start_cost=2, stop_cost=1, cost_per_hour=0.5)
    result, _ = solved(grid=grid(hourly(0.1, h5=1, h15=1)), loads=load(20), generators=unit)
    assert result.objective == pytest.approx(22 * 2 + 2 * (6 + 2 + 1 + 0.5))


def test_a_minimum_down_time_keeps_it_running_through_a_cheap_hour():
    _, power = solved(grid=grid(hourly(0.1, h5=1, h7=1)), loads=load(20), generators=turbine(min_down_hours=2))
    assert list(power["turbine"][4:9]) == [0, -20, -10, -20, 0]


def test_a_minimum_down_time_carries_in_from_the_day_before():
    _, power = solved(grid=grid(1), loads=load(20), generators=turbine(min_down_hours=4, off_for_hours=1.5))
    assert list(power["turbine"][:4]) == [0, 0, 0, -20]


def test_ramps_bind_while_it_runs_and_not_on_a_start():
    ramps = {"ramp_up_kw_per_hour": 5, "ramp_down_kw_per_hour": 5}
    _, power = solved(grid=grid(1), loads=load(40), generators=turbine(**ramps))
    assert power["turbine"][0] == -40
    _, power = solved(
        grid=grid(1), loads=load(40), generators=turbine(**ramps, on_for_hours=1, initial_kw=20, must_run=True)
    )
    assert list(power["turbine"][:5]) == [-25, -30, -35, -40, -40]


def test_a_quadratic_curve_runs_where_its_marginal_cost_meets_the_price_and_is_billed_truly():
    result, power = solved(grid=grid(0.5), loads=load(50), generators=turbine(quadratic_cost_per_kw2h=0.004))
    output = -power["turbine"][0]
    assert output == pytest.approx(25, abs=0.7)
    assert result.objective == pytest.approx(24 * (0.3 * 25 + 0.004 * 25**2 + 0.5 * 25), rel=5e-5)
    assert result.sites[0].bill["fuel"] == pytest.approx(sum(0.3 * -power["turbine"] + 0.004 * power["turbine"] ** 2))


def test_an_island_sheds_rather_than_run_a_generator_below_its_minimum():
    result, power = solved(grid=ISLAND, loads=load(hourly(20, h3=9.5)), generators=turbine())
    assert result.shortfall_kwh == pytest.approx(9.5)
    assert not power["grid"].any()


def test_power_that_has_to_be_made_and_has_no_taker_is_named():
    result, power = solved(grid=ISLAND, loads=load(hourly(20, h3=4)), generators=turbine(must_run=True))
    assert power["surplus"][3] == 6
    assert "6 kWh has no taker from 2026-06-10 03:00" in result.warnings[0]


def test_no_start_cost_makes_shedding_pay():
    result, _ = solved(grid=grid(0.1), loads=load(hourly(50, h3=100.1)), generators=turbine(start_cost=5000))
    assert result.shortfall_kwh == 0


def test_a_curtailment_penalty_makes_export_at_a_loss_pay():
    wind = [{"name": "mill", "forecast_kw": 30, "curtail_cost_per_kwh": 0.1}]
    result, _ = solved(grid=grid(0.2, export_limit_kw=20, export_price=-0.05), wind=wind)
    assert result.objective == pytest.approx(24 * (20 * 0.05 + 10 * 0.1))


def test_import_ramps_ahead_of_a_step_in_load_and_does_not_export_to_dodge_it():
    connection = grid(0.2, import_ramp_kw_per_hour=15, export_limit_kw=100, export_price=0.2)
    result, power = solved(grid=connection, loads=load(hourly(10, h12=50)))
    assert list(power["grid"][11:14]) == [10, 25, 10]
    assert result.shortfall_kwh == pytest.approx(25)


def test_a_battery_bridges_an_hour_with_a_lower_connection_limit():
    result, power = solved(
        grid=grid(0.2) | {"import_limit_kw": hourly(100, h18=15)}, loads=load(30), batteries=battery(wear_per_kwh=0.01)
    )
    assert (power["grid"][18], power["battery"][18], result.shortfall_kwh) == (15, -15, 0)


def test_demand_comes_before_a_batterys_reserve_at_midnight():
    result, _ = solved(grid=grid(0.2) | {"import_limit_kw": 30}, loads=load(hourly(30, h18=40)), batteries=battery())
    assert result.shortfall_kwh == 0
    assert result.warnings == ("battery: it is 10 kWh below soc_final at 2026-06-11 00:00.",)


def test_a_battery_above_its_ceiling_is_brought_back():
    result, _ = solved(loads=load(8), batteries=battery(soc_initial=1.0, soc_max=0.8, charge_efficiency=0.9))
    assert list(result.sites[0].schedule.stored_kwh["battery"][:2]) == [92, 84]
    assert "100%" in result.warnings[0]


def test_a_new_month_within_the_horizon_has_a_peak_of_its_own():
    day = dt.date(2026, 6, 30)
    sessions = cars((22, 28, 36)).moved(20 * 86400)
    connection = grid(0.1, peak_price_per_kw=5, peak_so_far_kw=50)
    result, power = solved(sessions, day=day, grid=connection, fleets=[{"name": "cars", "charger_kw": 10}])
    assert list(power["cars"][22:]) == [10, 10, 4, 4, 4, 4]
    assert result.objective == pytest.approx(3.6 + 5 * 4)


def test_the_autumn_day_has_25_hours():
    result, _ = solved(step_minutes=15, day=dt.date(2026, 10, 25), loads=load(10))
    assert (result.sites[0].schedule.timeline.day_steps, result.objective) == (100, pytest.approx(50))


def test_a_position_that_is_committed_stays():
    problem = problem_of(grid=grid(0.2, imbalance={"short_premium": 0.5, "long_discount": 0.25}), loads=load(10))
    result = plan(replace(problem, committed={"grid.position_kw": np.array([6.0, 14.0, *[np.nan] * 22])}))
    assert list(result.sites[0].target_kw["grid"][:3]) == [6, 14, 10]
    assert result.objective == pytest.approx(48 + 4 * 0.1 + 4 * 0.05)


@pytest.mark.parametrize(("method", "moved_kw"), [("deterministic", 20), ("robust", 27), ("stochastic", 0)])
def test_a_portfolio_moves_what_one_site_could_not_serve(method, moved_kw):
    def site(name, evening_kw):
        demand = load(hourly(10, h18=evening_kw), deviation=0.1, budget_hours=1)
        return problem_of(name=name, grid=grid(0.2) | {"import_limit_kw": 50}, loads=demand)

    shift = Shift(between=("a", "b"), load="building", max_kw=30, cost_per_kwh=0.2)
    result = make_plan([site("a", 70), site("b", 10)], PlanSettings(method=method, gap=1e-6), [shift])
    arriving = result.sites[1].schedule.power_kw.get("building:moved", np.zeros(24))
    assert (arriving[18], arriving.sum()) == pytest.approx((moved_kw, moved_kw))
    assert result.shifting_cost == pytest.approx(0.2 * moved_kw)
    assert any("Only deterministic and robust" in warning for warning in result.warnings) == (method == "stochastic")


def test_moved_charging_stays_within_the_neighbours_chargers():
    def site(name, price, sessions):
        return problem_of(
            sessions, name=name, grid=grid(price), fleets=[{"name": "cars", "charger_kw": 10, "chargers": 2}]
        )

    dear, cheap = (
        site("a", 1.0, cars((8, 9, 10), (8, 9, 10), mode="rated")),
        site("b", 0.1, cars((8, 9, 5), mode="rated")),
    )
    shift = Shift(between=("a", "b"), load="cars", max_kw=100)
    result = make_plan([dear, cheap], PlanSettings(method="deterministic"), [shift])
    assert result.objective == pytest.approx(5 * 1.0 + 20 * 0.1)
