"""The baseline `rule`, and the trials of levels from which it and `economic` choose."""

import datetime as dt
from dataclasses import replace

import pytest
from sites import DAY, cars, hourly, problem_of, started

from chargeahead.models.control.level_trials import cheapest, level_trials
from chargeahead.models.control.load_management import LoadManagement
from chargeahead.models.control.observation import Outset
from chargeahead.models.core.schema.settings import ControlSettings
from chargeahead.models.planning.play import play
from chargeahead.models.simulation.replay import Controlled

GRID = {"import_limit_kw": 100, "export_limit_kw": 100, "import_price": 0.2, "peak_price_per_kw": 10}
CARS = [{"name": "cars", "charger_kw": 10}]
LOSSLESS = {"name": "battery", "charge_efficiency": 1, "discharge_efficiency": 1, "charge_kw": 20, "discharge_kw": 20}
LAST_OF_JUNE = dt.date(2026, 6, 30)


def ruled(truth, cap_kw, reserve_share=1.0, knowledge="exact"):
    caps = {charge.name: cap_kw for charge in truth.site.grid.charges}
    no_bookings = {name: sessions[:0] for name, sessions in truth.forecast.sessions.items()}
    outset = Outset(replace(truth, forecast=replace(truth.forecast, sessions=no_bookings)), None, ControlSettings())
    return play(truth, Controlled(outset, knowledge, is_ideal=True, controller=LoadManagement(caps, reserve_share)))


def trials_of(problem, day=LAST_OF_JUNE, **keys):
    (charge,) = problem.site.grid.charges
    return level_trials(problem.site, [(problem.timeline, problem.forecast)], charge, day, **keys)


def test_each_level_leaves_vehicles_short_of_what_it_cannot_carry():
    for trial in trials_of(problem_of(cars((8, 12, 20), (8, 12, 20)), grid=GRID, fleets=CARS)):
        assert (trial.peak_kw, trial.short_kwh) == pytest.approx((trial.level_kw, max(40 - 4 * trial.level_kw, 0)))


def test_a_level_that_empties_the_battery_holds_no_peak():
    load = {"name": "hall", "forecast_kw": hourly(10, h8=30, h9=30)}
    battery = LOSSLESS | {"capacity_kwh": 20}
    for trial in trials_of(problem_of(grid=GRID, loads=[load], batteries=[battery])):
        if trial.level_kw >= 10:
            left_kwh = 20 - (30 - trial.level_kw)
            assert trial.peak_kw == pytest.approx(max(trial.level_kw, 30 - left_kwh))


@pytest.mark.parametrize(("day", "level_kw"), [(LAST_OF_JUNE, 0), (DAY, 10)])
def test_a_higher_level_pays_only_over_enough_days(day, level_kw):
    """A kW costs 10. It gives 4 kWh a day, which are worth 2 each and cost 0.2."""
    problem = problem_of(cars((8, 12, 20), (8, 12, 20)), grid=GRID, fleets=CARS)
    best = cheapest(trials_of(problem, day), problem, problem.site.grid.charges[0])
    assert best.level_kw == pytest.approx(level_kw, abs=20 / 31)


@pytest.mark.parametrize(("knowledge", "first_hour_kw"), [("exact", [2, 10]), ("none", [6, 6])])
def test_vehicles_share_the_cap_evenly_unless_one_has_promised_to_leave_sooner(knowledge, first_hour_kw):
    charging = ruled(
        problem_of(cars((8, 20, 20), (8, 11, 20)), grid=GRID, fleets=CARS), 12, knowledge=knowledge
    ).vehicles["cars"]
    assert charging.power_kw[charging.step == 8] == pytest.approx(first_hour_kw)


def test_the_battery_shaves_what_is_above_the_cap_and_fills_under_it():
    load = {"name": "hall", "forecast_kw": hourly(10, h8=30)}
    truth = problem_of(grid=GRID, loads=[load], batteries=[LOSSLESS | {"capacity_kwh": 40, "soc_initial": 1}])
    assert ruled(truth, 18).power_kw["grid"][7:12] == pytest.approx([10, 18, 18, 14, 10])


def test_it_stores_a_surplus_and_uses_what_it_holds_above_its_reserve():
    tables = {"loads": [{"name": "hall", "forecast_kw": 5}], "pv": [{"name": "roof", "forecast_kw": hourly(0, h12=17)}]}
    truth = problem_of(grid=GRID, batteries=[LOSSLESS | {"capacity_kwh": 40}], **tables)
    truth = replace(truth, start=started(truth, peak_kw=50))
    assert ruled(truth, 50, 0.0).power_kw["grid"][11:17] == pytest.approx([5, 0, 0, 0, 3, 5])


def test_on_an_island_the_generator_starts_when_the_battery_is_at_its_reserve():
    unit = {"name": "diesel", "max_kw": 20, "cost_per_kwh": 0.3}
    battery = LOSSLESS | {"capacity_kwh": 40, "soc_initial": 1, "soc_final": 0.5}
    truth = problem_of(
        grid={"import_limit_kw": 0}, loads=[{"name": "hall", "forecast_kw": 10}], batteries=[battery], generators=[unit]
    )
    assert ruled(truth, 0, 0.0).power_kw["diesel"][:4] == pytest.approx([0, 0, -10, -10])
