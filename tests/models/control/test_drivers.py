"""Vehicles whose drivers have promised nothing."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pytest
from sites import ZONE, at, hourly, problem_of

from chargeahead.models.assets.files import StateFile
from chargeahead.models.assets.fleet.open_stays import _expected_share
from chargeahead.models.control.decide import decide
from chargeahead.models.control.drivers import Habits
from chargeahead.models.control.guard.tick import guard
from chargeahead.models.control.guard.view import Devices, Limits, View
from chargeahead.models.control.measured_state import state_of
from chargeahead.models.control.observation import Outset, observe, situation_of
from chargeahead.models.core.days import Scenarios
from chargeahead.models.core.outcomes import Outcomes
from chargeahead.models.core.schema.settings import ControlSettings
from chargeahead.models.core.sessions import Sessions, hashed_driver
from chargeahead.models.core.timeline import DAY, HOUR, local

GRID = {"import_limit_kw": 100, "import_price": hourly(0.3, h14=0.1, h15=0.1)}


def history(*kinds, days=20):
    """Each kind is (hours of stay, kWh, driver), and came at 08:00 on each of the last days."""
    rows = [(at(8) - DAY * day, *kind) for day in range(1, days + 1) for kind in kinds]
    arrival, hours, kwh, drivers = map(np.array, zip(*rows, strict=True))
    names = [f"past-{number}" for number in range(len(rows))]
    drivers = [hashed_driver(str(name)) for name in drivers]
    return Sessions.of(session=names, arrival=arrival, departure=arrival + hours * HOUR, energy_kwh=kwh, driver=drivers)


def situation(log, *vehicles, hour=8, grid=GRID, booked=None, **settings):
    day = problem_of(booked, grid=grid, fleets=[{"name": "cars", "charger_kw": 10, "discharge_kw": 10}])
    day = replace(day, scenarios=Scenarios((day.forecast,), np.ones(1), ("only",), 1))
    listed = [
        {"fleet": "cars", "session": f"car-{n}", "arrival": local(at(8), ZONE)} | keys
        for n, keys in enumerate(vehicles)
    ]
    state = StateFile(time=local(at(hour), ZONE), vehicles=listed)
    habits = {"cars": Habits(day.site.fleets[0], log, ZONE, None)}
    outset = Outset(day, None, ControlSettings(**settings), habits=habits)
    return situation_of(outset, observe(day, state, state, None, None), day.start, None)


def setpoints_kw(*arguments, **keys):
    control = decide(situation(*arguments, **keys))
    assert control.controller != "fallback"
    return control.setpoints.vehicles["cars"].power_kw.tolist()


@pytest.mark.parametrize(("all_day", "kw"), [(9, 10), (39, 0)])
def test_the_chance_of_leaving_short_is_weighed_against_the_price(all_day, kw):
    """Waiting saves 0.20 a kWh, and a kWh that is missed costs 3. So it pays below a chance of about 7%."""
    log = history((1, 10, ""), *[(10, 10, "")] * all_day, days=2)
    assert setpoints_kw(log, {}) == pytest.approx([kw])


def test_a_drivers_own_habit_outweighs_the_others():
    log = history((1, 10, "hurried"), (10, 10, "settled"), days=60)
    assert setpoints_kw(log, {"driver": "hurried"}, {"driver": "settled"}) == pytest.approx([10, 0])


def test_one_that_has_outstayed_the_short_visits_is_taken_to_stay_long():
    log = history((1, 10, ""), (10, 10, ""))
    assert [setpoints_kw(log, {}, hour=hour) for hour in (8, 10)] == [pytest.approx([10]), pytest.approx([0])]


def test_only_sessions_that_took_more_than_it_has_count():
    log = history((10, 5, ""), (4, 40, ""))
    (outcomes,) = situation(log, {"delivered_kwh": 10}, hour=9).outcomes.values()
    assert (*outcomes.mean(outcomes.stay_hours), *outcomes.mean(outcomes.charge_hours)) == pytest.approx((3, 3))


def test_under_a_tight_limit_the_one_that_may_leave_soon_goes_first():
    log = history((2, 20, "hurried"), (10, 20, "settled"), days=60)
    grid = {"import_limit_kw": 10, "import_price": 0.2}
    assert setpoints_kw(log, {"driver": "settled"}, {"driver": "hurried"}, grid=grid) == pytest.approx([0, 10])


@pytest.mark.parametrize(("price_per_kw", "at_once"), [(3, True), (10, False)])
def test_a_new_peak_is_weighed_against_what_it_spares_drivers_on_the_days_that_are_left(price_per_kw, at_once):
    """One in three leaves in an hour, so a kW is worth 2.7 / 3 today. With 20 days left, today bears a fifth of it."""
    grid = {"import_limit_kw": 100, "import_price": 0.3, "peak_price_per_kw": price_per_kw}
    (kw,) = setpoints_kw(history((1, 10, ""), (10, 10, ""), (10, 10, "")), {}, grid=grid)
    assert kw == pytest.approx(10) if at_once else kw < 2


@pytest.mark.parametrize("keys", [{}, {"scenarios": 1}])
def test_a_promise_is_kept_whatever_the_history_says(keys):
    promise = {"departure": local(at(9), ZONE), "remaining_kwh": 10}
    assert setpoints_kw(history((10, 10, "")), promise, {}, **keys) == pytest.approx([10, 0])


def test_a_booking_is_a_promise_even_if_the_state_gives_only_the_session():
    booked = Sessions.of(session=["car-0"], arrival=at(8), departure=at(10), energy_kwh=14.0)
    assert setpoints_kw(history((10, 10, "")), {"delivered_kwh": 8}, hour=9, booked=booked) == pytest.approx([6])


@pytest.mark.parametrize(("half", "kw"), [({"remaining_kwh": 1}, 1), ({"departure": local(at(8.1), ZONE)}, 1)])
def test_half_a_promise_bounds_the_offer(half, kw):
    grid = {"import_limit_kw": 100, "import_price": hourly(0.3, h8=0.1)}
    assert setpoints_kw(history((10, 10, "")), half, grid=grid) == pytest.approx([kw])


@pytest.mark.parametrize("scenarios", [1, 3])
def test_an_open_stay_never_feeds_in(scenarios):
    grid = {
        "import_limit_kw": 100,
        "export_limit_kw": 100,
        "import_price": hourly(0.1, h8=1),
        "export_price": hourly(0, h8=1),
    }
    vehicle = {"mode": "v2g", "soc": 0.6, "capacity_kwh": 60}
    assert setpoints_kw(history((10, 10, "")), vehicle, grid=grid, scenarios=scenarios) == pytest.approx([0])


def test_under_a_guard_a_vehicle_that_had_stopped_charges_when_it_wakes():
    asleep = situation(history((10, 30, "")), {"power_kw": 0, "offered_kw": 10}, hour=9, guard=True)
    orders, commands, drawn_kw = decide(asleep).orders, None, 0.0
    for minute in range(12):
        devices = Devices((("cars", "car-0"),), *np.array([[drawn_kw], [0], [10], [0], [-np.inf]]))
        limits = Limits(np.ones((1, 1)), *np.array([[0.0], [0], [100]]))
        commands = guard(orders, View(asleep.now + 60 * minute, devices, limits, drawn_kw), commands)
        drawn_kw = commands.kw[0] * (minute >= 6)
    assert (asleep.most_kw, drawn_kw) == ({("cars", "car-0"): 0}, 10)


def test_a_stored_state_keeps_what_is_open_and_no_drivers_name():
    stated = {"driver": "A. N. Other", "stated_energy_kwh": 30, "delivered_kwh": 4}
    found = situation(history((10, 10, "")), stated | {"stated_departure": local(at(17), ZONE)}, hour=9)
    text = state_of(found.day.site, found.start, at(9)).model_dump_json(exclude_none=True)
    (vehicle,) = StateFile.model_validate_json(text).vehicles
    assert (vehicle.departure, vehicle.remaining_kwh, vehicle.lacks_a_reading) == (None, None, False)
    assert (vehicle.delivered_kwh, vehicle.stated_energy_kwh) == (4, 30)
    assert vehicle.stated_departure - vehicle.arrival == dt.timedelta(hours=9)
    assert "Other" not in text


@pytest.mark.parametrize("seed", range(3))
def test_a_courses_expected_power_is_the_mean_of_playing_each_outcome_by_the_minute(seed):
    rng = np.random.default_rng(seed)
    edges = np.array([0, 0.25, 0.5, 1, 2, 3, 6])
    stay, charge, chance = rng.choice(edges[1:], (1, 8)), rng.uniform(0, 4, (1, 8)), rng.dirichlet(np.ones(8), 1)
    charges = rng.integers(2, size=(5, 6)) * 1.0
    minutes = np.arange(360) / 60
    step = np.searchsorted(edges, minutes, side="right") - 1
    played = np.zeros((5, 6))
    for course, outcome in np.ndindex(5, 8):
        drawn = np.minimum(np.cumsum(charges[course, step] * (minutes < stay[0, outcome]) / 60), charge[0, outcome])
        played[course] += chance[0, outcome] * np.bincount(step, np.diff(drawn, prepend=0)) / np.diff(edges)
    assert _expected_share(charges, edges, Outcomes(np.zeros(1), stay, charge, chance))[0] == pytest.approx(played)
