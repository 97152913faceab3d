"""Steps, clock changes, units and meters."""

import numpy as np
import pandas as pd
import pytest

from chargeahead.models.core.errors import BadInput


def at(minutes, values=None, head="time,load"):
    start = pd.Timestamp("2026-06-10", tz="UTC")
    rows = zip(minutes, [5] * len(minutes) if values is None else values, strict=True)
    return head + "\n" + "".join(f"{(start + pd.Timedelta(minutes=m)).isoformat()},{value}\n" for m, value in rows)


def minutes_of(reading):
    return ((reading.frame["end"] - reading.frame["time"]).dt.total_seconds() / 60).tolist()


@pytest.mark.parametrize("day", ["2026-03-29", "2026-10-25"])
@pytest.mark.parametrize("form", ["starts", "newest first", "interleaved", "ends", "ends by the old clock"])
def test_clock_changes(series, day, form):
    times = pd.date_range(day, periods=24, freq="15min", tz="Europe/Berlin")
    step, values = pd.Timedelta(minutes=15), list(range(24, 0, -1))
    wall = {"ends": (times + step).tz_localize(None), "ends by the old clock": times.tz_localize(None) + step}
    rows = [f"{time},{value}\n" for time, value in zip(wall.get(form, times.tz_localize(None)), values, strict=True)]
    rows = {"newest first": rows[::-1], "interleaved": sorted(rows, key=lambda row: row[:19])}.get(form, rows)
    reading = series("time,load\n" + "".join(rows), stamp="end" if form in wall else "start")
    assert reading.frame["time"].tolist() == list(times)
    assert (reading.frame["value"].tolist(), reading.warnings) == (values, ())


def test_a_file_that_knows_no_summer_time_is_noticed(series):
    def day(date):
        return "time,load\n" + "".join(f"{date} {hour:02}:00,1\n" for hour in range(6))

    with pytest.raises(BadInput, match=r"row 4.*does not exist.*Set timezone"):
        series(day("2026-03-29"))
    assert "comes once" in series(day("2026-10-25")).warnings[0]
    assert series(day("2026-03-29"), timezone="Etc/GMT-1").frame["time"][5] == pd.Timestamp("2026-03-29 04:00Z")


def test_days_keep_their_local_length(series):
    assert minutes_of(series("date,load\n2026-03-28,1\n2026-03-29,1\n2026-03-30,1\n2026-03-31,1\n")) == [
        1440,
        1380,
        1440,
        1440,
    ]


def test_mixed_steps_and_gaps(series):
    assert minutes_of(series(at([*range(0, 420, 60), *range(420, 600, 15)]))) == [60] * 7 + [15] * 12
    reading = series(at([0, 15, 30, 45, 105, 120, 135], [1, 2, "n/a", 4, 5, -9999, 7]))
    assert (reading.frame["value"].tolist(), minutes_of(reading)) == ([1, 2, 4, 5, 7], [15] * 5)
    assert "3 gaps, 1.25 h in all; the longest is 45 min from 2026-06-10 03:00." in reading.notes
    assert "-9999" in reading.warnings[0]


@pytest.mark.parametrize("minutes", [[0], [0, 1080], [0, 7, 20, 31, 60], [0, 15, 30, 45, 52, 60, 75]])
def test_no_step_is_invented(series, minutes):
    with pytest.raises(BadInput, match="step_minutes"):
        series(at(minutes))
    assert minutes_of(series(at(minutes), step_minutes=10)) == [*np.minimum(np.diff(minutes), 10), 10]


def test_stamps_that_look_like_ends_are_flagged(series):
    content = "time,load\n" + "".join(f"{time},1\n" for time in pd.date_range("2026-06-10 01:00", periods=24, freq="h"))
    assert 'stamp = "end"' in series(content).warnings[0]
    assert series(content, stamp="end").frame["time"][0] == pd.Timestamp("2026-06-09 22:00Z")


@pytest.mark.parametrize(
    ("kind", "heading", "keys", "expected"),
    [
        ("power", "load [W]", {}, 0.036),
        ("power", "load_mw", {}, 36_000),
        ("power", "Verbrauch (kWh)", {}, 144),
        ("power", "importWh", {}, 0.144),
        ("power", "load (kWh/h)", {}, 36),
        ("power", "roof 250 kWp", {}, 36),
        ("power", "load", {"unit": "kWh", "scale": 2, "offset": 1}, 289),
        ("price", "price_eur_mwh", {}, 0.036),
        ("price", "priceEURMWh", {}, 0.036),
        ("price", "Preis in ct/kWh", {}, 0.36),
        ("price", "price (p/kWh)", {}, 0.36),
        ("price", "price ($/MWh)", {"offset": 0.1}, 0.136),
        ("price", "price", {"unit": "EUR/MWh"}, 0.036),
        ("irradiance", "ghi (Wh/m²)", {}, 144),
        ("irradiance", "ghi_w_m2", {}, 36),
        ("temperature", "air (°F)", {}, 20 / 9),
        ("temperature", "building_c", {}, 36),
        ("wind_speed", "wind [km/h]", {}, 10),
        ("share", "error (%)", {}, 0.36),
    ],
)
def test_units(series, kind, heading, keys, expected):
    assert series(at([0, 15], [36, 36], f"time,{heading}"), kind, **keys).frame["value"][0] == pytest.approx(expected)


def test_energy_with_no_unit_is_refused(series):
    with pytest.raises(BadInput, match='"kW" or "kWh"'):
        series(at([0, 15], head="time,energy"))


@pytest.mark.parametrize(
    ("kind", "heading", "values", "warning"),
    [
        ("price", "price", [80, 95, 70], "too large"),
        ("price", "EUR/MWh", [0.08, 0.09, 0.07], "too small"),
        ("power", "load", [250_000, 300_000, 200_000], "too large"),
        ("power", "load", [40, 45_000, 50], "2026-06-10 03:00"),
        ("irradiance", "ghi", [0.2, 0.8, 0.5], "too small"),
    ],
)
def test_values_a_thousand_times_off_are_flagged_and_kept(series, kind, heading, values, warning):
    reading = series(at([0, 60, 120], values, f"time,{heading}"), kind)
    assert warning in reading.warnings[0]
    assert len(reading.frame) == 3


def test_meter_with_a_dip_and_a_reset(series):
    readings = [100, 101, 0, 104, 106, 1, 2]
    reading = series(at(range(0, 105, 15), readings, "time,meter (kWh)"), cumulative=True)
    assert (reading.frame["value"].tolist(), minutes_of(reading)) == ([4, 6, 8, 4], [15, 30, 15, 15])
    assert ["dip" in reading.warnings[0], "goes back" in reading.warnings[1]] == [True, True]


def test_meter_is_recognised_only_on_enough_evidence(series):
    def rising(hours, **keys):
        return series(at(range(0, 60 * hours, 60), range(500, 500 + 3 * hours, 3), "time,kWh"), **keys).frame["value"]

    assert rising(48).tolist() == [3] * 47
    with pytest.raises(BadInput, match="cumulative"):
        rising(12)
    assert rising(12, cumulative=False)[0] == 500
