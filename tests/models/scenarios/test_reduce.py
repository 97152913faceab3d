import datetime as dt

import numpy as np
import pytest

from chargeahead.models.assets.files import SiteDemands
from chargeahead.models.core.days import Day, Outlook, Scenarios
from chargeahead.models.core.schema.settings import ReductionSettings
from chargeahead.models.core.sessions import Sessions
from chargeahead.models.core.timeline import Timeline
from chargeahead.models.scenarios.reduce import reduce_scenarios

TIMELINE = Timeline.of_day(dt.date(1970, 1, 1), "UTC", 60)
SITE = SiteDemands.model_validate(
    {
        "name": "site",
        "timezone": "UTC",
        "loads": [{"name": "hall", "forecast_kw": 0}],
        "fleets": [{"name": "cars", "charger_kw": 100}],
    }
)
every_reducer = pytest.mark.parametrize("reducer", ["fuzzy", "medoids", "forward"])


def day(load_kw, hour=8):
    car = Sessions.of(session=["car"], arrival=3600 * hour, departure=3600 * (hour + 2), energy_kwh=200)
    return Day({"hall": np.zeros(24) + load_kw}, {"cars": car})


def reduced(days, reducer, keep=None, forecast=None, site=SITE, probabilities=None):
    equal = np.full(len(days), 1 / len(days))
    scenarios = Scenarios(tuple(days), equal if probabilities is None else probabilities, ("",) * len(days), 42)
    outlook = Outlook(TIMELINE, forecast or day(1000), {})
    return reduce_scenarios(scenarios, outlook, site, ReductionSettings(reducer=reducer, keep=keep), seed=0)


@every_reducer
def test_known_clusters_keep_their_probability_in_whole_days(reducer):
    rng = np.random.default_rng(0)
    # Two of the kinds differ only in their sessions.
    kinds = [(20, 8)] * 50 + [(20, 15)] * 30 + [(60, 8)] * 20
    days = [day(load_kw + rng.normal(size=24), hour) for load_kw, hour in kinds]
    result = reduced(days, reducer, 3)
    mass = dict.fromkeys(kinds, 0.0)
    for kept, label, probability in zip(result.days, result.labels, result.probabilities, strict=True):
        if label != "forecast":
            mass[kinds[days.index(kept)]] += probability
    assert list(mass.values()) == pytest.approx([0.5, 0.3, 0.2])
    assert result.samples == 42
    assert result.quality["distance_kw"] == pytest.approx(np.sqrt(2), rel=0.2)  # between two days of unit noise


def test_the_hybrid_set_keeps_a_forecast_that_wins_no_day():
    forecast = day(1000)
    result = reduced([day(kw) for kw in (1, 2, 3, 4, 9, 51, 52, 53, 59, 101, 102, 109)], "fuzzy", forecast=forecast)
    assert result.labels == ("typical 1", "typical 2", "typical 3", "extreme 1", "extreme 2", "extreme 3", "forecast")
    assert result.days[-1] is forecast
    assert 12 * result.probabilities == pytest.approx([4, 3, 2, 1, 1, 1, 0])


@every_reducer
def test_fewer_distinct_days_than_clusters(reducer):
    days = [day(0.1), day(0.7), day(0.1), day(0.7)]
    result = reduced(days, reducer, 5, probabilities=np.array([0.1, 0.2, 0.3, 0.4]))
    kept = {kept.power_kw["hall"][0]: p for kept, p in zip(result.days, result.probabilities, strict=True) if p}
    assert kept == pytest.approx({0.1: 0.4, 0.7: 0.6})
    assert result.quality["distance_kw"] == 0


@every_reducer
@pytest.mark.parametrize("count", [1, 30])
@pytest.mark.parametrize(("only", "site"), [(day(0.1), SITE), (Day({}, {}), SiteDemands(name="bare", timezone="UTC"))])
def test_days_that_are_all_alike_become_one(reducer, count, only, site):
    result = reduced([only] * count, reducer, forecast=only, site=site)
    assert result.probabilities == pytest.approx([1, 0] if reducer == "fuzzy" else [1])
    assert np.isfinite(list(result.quality.values())).all()


@every_reducer
def test_it_repeats_and_leaves_the_global_generator_alone(reducer):
    rng = np.random.default_rng(0)
    days = [day(rng.uniform(0, 50, 24)) for _ in range(40)]
    before = np.random.get_state()  # noqa: NPY002
    first, second = (reduced(days, reducer, forecast=days[0]) for _ in range(2))
    assert first.days == second.days
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002
