"""Clock changes, step lengths, and stamps that end their interval."""

import numpy as np
import pandas as pd
import pytest
from series_files import csv_at, minutes_of

from chargeahead.models.core.errors import BadInput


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


def spring_night(clocks, values):
    return "time,load\n" + "".join(
        f"2026-03-29 {clock},{value}\n" for clock, value in zip(clocks.split(), values, strict=True)
    )


def test_the_spring_change_labelled_by_the_old_clock_never_gets_a_fixed_offset(series):
    content = spring_night("00:00 01:00 02:00 04:00", [1, 2, 3, 4])
    with pytest.raises(BadInput, match=r'row 4.*Set stamp = "end", or "start"'):
        series(content)
    assert [series(content, stamp=stamp).frame["time"].dt.hour.tolist() for stamp in ("start", "end")] == [
        [23, 0, 1, 2],
        [22, 23, 0, 1],
    ]
    with pytest.raises(BadInput, match="skips another hour") as refusal:
        series(spring_night("01:30 02:00 02:30 04:00 04:30", [1, 2, 3, 4, 5]), stamp="start")
    assert "Etc/GMT" not in str(refusal.value)


def test_zeros_fill_the_skipped_hour_only_between_other_values(series):
    clocks = "01:00 01:30 02:00 02:30 03:00"
    assert series(spring_night(clocks, [1, 2, 0, 0, 3])).frame["value"].tolist() == [1, 2, 3]
    with pytest.raises(BadInput, match="Etc/GMT-1"):
        series(spring_night(clocks, [0, 0, 0, 0, 3]))


def test_days_keep_their_local_length(series):
    assert minutes_of(series("date,load\n2026-03-28,1\n2026-03-29,1\n2026-03-30,1\n2026-03-31,1\n")) == [
        1440,
        1380,
        1440,
        1440,
    ]


def test_mixed_steps_and_gaps(series):
    assert minutes_of(series(csv_at([*range(0, 420, 60), *range(420, 600, 15)]))) == [60] * 7 + [15] * 12
    reading = series(csv_at([0, 15, 30, 45, 105, 120, 135], [1, 2, "n/a", 4, 5, -9999, 7]))
    assert (reading.frame["value"].tolist(), minutes_of(reading)) == ([1, 2, 4, 5, 7], [15] * 5)
    assert "3 gaps, 1.25 h in all; the longest is 45 min from 2026-06-10 03:00." in reading.notes
    assert "-9999" in reading.warnings[0]


@pytest.mark.parametrize("minutes", [[0], [0, 1080], [0, 7, 20, 31, 60], [0, 15, 30, 45, 52, 60, 75]])
def test_no_step_is_invented(series, minutes):
    with pytest.raises(BadInput, match="step_minutes"):
        series(csv_at(minutes))
    assert minutes_of(series(csv_at(minutes), step_minutes=10)) == [*np.minimum(np.diff(minutes), 10), 10]


def test_stamps_that_look_like_ends_are_flagged(series):
    content = "time,load\n" + "".join(f"{time},1\n" for time in pd.date_range("2026-06-10 01:00", periods=24, freq="h"))
    assert 'stamp = "end"' in series(content).warnings[0]
    assert series(content, stamp="end").frame["time"][0] == pd.Timestamp("2026-06-09 22:00Z")
