import numpy as np
import pytest
from scipy import stats

from chargeahead.models.assets.fleet.demand_keys import DAYTIME_TRAFFIC
from chargeahead.models.assets.fleet.keys import Fleet
from chargeahead.models.assets.fleet.stays import arrival_profile_kw
from chargeahead.models.core.sessions import Sessions
from chargeahead.models.core.timeline import Timeline

STATION = {"model": "station"}


def test_visits_times_and_durations_follow_their_distributions(draw):
    days = draw(STATION, 2000)
    visits, cars = np.array([len(day) for day in days]), Sessions.join(days)
    assert (visits.mean(), visits.std()) == pytest.approx((30, 5), abs=0.35)
    assert np.bincount((cars.arrival // 3600).astype(int)) / len(cars) == pytest.approx(DAYTIME_TRAFFIC, abs=0.004)
    minutes, expected = (cars.departure - cars.arrival) / 60, stats.truncnorm(-1.5, np.inf, 30, 15)
    assert (minutes.mean(), minutes.std()) == pytest.approx((expected.mean(), expected.std()), rel=0.01)
    assert np.mean(cars.taper_kwh > 0) == pytest.approx(0.5, abs=0.01)


def test_lost_drivers_match_erlangs_loss_formula(draw, most_at_once):
    # Poisson-like arrivals, 12 an hour for 10 minutes: 2 erlangs on 3 chargers lose 4/19.
    demand = {"visits": 288, "visits_sd": 17, "duration_minutes": 10, "duration_sd_minutes": 0}
    days = draw({**STATION, **demand, "hourly_shares": [1 / 24] * 24}, 200, chargers=3)
    assert 1 - np.mean([len(day) for day in days]) / 288 == pytest.approx(4 / 19, abs=0.01)
    assert max(map(most_at_once, days)) == 3


def test_a_full_charge_tapers_to_zero_as_it_leaves(draw):
    one_hour = {"visits": 1, "visits_sd": 0, "duration_minutes": 60, "duration_sd_minutes": 0}
    (car,) = draw({**STATION, **one_hour, "full_charge_share": 1, "taper_share": 0.5}, charger_kw=40)
    quarters = Timeline(car.arrival[0] + 900.0 * np.arange(6), "UTC", None)
    assert arrival_profile_kw(Fleet(name="cars", charger_kw=40), car, quarters) == pytest.approx([40, 40, 30, 10, 0])


def test_a_station_may_stay_empty(draw):
    assert [len(day) for day in draw({**STATION, "visits": 0, "visits_sd": 0}, 3, chargers=2)] == [0, 0, 0]
