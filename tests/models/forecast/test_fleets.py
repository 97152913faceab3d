import datetime as dt
import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from chargeahead.models.core.errors import BadInput
from chargeahead.models.core.sessions import Sessions
from chargeahead.models.forecast import Past


def cars(forecast):
    return forecast.outlook.forecast.sessions["cars"]


def test_only_bookings_that_arrive_in_the_day_belong_to_it(berlin):
    booked = berlin.sessions(
        [
            ("eve", "2026-06-09 22:00", "2026-06-10 06:00", 5),
            ("007", "2026-06-10 08:00", "2026-06-13 06:10", 15),
            ("next", "2026-06-11 00:00", "2026-06-30 06:00", 5),
        ]
    )
    forecast = berlin.forecast(fleets={"booked": booked, "deviation": 0.2})
    assert cars(forecast).session.tolist() == ["007"]
    assert forecast.outlook.timeline.end == berlin.at("2026-06-13 07:00")
    assert_allclose(forecast.outlook.bands["cars"].up_kw[7:11], [0, 2, 1, 0])


def test_impossible_bookings_are_refused(berlin):
    rows = [("a", "2026-06-10 08:00", "2026-06-25 08:00", 5), ("a", "2026-06-10 09:00", "2026-06-10 10:00", 5)]
    with pytest.raises(BadInput, match=r"booked\.csv: session 'a' stays until 2026-06-25 08:00.*\n.*more than once"):
        berlin.forecast(fleets={"booked": berlin.sessions(rows)})


def test_a_fleet_with_no_source_has_no_sessions(berlin):
    forecast = berlin.forecast(fleets={})
    assert (len(cars(forecast)), len(forecast.outlook.timeline), forecast.warnings) == (0, 24, ())


@pytest.mark.parametrize(("day", "count"), [("2026-04-01", 9), ("2026-04-03", 0), ("2026-04-04", 2), ("2026-03-29", 0)])
def test_the_typical_day_is_of_the_same_kind_and_keeps_its_wall_clock(berlin, day, count):
    log = berlin.log("2026-02-01", "2026-03-27", lambda day: [9, 9, 9, 9, 9, 2, 0][day.weekday()])
    sessions = cars(berlin.forecast(day, fleets={"history": log}, holidays="DE"))
    assert sessions.session.tolist() == [f"expected-{number + 1}" for number in range(count)]
    assert sessions.arrival.tolist() == [berlin.at(f"{day} 08:00")] * count


def test_the_typical_day_is_not_the_emptiest_when_sessions_never_coincide(berlin):
    days = pd.date_range("2026-05-01", "2026-06-08")
    starts = [
        day + pd.Timedelta(hours=8 + 3 * visit, minutes=4 * row)
        for row, day in enumerate(days)
        for visit in range([1, 3, 3, 5][row % 4])
    ]
    log = berlin.sessions((str(start), start, start + pd.Timedelta(minutes=4), 0.5) for start in starts)
    assert len(cars(berlin.forecast(fleets={"history": log}, step_minutes=4))) == 3


def test_a_hole_in_the_log_is_not_zero_demand(berlin):
    log = berlin.log(
        "2026-03-01", "2026-06-09", lambda day: 0 if dt.date(2026, 4, 20) <= day <= dt.date(2026, 6, 5) else 6
    )
    forecast = berlin.forecast(fleets={"history": log})
    assert {len(day) for day in forecast.past.sessions["cars"].values()} == {6}
    assert "1 hole in the log of cars, the latest from 2026-04-20 to 2026-06-05" in forecast.warnings[0]


def test_quiet_days_of_a_small_fleet_are_kept(berlin):
    forecast = berlin.forecast(
        fleets={"history": berlin.log("2026-03-01", "2026-06-09", lambda day: day.toordinal() % 2)}
    )
    assert np.mean([len(day) for day in forecast.past.sessions["cars"].values()]) == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize(
    ("first", "last", "warning"),
    [("2023-01-01", "2023-03-01", "is from 2023-03-01"), ("2026-06-03", "2026-06-03", "little history")],
)
def test_an_old_or_short_log_serves_with_a_warning(berlin, first, last, warning):
    forecast = berlin.forecast(fleets={"history": berlin.log(first, last, lambda day: 4)})
    assert len(cars(forecast)) == 4
    assert warning in forecast.warnings[-1]


def test_a_log_that_starts_later_is_warned_of(berlin):
    forecast = berlin.forecast(fleets={"history": berlin.log("2026-06-09", "2026-06-30", lambda day: 4)})
    assert len(cars(forecast)) == 0
    assert "no whole day before 2026-06-09 12:00" in forecast.warnings[0]


def test_long_stays_are_cut_and_days_still_under_way_are_not_used(berlin):
    long = berlin.log("2026-05-01", "2026-06-09", lambda day: 1, arrival="20:00", hours=72, energy=500)
    log = Sessions.join([long, berlin.log("2026-05-01", "2026-06-09", lambda day: 1)])
    forecast = berlin.forecast(fleets={"history": log, "charge_efficiency": 0.9})
    assert forecast.outlook.timeline.end == berlin.at("2026-06-12 00:00")
    for day in forecast.past.sessions["cars"].values():
        assert_allclose(day.energy_kwh, [10, 28 * 10 * 0.9])


def test_booked_vehicles_in_the_log_are_not_counted_twice(berlin):
    days = pd.date_range("2026-05-01", "2026-06-10").date
    numbers = ["", *(f" #{visit}" for visit in range(2, len(days)))]  # as the reader tells its visits apart
    van = [(f"van{number}", f"{day} 06:00", f"{day} 07:00", 5) for number, day in zip(numbers, days[:-1], strict=True)]
    trips = [(f"trip {day}", f"{day} 12:00", f"{day} 13:00", 6) for day in days]
    log = Sessions.join([berlin.sessions(van + trips), berlin.log(days[0], days[-1], lambda day: 1)])
    today = [
        ("van", "2026-06-10 06:00", "2026-06-10 07:00", 5),
        ("expected-1", "2026-06-10 06:00", "2026-06-10 07:00", 7),
    ]
    sessions = cars(berlin.forecast(fleets={"history": log, "booked": berlin.sessions(trips + today)}))
    energy = dict(zip(sessions.session, sessions.energy_kwh, strict=True))
    assert energy == {"trip 2026-06-10": 6, "van": 5, "expected-1": 7, "expected-2": 10}


def test_the_band_of_a_log_spans_its_days(berlin):
    log = berlin.log("2026-03-01", "2026-06-09", lambda day: [2, 4, 7][day.toordinal() % 3])
    band = berlin.forecast(fleets={"history": log}).outlook.bands["cars"]
    assert (band.down_kw[8], band.up_kw[8], band.up_kw.sum(), band.budget_hours) == (20, 30, 30, 1)


@pytest.mark.parametrize("with_history", [True, False])
def test_the_past_survives_parquet(berlin, with_history):
    kw = berlin.series("2026-05-01", "2026-06-09", lambda times: np.random.default_rng(0).uniform(0, 9, len(times)))
    log = berlin.log("2026-05-01", "2026-06-09", lambda day: day.toordinal() % 3)
    booked = berlin.sessions([("1", "2026-06-10 08:00", "2026-06-10 09:00", 5)])
    keys = {"loads": {"measured_kw": kw}, "fleets": {"history": log, "booked": booked}} if with_history else {}
    past = berlin.forecast(**keys).past
    again = Past.from_tables(
        {name: pd.read_parquet(io.BytesIO(t.to_parquet())) for name, t in past.to_tables().items()}
    )
    for name, table in past.to_tables().items():
        pd.testing.assert_frame_equal(again.to_tables()[name], table)
    if with_history:
        monday = dt.date(2026, 6, 8)
        assert_array_equal(again.errors_kw["building"][monday], past.errors_kw["building"][monday])
        assert all(len(day) == date.toordinal() % 3 for date, day in again.sessions["cars"].items())
        assert again.booked["cars"].session.tolist() == ["1"]
