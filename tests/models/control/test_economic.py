"""What `economic` does beyond the bill of the forecast day."""

from dataclasses import replace

import numpy as np
import pytest
from sites import at, cars, hourly, plan, problem_of, started

from chargeahead.models.control.decide import decide
from chargeahead.models.control.peak_need import peak_need
from chargeahead.models.control.possible_days import possible_days
from chargeahead.models.control.situation import RecentWeeks, Situation
from chargeahead.models.core.days import Day, Scenarios
from chargeahead.models.core.schema.settings import ControlSettings

LOSSLESS = {"name": "battery", "charge_efficiency": 1.0, "discharge_efficiency": 1.0}
BATTERY = LOSSLESS | {"capacity_kwh": 100, "charge_kw": 50, "discharge_kw": 50, "wear_per_kwh": 0.01}
FLEET = [{"name": "cars", "charger_kw": 10}]
PEAKED = {"import_limit_kw": 100, "import_price": 0.2, "peak_price_per_kw": 10}


def building(kw):
    return [{"name": "building", "forecast_kw": kw}]


def among(problem, *days):
    scenarios = Scenarios(days, np.full(len(days), 1 / len(days)), tuple(map(str, range(len(days)))), len(days))
    return replace(problem, scenarios=scenarios)


def situation(problem, hour, measured=None, scenarios=5, on_plug_in=True, recent=None, **start):
    settings, start = ControlSettings(scenarios=scenarios, on_plug_in=on_plug_in), started(problem, **start)
    return Situation(problem, float(at(hour)), start, measured or {}, None, settings, recent or RecentWeeks())


def setpoints(*arguments, **keys):
    control = decide(situation(*arguments, **keys))
    assert control.controller == "economic"
    return {name: kw[0] for name, kw in control.setpoints.power_kw.items()}


def test_it_charges_now_for_a_connection_that_may_be_full_later():
    grid = {"import_limit_kw": 20, "import_price": hourly(0.3, h11=0.1)}
    car = cars((10, 12, 10))
    problem = problem_of(car, grid=grid, loads=building(10), fleets=FLEET)
    busy = replace(problem.forecast, power_kw={"building": np.where(np.arange(24) == 11, 16.0, 10.0)})
    problem = among(problem, problem.forecast, busy)
    assert setpoints(problem, 10, vehicles={"cars": car})["cars"] == pytest.approx(6)
    assert setpoints(problem, 10, scenarios=1, vehicles={"cars": car})["cars"] == pytest.approx(0)


def test_an_error_fades_with_time_and_with_the_sun():
    problem = problem_of(loads=building(10), pv=[{"name": "roof", "forecast_kw": hourly(0, h10=40, h20=10)}])
    now = situation(problem, 10, {"building": 18, "roof": 24})
    power = now.problem(now.edges).forecast.power_kw
    assert power["building"][[0, 10]] == pytest.approx([18, 10 + 8 * 0.8 / 2])
    assert power["roof"][[0, 10, 11]] == pytest.approx([24, 10 - 16 * 0.8 / 2 / 4, 0])


def test_days_with_as_many_cars_as_are_there_count_for_more():
    crowd, problem = cars(*[(7, 16, 5)] * 30), problem_of(fleets=FLEET)
    problem = among(problem, Day({}, {"cars": crowd}), Day({}, {"cars": crowd[:2]}))
    for there, likely in ((crowd[:28], "0"), (crowd[:1], "1")):
        few = possible_days(situation(problem, 9, vehicles={"cars": there}), problem.scenarios).scenarios
        assert few.labels[0] == likely
        assert few.probabilities[0] > 0.9


def test_a_few_days_keep_the_mean_of_many_and_reach_into_the_heavy_end():
    problem = problem_of(loads=building(50))
    problem = among(problem, *(Day({"building": np.full(24, kw + 0.5)}, {}) for kw in range(100)))
    few = possible_days(situation(problem, 9), problem.scenarios).scenarios
    kw = np.array([day.power_kw["building"][12] for day in few.days])
    assert len(kw) == 5
    assert few.probabilities @ kw == pytest.approx(50, abs=0.5)
    assert kw.max() > 95


def test_a_surplus_is_stored_for_after_the_horizon_but_nothing_is_bought_for_it():
    windy = problem_of(batteries=[BATTERY], wind=[{"name": "mill", "forecast_kw": 30}])
    assert setpoints(windy, 23)["battery"] == pytest.approx(30)
    assert setpoints(problem_of(batteries=[BATTERY]), 23)["battery"] == pytest.approx(0)


def test_paid_room_is_used_early_on_a_strained_day_only():
    car, grid = cars((8, 18, 10)), PEAKED | {"import_price": hourly(0.2, h16=0.19)}
    problem = problem_of(car, grid=grid, loads=building(30), fleets=FLEET)
    problem = among(problem, problem.forecast, problem.forecast)
    assert setpoints(problem, 8, vehicles={"cars": car}, peak_kw=35)["cars"] == pytest.approx(5)
    assert setpoints(problem, 8, vehicles={"cars": car}, peak_kw=100)["cars"] == pytest.approx(0)


def test_a_days_need_is_the_lowest_peak_that_a_plan_for_it_can_have():
    stays = cars((7, 15, 40), (9.5, 12, 20), (13, 14, 10))
    load = building(hourly(20, h9=60, h10=70, h11=60))
    problem = problem_of(stays, grid=PEAKED, loads=load, fleets=FLEET, batteries=[BATTERY | {"capacity_kwh": 60}])
    problem = among(problem, problem.forecast)
    need = peak_need(
        situation(problem, 0),
        problem.scenarios,
        problem.forecast.power_kw["building"][None],
        np.ones(1),
        problem.site.grid.peak_register,
    )
    # From 9:00 to 12:00 the building takes 190 kWh and the second car 20. The battery gives 60.
    assert need.by_day_kw == pytest.approx([50])
    assert plan(problem).sites[0].schedule.power_kw["grid"].max() == pytest.approx(50)


def test_it_raises_the_peak_in_time_for_a_near_deadline_and_waits_with_a_far_one():
    def import_kw(leaves):
        car = cars((8, leaves, 10 * (leaves - 8)))
        problem = problem_of(car, grid=PEAKED, loads=building(20), fleets=[{"name": "cars", "charger_kw": 100}])
        days = [
            replace(problem.forecast, power_kw={"building": np.where(np.arange(24) > 8, kw, 20.0)}) for kw in (16, 24)
        ]
        return setpoints(among(problem, *days), 8, vehicles={"cars": car})["grid"]

    # On the mean day, 30 kW would just do.
    assert import_kw(10) > 30 > import_kw(18)


def test_in_a_months_first_night_it_raises_the_peak_just_enough_to_fill_the_battery():
    problem = problem_of(grid=PEAKED, loads=building(10), batteries=[BATTERY])
    shifts = [np.where((np.arange(24) >= 5) & (np.arange(24) < 15), kw, 10.0) for kw in (10, 10, 10, 10, 130)]
    problem = among(problem, *(Day({"building": kw}, {}) for kw in shifts))
    net_kw, weights = np.array(shifts), np.full(5, 0.2)
    # The battery lacks 30 kWh, and has the five hours before the shift to get them.
    need = peak_need(
        situation(problem, 0, stored_kwh={"battery": 70}),
        problem.scenarios,
        net_kw,
        weights,
        problem.site.grid.peak_register,
    )
    assert need.level_kw == pytest.approx(10 + 30 / 5)


@pytest.mark.parametrize("hour", [10.25, 10.9, 10.999])
def test_late_in_a_step_its_arrivals_do_not_raise_the_peak(hour):
    car, grid = cars((10.1, 12, 15), mode="rated"), PEAKED | {"import_price": hourly(0.3, h10=0.1)}
    problem = problem_of(car, grid=grid, loads=building(20), fleets=FLEET, batteries=[BATTERY])
    problem = among(problem, problem.forecast, problem.forecast)
    assert setpoints(problem, hour, vehicles={"cars": car}, peak_kw=40)["grid"] <= 40


def test_the_peak_is_guarded_past_midnight_during_a_long_stay():
    car = cars((8, 200, 50))
    problem = problem_of(car, grid=PEAKED, loads=building(20), fleets=FLEET)
    problem = among(problem, problem.forecast, problem.forecast)
    assert setpoints(problem, 26, vehicles={"cars": car}, peak_kw=25)["grid"] <= 25 + 1e-6


@pytest.mark.parametrize(("on_plug_in", "room_kw"), [(False, 3), (True, 10 / 60)])
def test_it_leaves_room_under_the_peak_for_a_car_that_can_neither_wait_nor_be_steered(on_plug_in, room_kw):
    car, grid = cars((8, 18, 10)), PEAKED | {"import_price": hourly(0.3, h8=0.1)}
    problem = problem_of(car, grid=grid, loads=building(10), fleets=FLEET)
    hurried = replace(problem.forecast, sessions={"cars": cars((8.7, 9.2, 5))})
    # It draws 10 kW for the last 0.3 of the hour, or for a minute until control has run again.
    kw = setpoints(among(problem, hurried, hurried), 8, on_plug_in=on_plug_in, vehicles={"cars": car}, peak_kw=18)
    assert kw["cars"] == pytest.approx(18 - 10 - room_kw)


@pytest.mark.parametrize(("step_kwh", "kw"), [(None, 6), (2.0, 6), (4.0, 4)])
def test_within_a_step_it_makes_up_for_too_much_import_but_not_for_too_little(step_kwh, kw):
    car, grid = cars((8, 18, 20)), PEAKED | {"import_price": hourly(0.3, h8=0.1)}
    problem = problem_of(car, grid=grid, fleets=FLEET)
    assert setpoints(problem, 8.5, vehicles={"cars": car}, peak_kw=6, step_kwh=step_kwh)["grid"] == pytest.approx(kw)


def test_import_up_to_the_floor_counts_as_paid():
    car, grid = cars((8, 18, 10)), PEAKED | {"import_price": hourly(0.3, h8=0.1)}
    problem = problem_of(car, grid=grid, fleets=FLEET)
    problem = among(problem, problem.forecast, problem.forecast)
    assert setpoints(problem, 8, vehicles={"cars": car})["grid"] == pytest.approx(1)
    assert setpoints(problem, 8, recent=RecentWeeks(floor_kw={"peak": 7}), vehicles={"cars": car})[
        "grid"
    ] == pytest.approx(7)


@pytest.mark.parametrize(("no_surplus", "kw"), [(0.0, -10), (1.0, 0)])
def test_a_battery_keeps_its_energy_if_tomorrow_would_have_to_buy_it_back(no_surplus, kw):
    problem = problem_of(loads=building(10), batteries=[BATTERY])
    found = setpoints(problem, 23, recent=RecentWeeks(no_surplus=no_surplus), stored_kwh={"battery": 90})
    assert found["battery"] == pytest.approx(kw)


def test_load_that_is_there_is_served_before_load_that_is_expected():
    problem = problem_of(grid={"import_limit_kw": 0}, loads=building(20), batteries=[BATTERY | {"soc_final": 0}])
    assert setpoints(problem, 10)["building"] == pytest.approx(20)


def test_a_generator_is_wholly_on_or_off_in_the_next_step():
    unit = {"name": "diesel", "min_kw": 20, "max_kw": 80, "cost_per_kwh": 0.3, "cost_per_hour": 3}
    problem = problem_of(grid={"import_limit_kw": 0}, loads=building(8), batteries=[BATTERY], generators=[unit])
    assert setpoints(problem, 23)["diesel"] == pytest.approx(-20)
    assert setpoints(problem, 23, stored_kwh={"battery": 60})["diesel"] == 0


def test_a_surplus_is_still_exported_at_a_price_above_the_import_price():
    grid = {"import_limit_kw": 100, "export_limit_kw": 100, "import_price": 0.2, "export_price": hourly(0.3, h12=0.5)}
    sun = [{"name": "roof", "forecast_kw": 20}]
    problem = problem_of(grid=grid, batteries=[BATTERY], pv=sun)
    problem = among(problem, problem.forecast, problem.forecast)
    assert setpoints(problem, 11, stored_kwh={"battery": 0})["battery"] == pytest.approx(50)
    assert setpoints(problem, 12)["grid"] == pytest.approx(-70)
