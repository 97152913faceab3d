import datetime as dt

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from chargeahead.models.assets.files import SiteDemands
from chargeahead.models.core.inputs import Inputs
from chargeahead.models.core.schema.settings import ForecastSettings
from chargeahead.models.core.sessions import Sessions
from chargeahead.models.core.timeline import DAY, HOUR, midnight
from chargeahead.models.core.trace import Trace
from chargeahead.models.forecast import forecast_site
from chargeahead.models.scenarios.generate import generate_scenarios

WEDNESDAY = dt.date(2026, 6, 10)
START = midnight(WEDNESDAY, "UTC")
FILE = {"file": "data.csv"}
BOOKED = Sessions.of(session=["van"], arrival=START + HOUR, departure=START + 2 * HOUR, energy_kwh=5)


def generate(inputs=None, draws=100, seed=0, **keys):
    site = SiteDemands.model_validate({"name": "site", "timezone": "UTC", "step_minutes": 60, **keys})
    forecast = forecast_site(site, inputs or Inputs(), WEDNESDAY, ForecastSettings(), draws, 0)
    return forecast.outlook, generate_scenarios(site, forecast, draws, seed)


def with_history(busy, logged_days, draws=100):
    """On a busy day the load is above its forecast, the wind below, and more vehicles come."""
    hours = START - len(busy) * DAY + HOUR * np.arange(24 * len(busy))
    arrival = np.repeat(hours[8::24][logged_days], busy[logged_days])
    log = Sessions.of(session=arrival.astype(str), arrival=arrival, departure=arrival + HOUR, energy_kwh=5)
    traces = {
        f"{name}.measured_kw": Trace(hours, hours + HOUR, 50.0 + sign * np.repeat(busy - 5, 24))
        for name, sign in (("building", 1), ("mill", -1))
    }
    return generate(
        Inputs(traces, {"cars.history": log, "cars.booked": BOOKED}),
        draws,
        loads=[{"name": "building", "forecast_kw": 50, "measured_kw": FILE}],
        wind=[{"name": "mill", "forecast_kw": 50, "measured_kw": FILE}],
        fleets=[{"name": "cars", "charger_kw": 10, "history": FILE, "booked": FILE}],
    )[1]


def test_with_nothing_uncertain_there_is_only_the_forecast_day():
    outlook, scenarios = generate(loads=[{"name": "building", "forecast_kw": 10, "deviation": 0}])
    assert (scenarios.days, scenarios.probabilities.tolist(), scenarios.samples) == ((outlook.forecast,), [1], 1)


def test_a_day_carries_one_dates_errors_and_sessions():
    busy = np.random.default_rng(0).integers(1, 10, 100)
    scenarios = with_history(busy, slice(None))
    dates = [dt.date.fromisoformat(label.removeprefix("like ")) for label in scenarios.labels]
    assert sorted(dates) == pd.bdate_range("2026-04-14", "2026-06-08").date.tolist()
    assert_allclose(scenarios.probabilities, 1 / 40)
    then = [busy[(date - WEDNESDAY).days] for date in dates]
    assert [len(day.sessions["cars"]) - 1 for day in scenarios.days] == then
    assert all(day.sessions["cars"].session[0] == "van" for day in scenarios.days)
    for name, sign in (("building", 1), ("mill", -1)):
        assert sign * np.corrcoef(then, [day.power_kw[name].mean() for day in scenarios.days])[0, 1] > 0.7


def test_few_draws_take_the_latest_days():
    scenarios = with_history(np.random.default_rng(0).integers(1, 10, 100), slice(None), draws=2)
    assert (scenarios.labels, scenarios.samples) == (("like 2026-06-08", "like 2026-06-05"), 2)


def test_a_log_of_other_dates_still_gives_every_day_its_vehicles():
    busy = np.random.default_rng(0).integers(1, 10, 100)
    counts = [len(day.sessions["cars"]) - 1 for day in with_history(busy, slice(14)).days]
    # The history starts on a Monday.
    assert sorted(counts) == sorted([*busy[:5], *busy[7:12]] * 4)


def test_a_stated_band_is_filled_with_smooth_errors():
    keys = {"loads": [{"name": name, "forecast_kw": 100, "deviation": 0.2} for name in ("a", "b")]}

    def errors(name, seed):
        return np.array([day.power_kw[name] - 100 for day in generate(draws=400, seed=seed, **keys)[1].days])

    kw = errors("a", 0)
    assert 19 < np.abs(kw).max() <= 20
    assert_allclose(kw.mean(axis=0), 0, atol=1e-9)
    assert kw.std() == pytest.approx(20 / 3**0.5, rel=0.05)
    assert np.corrcoef(kw[:, 10], kw[:, 11])[0, 1] > 0.9
    assert abs(np.corrcoef(kw[:, 0], kw[:, 23])[0, 1]) < 0.25
    assert abs(np.corrcoef(kw.ravel(), errors("b", 0).ravel())[0, 1]) < 0.15
    assert_array_equal(errors("a", 0), kw)
    assert not np.allclose(errors("a", 1), kw)


@pytest.mark.parametrize("seed", [0, 1])
def test_a_demand_models_days_fit_the_timeline_and_hold_the_forecast_day(seed):
    fleet = {"name": "cars", "charger_kw": 10, "booked": FILE, "demand": {"model": "commuters", "vehicles": 5}}
    outlook, scenarios = generate(Inputs({}, {"cars.booked": BOOKED}), draws=20, seed=seed, fleets=[fleet])
    days = [day.sessions["cars"] for day in scenarios.days]
    assert scenarios.samples == len({tuple(sessions.arrival) for sessions in days}) == 20
    assert all(len(set(sessions.session)) == len(sessions) and sessions.session[0] == "van" for sessions in days)
    assert max(day.last_departure for day in scenarios.days) <= outlook.timeline.end
    typical = outlook.forecast.sessions["cars"].arrival.tolist()
    assert (typical in [sessions.arrival.tolist() for sessions in days]) == (seed == 0)
