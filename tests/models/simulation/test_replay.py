"""What vehicles really draw when a day is played under a controller."""

from dataclasses import replace

import pytest
from sites import cars, hourly, problem_of, random_site, started

from chargeahead.models.control.observation import Outset
from chargeahead.models.core.schema.settings import ControlSettings
from chargeahead.models.network.audit import audit
from chargeahead.models.planning.play import play
from chargeahead.models.simulation.replay import Controlled

TABLES = {
    "grid": {"import_limit_kw": 100, "import_price": hourly(0.3, h12=0.1, h13=0.2)},
    "fleets": [{"name": "cars", "charger_kw": 10}],
}


def played(sessions, tables, on_plug_in=True, **start):
    truth = problem_of(sessions, **tables)
    truth = replace(truth, start=started(truth, **start))
    unaware = replace(truth, forecast=problem_of(**tables).forecast)
    schedule = play(truth, Controlled(Outset(unaware, None, ControlSettings(on_plug_in=on_plug_in)), is_ideal=True))
    assert not audit(truth, truth.forecast, schedule, whole=False)
    return schedule


def drawn(sessions, *, on_plug_in=False, **fleet):
    """By hour, for cars that nobody expected."""
    tables = TABLES | {"fleets": [TABLES["fleets"][0] | fleet]}
    kw = played(sessions, tables, on_plug_in).power_kw["cars"]
    return {hour: pytest.approx(kw[hour]) for hour in range(24) if kw[hour] > 1e-6}


def test_a_car_that_arrives_within_a_step_waits_for_its_set_point():
    assert drawn(cars((12.5, 16, 10))) == {13: 10}


def test_one_that_cannot_wait_draws_what_it_must():
    assert drawn(cars((12.5, 14, 13))) == {12: 3, 13: 10}


def test_so_does_one_whose_charging_window_is_about_to_close():
    assert drawn(cars((6.25, 20, 5)), charge_window=["00:00", "07:00"]) == {6: 5}


def test_a_rated_one_draws_at_once():
    assert drawn(cars((8.5, 16, 10), mode="rated")) == {8: 5, 9: 5}


@pytest.mark.parametrize(("arrival", "minutes"), [(12.5 - 1 / 3600, 30), (12.5, 29)])
def test_control_on_plug_in_gives_a_car_the_rest_of_the_cheap_hour_from_the_next_minute(arrival, minutes):
    assert drawn(cars((arrival, 16, 10)), on_plug_in=True) == {12: minutes / 6, 13: 10 - minutes / 6}


@pytest.mark.parametrize(("on_plug_in", "peak_kw"), [(False, 15), (True, 10)])
def test_on_a_plug_in_others_give_way_to_a_car_that_cannot_wait(on_plug_in, peak_kw):
    tables = TABLES | {"grid": TABLES["grid"] | {"peak_price_per_kw": 10}}
    schedule = played(cars((8, 20, 10), (12.5 - 1e-9, 13, 5)), tables, on_plug_in, peak_kw=10)
    assert schedule.power_kw["grid"].max() == pytest.approx(peak_kw)
    assert schedule.power_kw["cars"].sum() == pytest.approx(15)


def test_a_mean_below_the_minimum_power_is_not_played():
    # The first car gives way after six minutes at 10 kW, which would be 1 kW over the hour.
    both = cars((8, 16, 10), (12.1 - 1e-9, 13, 9))
    assert drawn(both, on_plug_in=True, limit_kw=10) == {12: 10, 13: 9}
    assert drawn(both, on_plug_in=True, limit_kw=10, min_charge_kw=4) == {12: 9, 13: 10}


def test_a_generator_that_a_plug_in_starts_serves_the_car():
    unit = {"name": "diesel", "min_kw": 2, "max_kw": 20, "cost_per_kwh": 0.3, "cost_per_hour": 3}
    schedule = played(cars((8.25, 9, 5)), TABLES | {"grid": {"import_limit_kw": 0}, "generators": [unit]})
    assert (schedule.power_kw["cars"][8], schedule.power_kw["diesel"][8]) == pytest.approx((5, -5))


@pytest.mark.parametrize(("soc_arrival", "expected"), [(0.1, {12: 5}), (0.4, {12: 10, 13: 5, 14: -10})])
def test_a_car_is_charged_past_its_target_only_if_it_may_feed_that_back(soc_arrival, expected):
    grid = TABLES["grid"] | {"export_limit_kw": 100, "export_price": hourly(0.0, h14=0.25)}
    tables = {"grid": grid, "fleets": [TABLES["fleets"][0] | {"discharge_kw": 10, "discharge_above_soc": 0.25}]}
    kw = played(cars((8, 16, 5), mode="v2g", capacity_kwh=50.0, soc_arrival=soc_arrival), tables).power_kw["cars"]
    assert kw == pytest.approx([expected.get(hour, 0) for hour in range(24)], abs=1e-6)


@pytest.mark.parametrize(("seed", "guard"), [(seed, seed % 2 == 1) for seed in range(8)])
def test_steps_with_plug_ins_pass_the_audit_on_any_site(seed, guard):
    truth = random_site(seed, wild=True)
    late = {name: replace(own, arrival=own.arrival + 420) for name, own in truth.forecast.sessions.items()}
    truth = replace(truth, forecast=replace(truth.forecast, sessions=late))
    policy = Controlled(Outset(truth, None, ControlSettings(guard=guard)))

    def audited(rest):
        step, problem = policy(rest), rest.first_step
        assert not audit(problem, problem.forecast, step, whole=False)
        return step

    assert not audit(truth, truth.forecast, play(truth, audited), whole=False)
    assert not policy.answered["fallback"]
