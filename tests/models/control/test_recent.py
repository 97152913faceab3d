"""What the last three weeks say about the month's peak and about tomorrow's surplus."""

import datetime as dt

import numpy as np
import pytest
from histories import BATTERY, DAYS, HOURS, log, read, series, write_site

from chargeahead.models.control.recent import look_back

PEAKED = "import_limit_kw = 100\npeak_price_per_kw = 10"
DAY = dt.date(2026, 6, 2)
ROOF = '[[pv]]\nname = "roof"\nmeasured_kw = { file = "series.csv", column = "sun" }\n'


def recent(folder, table=None, sessions=None, day=DAY, grid=PEAKED, more=""):
    site, inputs = read(write_site(folder, table, log(8.25) if sessions is None else sessions, grid, more))
    return look_back(site, inputs, day, site.plan.forecast)


def with_spike(stamp, kw):
    table = series()
    table.loc[stamp, "kw"] = kw
    return table


def test_the_floor_is_a_share_of_what_every_day_needed(tmp_path):
    # 10 kW of load, and 20 kWh within the eight steps from 8:00.
    assert recent(tmp_path).floor_kw["peak"] == pytest.approx(0.8 * 12.5)


def test_a_rare_day_counts_by_the_chance_that_the_month_has_another(tmp_path):
    chance = 1 - (20 / 21) ** 28
    floor_kw = recent(tmp_path, with_spike("2026-05-20 20:00", 25)).floor_kw["peak"]
    assert floor_kw == pytest.approx(0.8 * (25 * chance + 12.5 * (1 - chance)))


def test_one_odd_day_does_not_lift_the_floor_above_the_usual_peak_without_control(tmp_path):
    # 10 kW of load, and a car that charges at 10 kW.
    assert recent(tmp_path, with_spike("2026-05-20 20:00", 50)).floor_kw["peak"] == pytest.approx(20)


def test_a_months_last_day_has_no_floor(tmp_path):
    assert recent(tmp_path, day=dt.date(2026, 5, 31)).floor_kw["peak"] == 0


@pytest.mark.parametrize("stamp", ["2026-06-01 13:00", "2026-06-02 09:00", "2026-05-10 09:00"])
def test_neither_what_came_after_the_forecast_nor_the_far_past_counts(tmp_path, stamp):
    assert recent(tmp_path, with_spike(stamp, 90)).floor_kw["peak"] == pytest.approx(0.8 * 12.5)


def test_a_stay_counts_only_once_it_has_ended_and_so_is_in_the_log(tmp_path):
    sessions = log(8.25)
    sessions.loc[len(sessions)] = ["long", HOURS[21 * 24 + 7], HOURS[22 * 24 + 13], 300.0]
    assert recent(tmp_path, sessions=sessions).floor_kw["peak"] == pytest.approx(0.8 * 12.5)
    assert recent(tmp_path, sessions=sessions, day=DAY + dt.timedelta(1)).floor_kw["peak"] > 0.8 * 12.5 + 1


def test_a_day_with_a_gap_is_left_out(tmp_path):
    table = with_spike("2026-05-20 20:00", 90)
    table.loc["2026-05-20 02:00":"2026-05-20 08:00", "kw"] = np.nan
    assert recent(tmp_path, table).floor_kw["peak"] == pytest.approx(0.8 * 12.5)


def test_a_day_is_followed_through_its_night(tmp_path):
    # 10 kW of load, and 60 kWh within the twelve steps from 18:00, of which none is due by midnight.
    assert recent(tmp_path, sessions=log(18.25, 30, 60.0)).floor_kw["peak"] == pytest.approx(0.8 * 15)


def test_a_log_that_ended_weeks_ago_leaves_the_floor_of_the_load(tmp_path):
    assert recent(tmp_path, sessions=log(8.25)[DAYS < "2026-05-11"]).floor_kw["peak"] == pytest.approx(0.8 * 10)


def test_tomorrows_surplus_is_judged_by_its_weekday(tmp_path):
    # On Wednesdays 120 kWh are left over, but on one of the three a car takes 110 of them.
    table = series().assign(sun=np.where((HOURS.day_of_week == 2) & (HOURS.hour // 4 == 3), 40.0, 0.0))
    sessions = log(6, 22, np.where(DAYS.day == 20, 110.0, 20.0))
    found = [recent(tmp_path, table, sessions, day, more=BATTERY + ROOF) for day in (DAY, DAY + dt.timedelta(1))]
    assert [one.no_surplus for one in found] == pytest.approx([1 / 3, 1])
