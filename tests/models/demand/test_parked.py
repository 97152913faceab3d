from collections import Counter

import numpy as np
import pytest
from scipy import stats

from chargeahead.models.core.sessions import Sessions

COMMUTERS = {"model": "commuters", "vehicles": 1000}
MIXED = {"rated": 0.2, "adjustable": 0.3, "v2g": 0.5}


def test_commuters_mileage_is_lognormal(draw):
    # So large a battery and charger that nothing is cut off.
    cars = Sessions.join(draw({**COMMUTERS, "capacity_kwh": 1000}, 50, charger_kw=10_000))
    km = cars.energy_kwh / 0.2
    assert km.mean() == pytest.approx(np.exp(3.2 + 0.88**2 / 2), rel=0.02)
    assert (np.log(km).mean(), np.log(km).std()) == pytest.approx((3.2, 0.88), abs=0.015)


def test_commuters_come_home_by_a_wrapped_normal_and_leave_in_the_morning(draw):
    cars = Sessions.join(draw(COMMUTERS, 50))
    # The first circular moment of a wrapped normal is exp(iμ − σ²/2).
    radians = 2 * np.pi / 24
    moment = np.exp(1j * radians * cars.arrival / 3600).mean()
    assert moment == pytest.approx(np.exp(1j * radians * 17.47 - (radians * 3.41) ** 2 / 2), abs=0.01)
    leaves = cars.departure / 3600 % 24
    assert (leaves.mean(), leaves.std()) == pytest.approx((8, 0.5), abs=0.01)
    assert (cars.departure - cars.arrival).max() <= 24 * 3600


def test_a_long_trip_empties_the_battery_and_no_more(draw):
    cars = Sessions.join(draw(COMMUTERS, 50))
    assert np.mean(cars.soc_arrival == 0) == pytest.approx(stats.norm.sf(np.log(150), 3.2, 0.88), abs=0.003)
    assert cars.soc_arrival.min() == 0
    assert (cars.soc_arrival * 30 + cars.energy_kwh).max() == pytest.approx(30)


@pytest.mark.parametrize(("window", "hours"), [(None, 14), (("00:00", "07:00"), 7), (("22:00", "19:00"), 11)])
def test_energy_is_what_the_stay_and_the_window_allow(draw, window, hours):
    empty_from_18_to_8 = {
        "log_km_mean": 9,
        "log_km_sd": 0,
        "arrival_hour": 18,
        "arrival_sd_hours": 0,
        "departure_sd_hours": 0,
    }
    demand = {**COMMUTERS, **empty_from_18_to_8, "modes": MIXED}
    (cars,) = draw(demand, charger_kw=2, charge_efficiency=0.5, charge_window=window)
    assert cars.energy_kwh == pytest.approx(np.where(cars.mode == "rated", 14, hours))


def test_workplace_has_the_papers_moments(draw):
    cars = Sessions.join(draw({"model": "workplace"}, 400))
    assert len(cars) == 40_000
    for values, mean, sd in [
        (cars.arrival / 3600, 8, 1),
        (cars.departure / 3600, 18, 1),
        (cars.soc_arrival, 0.4, 0.03),
    ]:
        assert (values.mean(), values.std()) == pytest.approx((mean, sd), abs=0.02 * sd)
    assert cars.soc_arrival * 60 + cars.energy_kwh == pytest.approx(np.full(len(cars), 54))


@pytest.mark.parametrize("model", ["commuters", "workplace"])
def test_modes_have_their_shares(draw, model):
    (cars,) = draw({"model": model, "vehicles": 750, "modes": MIXED})
    assert Counter(cars.mode) == {"rated": 150, "adjustable": 225, "v2g": 375}


def test_cars_beyond_the_chargers_go_without(draw, most_at_once):
    days = draw({"model": "workplace"}, 5, chargers=40)
    assert [(len(cars), most_at_once(cars)) for cars in days] == [(40, 40)] * 5
