"""Series on a timeline, and the state in which a schedule leaves a site."""

import datetime as dt

import numpy as np
import pytest
from sites import DAY, ZONE, at, cars, hourly, plan, problem_of

from chargeahead.models.assets.generator.keys import GeneratorState
from chargeahead.models.assets.states import state_at
from chargeahead.models.core.errors import BadInput
from chargeahead.models.core.inputs import Inputs
from chargeahead.models.core.schema.sources import FileSeries, TimeOfUse
from chargeahead.models.core.timeline import HOUR, Timeline, midnight
from chargeahead.models.core.trace import Trace

FILE = FileSeries(file="prices.csv")


def hours_from(start, values):
    starts = start + HOUR * np.arange(len(values))
    known = ~np.isnan(values)
    return Inputs({"price": Trace(starts[known], starts[known] + HOUR, np.array(values)[known])})


def test_a_mean_weighs_intervals_by_their_length_and_is_unknown_over_a_gap():
    trace = Trace(np.array([0.0, 10, 50]), np.array([10.0, 40, 60]), np.array([4.0, 8, 1]))
    means = trace.mean(np.array([0.0, 5, 30, 55]), np.array([40.0, 15, 55, 70]))
    assert means == pytest.approx([7, 6, np.nan, np.nan], nan_ok=True)


def test_a_tariff_that_changes_within_a_step_counts_by_its_share():
    tariff = TimeOfUse(time_of_use={"06:45": 0.4, "22:00": 0.2}, weekend={"00:00": 0.1})
    assert Inputs().sample("", tariff, Timeline.of_day(DAY, ZONE, 60), None)[[0, 6, 7, 22]] == pytest.approx(
        [0.2, 0.25, 0.4, 0.2]
    )
    assert set(Inputs().sample("", tariff, Timeline.of_day(dt.date(2026, 6, 13), ZONE, 60), None)) == {0.1}


@pytest.mark.parametrize(
    ("day", "clock"),
    [(dt.date(2026, 3, 29), [0, 1, *range(3, 24)]), (dt.date(2026, 10, 25), [0, 1, 2, *range(2, 24)])],
)
def test_late_prices_keep_their_clock_time_over_a_clock_change(day, clock):
    inputs = hours_from(midnight(day - dt.timedelta(1), ZONE), np.arange(24.0))
    values, (warning,) = inputs.sample_or_repeat("price", FILE, Timeline.of_day(day, ZONE, 60), None)
    assert list(values) == clock
    assert "prices.csv" in warning


def test_each_missing_hour_comes_from_the_latest_day_that_has_it():
    values = [*[1.0] * 24, *[2.0] * 12, *[np.nan] * 12, *[3.0] * 6]
    filled, _ = hours_from(at(-48), values).sample_or_repeat("price", FILE, Timeline.of_day(DAY, ZONE, 60), None)
    assert list(filled) == [*[3] * 6, *[2] * 6, *[1] * 12]


def test_later_days_are_no_source_for_an_earlier_one():
    with pytest.raises(BadInput, match="from 2026-06-10 00:00"):
        hours_from(at(24), np.ones(48)).sample_or_repeat("price", FILE, Timeline.of_day(DAY, ZONE, 60), None)


def test_the_state_within_a_step_is_that_far_along():
    problem = problem_of(
        cars((8, 10, 20), (12, 13, 5)),
        grid={"import_limit_kw": 100, "import_price": hourly(0.1, h8=1, h9=1)},
        loads=[{"name": "building", "forecast_kw": 20}],
        fleets=[{"name": "cars", "charger_kw": 10}],
        generators=[{"name": "turbine", "min_kw": 5, "max_kw": 25, "cost_per_kwh": 0.3}],
    )
    state = state_at(problem, plan(problem).sites[0].schedule, float(at(9.5)))
    assert (list(state.vehicles["cars"].session), state.vehicles["cars"].energy_kwh) == (["car-0"], pytest.approx(5))
    assert (state.running["turbine"], state.peak_kw, state.import_kw) == (GeneratorState(True, 1.5, 25), 20, 5)
