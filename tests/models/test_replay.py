"""What vehicles really draw when a day is played under a controller."""

from dataclasses import replace

import pytest
from sites import at, cars, hourly, problem_of

from chargeahead.models.replay import Controlled, play
from chargeahead.models.schema.settings import ControlSettings

TABLES = {
    "grid": {"import_limit_kw": 100, "import_price": hourly(0.3, h12=0.1, h13=0.2)},
    "fleets": [{"name": "cars", "charger_kw": 10}],
}


def drawn(sessions, *, stated=False, **fleet):
    """By hour, for cars that nobody expected."""
    tables = TABLES | {"fleets": [TABLES["fleets"][0] | fleet]}
    truth = problem_of(sessions, **tables)
    policy = Controlled(replace(truth, forecast=problem_of(**tables).forecast), None, ControlSettings(), stated)
    kw = play(truth, policy).power_kw["cars"]
    return {hour: pytest.approx(kw[hour]) for hour in range(24) if kw[hour] > 1e-6}


def test_a_car_that_arrives_within_a_step_waits_for_its_set_point():
    assert drawn(cars((12.5, 16, 10))) == {13: 10}


def test_one_that_cannot_wait_draws_what_it_must():
    assert drawn(cars((12.5, 14, 13))) == {12: 3, 13: 10}


def test_so_does_one_whose_charging_window_is_about_to_close():
    assert drawn(cars((6.25, 20, 5)), charge_window=["00:00", "07:00"]) == {6: 5}


def test_a_rated_one_draws_at_once():
    assert drawn(cars((8.5, 16, 10), mode="rated")) == {8: 5, 9: 5}


def test_a_car_that_leaves_before_its_stated_time_gets_only_what_it_was_there_for():
    assert drawn(cars((8.5, 12.5, 10), stated_departure=at(16)), stated=True) == {12: 5}


def test_nobody_knows_on_arrival_that_a_driver_will_leave_early():
    assert drawn(cars((8.5, 9.25, 5), stated_departure=at(16)), stated=True) == {}


def test_a_car_stops_when_it_is_full_whatever_its_driver_asked_for():
    assert drawn(cars((8, 16, 4), stated_energy_kwh=20.0), stated=True) == {12: 4}
