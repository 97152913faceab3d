import datetime as dt

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from chargeahead.models.core.errors import BadInput
from chargeahead.models.forecast.conformal import adaptive_bounds, budget_hours, ranked_bounds

OFFICE_DAY = [10] * 8 + [50] * 9 + [10] * 7


def office(times):
    return np.where((times.day_of_week < 5) & (times.hour >= 8) & (times.hour < 17), 50, 10)


def building(forecast):
    return forecast.outlook.forecast.power_kw["building"]


@pytest.mark.parametrize(
    ("day", "expected"),
    [("2026-03-30", OFFICE_DAY), ("2026-03-29", [10] * 23), ("2026-10-25", [10] * 25), ("2026-10-26", OFFICE_DAY)],
)
def test_habits_keep_their_wall_clock_through_clock_changes(berlin, day, expected):
    forecast = berlin.forecast(day, loads={"measured_kw": berlin.series("2026-02-01", "2026-12-01", office)})
    assert_allclose(building(forecast), expected, atol=1e-6)
    assert forecast.warnings == ()


def test_past_midnight_is_forecast_as_the_day_it_is(berlin):
    forecast = berlin.forecast(
        "2026-06-07",
        loads={"measured_kw": berlin.series("2026-04-01", "2026-06-30", office)},
        fleets={"booked": berlin.sessions([("a", "2026-06-07 20:00", "2026-06-09 00:00", 5)])},
    )
    assert_allclose(building(forecast), [10] * 24 + OFFICE_DAY, atol=1e-6)


def test_little_history_gives_similar_days_and_says_so(berlin):
    forecast = berlin.forecast(loads={"measured_kw": berlin.series("2026-06-05", "2026-06-09", office)})
    assert_allclose(building(forecast), OFFICE_DAY)
    assert "only 4 whole days of history" in forecast.warnings[0]


def test_no_whole_day_before_the_issue_time_is_refused(berlin):
    with pytest.raises(BadInput, match=r"measured_kw\.csv: .* no whole day before 2026-06-09 12:00"):
        berlin.forecast(loads={"measured_kw": berlin.series("2026-06-09", "2026-06-30", office)})


@pytest.mark.parametrize(("closes", "expected"), [(True, [10] * 24), (False, OFFICE_DAY)])
def test_a_holiday_is_a_day_of_rest_unless_the_site_works_through_them(berlin, closes, expected):
    kw = berlin.series("2026-03-01", "2026-05-24", office)
    if closes:
        kw[np.isin(kw.index.strftime("%m-%d"), ["04-03", "04-06", "05-01", "05-14"])] = 10
    whit_monday = berlin.forecast("2026-05-25", loads={"measured_kw": kw}, holidays="DE-BY")
    assert_allclose(building(whit_monday), expected, atol=1.5)


@pytest.mark.parametrize(("region", "remedy"), [("Atlantis", "country code"), ("DE-XX", "BY")])
def test_unknown_holidays_are_refused(berlin, region, remedy):
    with pytest.raises(BadInput, match=f"holidays: .*{region}.*{remedy}"):
        berlin.forecast(loads={"forecast_kw": 1}, holidays=region)


def test_heating_follows_the_forecast_temperature(berlin):
    daily = np.random.default_rng(0).uniform(0, 14, 200)
    celsius = berlin.series("2026-01-01", "2026-06-10", lambda times: daily[times.day_of_year])
    celsius["2026-06-10":] = 0
    keys = {"loads": {"measured_kw": 20 + 2 * (15 - celsius)}}
    assert_allclose(building(berlin.forecast(**keys, weather={"temperature": celsius})), 50, atol=1.5)
    assert "does not cover 2026-06-10" in berlin.forecast(**keys, weather={"temperature": celsius[:-24]}).warnings[0]


def test_a_day_with_a_long_gap_is_left_out_and_a_short_gap_is_not(berlin):
    kw = berlin.series("2026-04-01", "2026-06-09", office)
    kw["2026-06-08"] = 999
    kw["2026-06-08 03:00":"2026-06-08 05:00"] = np.nan
    kw["2026-06-05 10:00"] = np.nan
    forecast = berlin.forecast(loads={"measured_kw": kw})
    assert_allclose(building(forecast), OFFICE_DAY, atol=1e-6)
    assert "1 short gap" in forecast.warnings[0]
    assert "1 day with a long gap left out of the history of building, the latest 2026-06-08" in forecast.warnings[1]


def test_a_negative_spike_is_reported_and_a_wrong_sign_refused(berlin):
    kw = berlin.series("2026-04-01", "2026-06-09", office)
    with pytest.raises(BadInput, match=r"mostly negative.*scale = -1"):
        berlin.forecast(loads={"measured_kw": -kw})
    kw["2026-06-08 10:00"] = -5000
    forecast = berlin.forecast(loads={"measured_kw": kw})
    assert_allclose(building(forecast), OFFICE_DAY, atol=1e-6)
    assert "-5000 at 2026-06-08 10:00" in forecast.warnings[0]


@pytest.mark.parametrize(("first", "expected"), [("2024-01-01", 30), ("2024-10-01", 5)])
def test_an_old_history_serves_with_the_same_season_if_it_has_it(berlin, first, expected):
    kw = berlin.series(first, "2024-12-31", lambda times: np.where(times.month < 9, 30, 5))
    forecast = berlin.forecast(pv={"measured_kw": kw})
    assert_allclose(forecast.outlook.forecast.power_kw["roof"], expected)
    assert "ends on 2024-12-31" in forecast.warnings[0]


def test_pv_and_its_band_are_zero_at_night(berlin):
    clearness = np.random.default_rng(0).uniform(0.2, 1, 200)
    kw = berlin.series(
        "2026-03-01", "2026-06-09", lambda t: np.maximum(36 - (t.hour - 12) ** 2, 0) * clearness[t.day_of_year]
    )
    outlook = berlin.forecast(pv={"measured_kw": kw}).outlook
    highest = outlook.forecast.power_kw["roof"] + outlook.bands["roof"].up_kw
    assert_array_equal(highest > 0, abs(np.arange(24) - 12) < 6)
    assert highest[12] == pytest.approx(35, rel=0.2)


@pytest.mark.parametrize("coverage", [0.6, 0.9])
def test_a_band_holds_its_share_of_skewed_noise(berlin, coverage):
    random = np.random.default_rng(1)
    kw = berlin.series("2026-01-01", "2026-06-09", lambda times: office(times) + random.exponential(4, len(times)))
    outlook = berlin.forecast(loads={"measured_kw": kw}, settings={"coverage": coverage}).outlook
    middle, band = outlook.forecast.power_kw["building"] - OFFICE_DAY, outlook.bands["building"]
    held = np.exp(-np.maximum(middle - band.down_kw, 0) / 4) - np.exp(-(middle + band.up_kw) / 4)
    assert held.mean() == pytest.approx(coverage, abs=0.05)
    if coverage == 0.9:
        assert band.up_kw.mean() > 1.5 * band.down_kw.mean()


def test_conformal_ranks():
    # Of 39 values, the 2nd and the 38th leave 2 of 40 places on either side.
    assert_allclose(ranked_bounds(np.arange(1.0, 40), 0.9), (2, 38))
    # Below zero there are none, so the 36th leaves all 4 above.
    assert_allclose(ranked_bounds(np.maximum(np.arange(1.0, 40) - 10, 0), 0.9), (0, 26))


def test_bounds_keep_up_with_errors_that_grow():
    random = np.random.default_rng(0)
    scores = [random.normal(0, 1.005**day, 200) for day in range(110)]
    plain, adapted = np.quantile(scores[-84:], 0.95), adaptive_bounds(scores, 0.9)[1]
    assert plain < adapted == pytest.approx(1.645 * 1.005**110, rel=0.1)


def test_the_budget_counts_hours_at_the_bound():
    # Half the way up, beyond the upper bound, at the lower one, and on the forecast: 2.5 of these 2-hour steps.
    errors = np.tile([2.0, 9, -1, 0], (20, 1))
    assert budget_hours(errors, np.ones(4), np.full(4, 4.0), np.full(4, 2.0), 0.9) == 6


@pytest.mark.parametrize("issue_time", ["00:00", "09:20", "23:00"])
def test_nothing_after_the_issue_time_is_seen(berlin, issue_time):
    issued = pd.Timestamp(f"2026-06-09 {issue_time}", tz=berlin.zone)

    def everything(since):
        random = np.random.default_rng(0)

        def noisy(size, measured=True):
            values = berlin.series("2026-04-15", "2026-06-20", lambda times: random.uniform(0, size, len(times)))
            # A gap that ends after the issue time must not be bridged from the future either.
            values[issued.floor("h") - pd.Timedelta(hours=1)] = np.nan
            later = values.index + pd.Timedelta(hours=1) > since
            return values.mask(later & measured, 3 * values + 1)

        log = berlin.log("2026-04-15", "2026-06-20", lambda day: 3 + day.day % 4, hours=3)
        stays = berlin.sessions([("long", "2026-06-03 09:00", "2026-06-12 09:00", 50)])
        log = log if since.year > 2026 else log.join([log[log.departure <= since.timestamp()], stays])
        forecast = berlin.forecast(
            settings={"issue_time": issue_time},
            holidays="DE",
            weather={
                "temperature": noisy(20, False),
                "measured_temperature": noisy(20),
                "measured_wind_speed": noisy(9),
            },
            loads={"measured_kw": noisy(50)},
            pv={"measured_kw": noisy(30), "forecast_kw": noisy(30, False)},
            wind={"power_curve": [[0, 0], [40, 100]]},
            fleets={"history": log},
        )
        outlook = forecast.outlook
        return (
            [kw.tolist() for kw in outlook.forecast.power_kw.values()],
            [(band.down_kw.tolist(), band.up_kw.tolist(), band.budget_hours) for band in outlook.bands.values()],
            [
                table.to_csv()
                for table in (outlook.forecast.sessions["cars"].to_frame(), *forecast.past.to_tables().values())
            ],
            forecast.warnings + forecast.notes,
        )

    unchanged = everything(issued + dt.timedelta(days=999))
    assert everything(issued) == unchanged
    assert everything(issued - dt.timedelta(days=2))[0] != unchanged[0]
