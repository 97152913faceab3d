import numpy as np
import pytest
from numpy.testing import assert_allclose

from chargeahead.models.core.errors import BadInput


def test_flat_pv_by_hand(berlin):
    forecast = berlin.forecast(pv={"peak_kw": 100}, weather={"irradiance": 796, "temperature": 10})
    # Faiman: 10 + 796 / (25 + 6.84) = 35 °C, so 100 kW × 0.796 × (1 − 0.004 × 10) × 0.9.
    assert_allclose(forecast.outlook.forecast.power_kw["roof"], 68.7744)


def test_tilted_pv_favours_the_side_it_faces(berlin):
    light = berlin.series("2026-06-10", "2026-06-10", lambda t: np.maximum(800 - 13 * (t.hour - 12.6) ** 2, 0))

    def kw(**keys):
        forecast = berlin.forecast(
            pv={"peak_kw": 100, **keys}, weather={"irradiance": light}, latitude=52.5, longitude=13.4
        )
        return forecast.outlook.forecast.power_kw["roof"]

    flat, east, west = kw(), kw(tilt=40, azimuth=90), kw(tilt=40, azimuth=270)
    assert east[8] > flat[8] > west[8]
    assert east[17] < flat[17] < west[17]
    assert_allclose(kw(tilt=1e-6)[7:19], flat[7:19], rtol=1e-3)


def test_wind_follows_its_curve_and_cuts_out(berlin):
    speed = berlin.series("2026-06-10", "2026-06-10", lambda times: times.hour)
    forecast = berlin.forecast(wind={"power_curve": [[3, 0], [13, 100], [20, 100]]}, weather={"wind_speed": speed})
    assert_allclose(forecast.outlook.forecast.power_kw["mill"][[2, 8, 20, 21]], [0, 50, 100, 0])


def test_missing_temperature_is_not_read_as_zero(berlin):
    weather = {"irradiance": 500, "temperature": berlin.series("2026-06-10", "2026-06-10", 10)[:12]}
    with pytest.raises(BadInput, match=r"temperature\.csv: no weather\.temperature from 2026-06-10 12:00"):
        berlin.forecast(pv={"peak_kw": 100}, weather=weather)


@pytest.mark.parametrize("past_forecasts_kept", [True, False])
def test_pv_of_unknown_size_learns_it_from_its_meter(berlin, past_forecasts_kept):
    clearness = np.random.default_rng(0).uniform(0.2, 1, 200)
    light = berlin.series(
        "2026-05-01", "2026-06-10", lambda t: 20 * np.maximum(36 - (t.hour - 12) ** 2, 0) * clearness[t.day_of_year]
    )
    weather = (
        {"irradiance": light} if past_forecasts_kept else {"irradiance": light[-24:], "measured_irradiance": light}
    )
    forecast = berlin.forecast(pv={"measured_kw": 0.07 * light, "temperature_coefficient": 0}, weather=weather)
    assert_allclose(forecast.outlook.forecast.power_kw["roof"], 0.07 * light[-24:], atol=1e-6)
