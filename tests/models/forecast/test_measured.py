import numpy as np
from numpy.testing import assert_allclose


def test_short_gaps_are_bridged_and_long_ones_stay(berlin):
    kw = berlin.series("2026-06-10", "2026-06-11", lambda times: np.arange(len(times)))
    kw.iloc[[3, 30, 31, 32]] = np.nan
    day, warnings = berlin.measured("2026-06-10", "2026-06-11", loads={"measured_kw": kw}, pv={"forecast_kw": 5})
    assert_allclose(day.power_kw["building"], [*range(30), np.nan, np.nan, np.nan, *range(33, 48)])
    assert np.isnan(day.power_kw["roof"]).all()
    assert "1 short gap" in warnings[0]
    assert "no building.measured_kw from 2026-06-11 06:00 to 09:00" in warnings[1]
    assert "roof: nothing measures it" in warnings[2]


def test_power_comes_from_measured_weather_and_not_the_forecast(berlin):
    keys = {"wind": {"power_curve": [[0, 0], [10, 100]]}, "weather": {"wind_speed": 9, "measured_wind_speed": 4}}
    assert_allclose(berlin.measured("2026-06-10", "2026-06-10", **keys)[0].power_kw["mill"], 40)


def test_standby_draw_in_a_calm_spell_is_zero_and_no_gap(berlin):
    kw = berlin.series("2026-05-01", "2026-06-10", lambda times: np.where(times.month == 5, 100, -0.5))
    day, warnings = berlin.measured("2026-06-10", "2026-06-10", wind={"measured_kw": kw})
    assert (set(day.power_kw["mill"]), warnings) == ({0}, [])


def test_the_log_tells_what_became_of_a_booking(berlin):
    booked = [("a", "2026-06-10 08:00", "2026-06-10 12:00", 5), ("b", "2026-06-10 09:00", "2026-06-10 12:00", 6)]
    log = [
        ("eve", "2026-06-09 20:00", "2026-06-10 12:00", 1),
        ("a", "2026-06-10 08:30", "2026-06-10 11:00", 4),
        ("c", "2026-06-10 23:00", "2026-06-14 11:00", 7),
    ]
    fleet = {"booked": berlin.sessions(booked), "history": berlin.sessions(log)}
    day, warnings = berlin.measured("2026-06-10", "2026-06-10", fleets=fleet)
    sessions = day.sessions["cars"]
    assert (sessions.session.tolist(), sessions.energy_kwh.tolist(), warnings) == (["a", "b", "c"], [4, 6, 7], [])


def test_holes_and_days_outside_the_log_are_reported_but_closed_weekends_are_not(berlin):
    log = berlin.log("2026-03-02", "2026-06-19", lambda day: 8 * (day.weekday() < 5 and str(day) != "2026-06-10"))

    def holes(first, last):
        return [text.split(" from ")[1][:24] for text in berlin.measured(first, last, fleets={"history": log})[1]]

    assert holes("2026-06-01", "2026-06-14") == ["2026-06-10 to 2026-06-10"]
    assert holes("2026-02-01", "2026-03-03") == ["2026-02-01 to 2026-03-01"]
    assert holes("2025-01-01", "2025-01-01") == ["2025-01-01 to 2025-01-01"]
    assert holes("2027-01-05", "2027-01-05") == ["2027-01-05 to 2027-01-05"]
