import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from chargeahead.models.core.errors import BadInput


def hour(times):
    return times.hour


def test_without_history_it_is_used_exactly_and_is_certain(berlin):
    forecast = berlin.forecast(loads={"forecast_kw": berlin.series("2026-06-10", "2026-06-10", hour)}, step_minutes=15)
    band = forecast.outlook.bands["building"]
    assert_array_equal(forecast.outlook.forecast.power_kw["building"], np.repeat(np.arange(24), 4))
    assert (band.down_kw.max(), band.up_kw.max(), band.budget_hours, forecast.warnings) == (0, 0, 6, ())


def test_a_stated_deviation_is_a_share_and_cannot_go_below_zero(berlin):
    band = berlin.forecast(pv={"forecast_kw": 20, "deviation": 1.5, "budget_hours": 2}).outlook.bands["roof"]
    assert (set(band.down_kw), set(band.up_kw), band.budget_hours) == ({20}, {30}, 2)


def test_a_short_gap_is_bridged_and_reported(berlin):
    kw = berlin.series("2026-06-10", "2026-06-10", hour)
    kw.iloc[5:7] = np.nan
    forecast = berlin.forecast(loads={"forecast_kw": kw})
    assert_allclose(forecast.outlook.forecast.power_kw["building"], np.arange(24))
    assert "from 2026-06-10 05:00 to 2026-06-10 07:00" in forecast.warnings[0]


def test_a_long_gap_is_learned_from_the_history(berlin):
    kw = berlin.series("2026-06-10", "2026-06-10", 50)
    kw.iloc[18:] = np.nan
    forecast = berlin.forecast(loads={"forecast_kw": kw, "measured_kw": berlin.series("2026-05-01", "2026-06-09", 7)})
    assert_allclose(forecast.outlook.forecast.power_kw["building"], [50] * 18 + [7] * 6)
    assert "no building.forecast_kw from 2026-06-10 18:00" in forecast.warnings[0]


def test_all_that_is_missing_is_refused_at_once(berlin):
    kw = berlin.series("2026-06-09", "2026-06-10", 50)
    with pytest.raises(BadInput) as raised:
        berlin.forecast(loads={"forecast_kw": kw[:-6]}, pv={"forecast_kw": 5, "deviation": kw[:-3] / 500})
    assert raised.value.faults[0].startswith("forecast_kw.csv: no building.forecast_kw from 2026-06-10 18:00")
    assert raised.value.faults[1].startswith("deviation.csv: no roof.deviation from 2026-06-10 21:00")


def test_past_midnight_the_latest_day_repeats(berlin):
    forecast = berlin.forecast(
        loads={"forecast_kw": berlin.series("2026-06-10", "2026-06-10", hour)},
        fleets={"booked": berlin.sessions([("a", "2026-06-10 22:00", "2026-06-11 03:00", 5)])},
    )
    assert_array_equal(forecast.outlook.forecast.power_kw["building"], [*range(24), 0, 1, 2])
    assert "2026-06-11 00:00 to 03:00" in forecast.warnings[0]


def test_noise_below_zero_is_clipped_and_a_wrong_sign_is_refused(berlin):
    kw = berlin.series("2026-06-10", "2026-06-10", lambda times: np.where(times.hour < 6, -0.2, 40))
    assert_array_equal(berlin.forecast(pv={"forecast_kw": kw}).outlook.forecast.power_kw["roof"], [0] * 6 + [40] * 18)
    with pytest.raises(BadInput, match=r"is -40 at 2026-06-10 06:00.*scale = -1"):
        berlin.forecast(pv={"forecast_kw": -kw})


@pytest.mark.parametrize("step_minutes", [5, 60])
def test_bias_is_removed_but_an_unusual_day_is_believed(berlin, step_minutes):
    random = np.random.default_rng(0)
    real = berlin.series("2026-03-01", "2026-06-10", lambda times: 30 + times.hour + random.uniform(0, 20, len(times)))
    real["2026-06-10":] *= 2
    forecast = berlin.forecast(loads={"forecast_kw": 1.25 * real, "measured_kw": real}, step_minutes=step_minutes)
    kw = forecast.outlook.forecast.power_kw["building"][:: 60 // step_minutes]
    assert_allclose(kw, real["2026-06-10":], rtol=0.04)
    assert "corrected for bias" in forecast.notes[0]


def test_with_no_past_forecasts_it_stands_and_history_gives_the_band(berlin):
    random = np.random.default_rng(0)
    real = berlin.series("2026-03-01", "2026-06-09", lambda times: random.uniform(40, 60, len(times)))
    outlook = berlin.forecast(
        loads={"forecast_kw": berlin.series("2026-06-10", "2026-06-10", 80), "measured_kw": real}
    ).outlook
    assert set(outlook.forecast.power_kw["building"]) == {80}
    assert outlook.bands["building"].up_kw.mean() == pytest.approx(9, rel=0.25)
