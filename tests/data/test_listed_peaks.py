"""What listed demand charges carry from day to day, against peaks worked out by hand."""

import datetime as dt
import json
import shutil

import pytest
from operated import DAY, NEXT_DAY, at, document, hours, plan, settle, skip_charts, steer, write_series, write_site

from chargeahead.data.history import History
from chargeahead.data.site_file import load_portfolio
from chargeahead.data.state_readings import mend_readings
from chargeahead.data.store import Store
from chargeahead.models.assets.files import StateFile
from chargeahead.models.control.measured_state import moved_on
from chargeahead.models.core.schema.demand_charges import Peaks

METER = 'measured_kw = { file = "meter.csv" }\n'
EVENING = 'name = "evening", price_per_kw = 10, hours = ["17:00", "21:00"]'
RATCHET = 'name = "flat", price_per_kw = 1, ratchet = { share = 0.5, months = 2, earlier_kw = 90 }'
JUNE_30, JULY_1, JULY_2 = (dt.date(2026, 6, 30) + dt.timedelta(number) for number in range(3))


@pytest.fixture(autouse=True)
def _no_charts(monkeypatch):
    skip_charts(monkeypatch)


def site_with(folder, *charges, grid=""):
    listed = ", ".join(f"{{ {charge} }}" for charge in charges)
    return write_site(folder, f"{grid}demand_charges = [{listed}]", price=0.2)


def history(site):
    return History(Store.at(site.parent / "out"), "yard", load_portfolio(site).sites[0])


def billed_kw(site, time, grid_kw=None):
    stored = history(site)
    paid = stored.paid_peaks(time.timestamp(), grid_kw)
    return {charge.name: paid.of(charge).billed_kw(charge) for charge in stored.site.grid.demand_charges}


def test_readings_and_then_a_settlement_correct_each_charge_and_outlive_days_with_no_plan(tmp_path):
    site = site_with(tmp_path, EVENING, 'name = "flat", price_per_kw = 1', grid=METER)
    plan(site)
    for hour, grid_kw in ((16, 10), (17, 60), (18, 33)):
        steer(site, at(hour), 0.5, "adjust", measured_kw={"grid": grid_kw})
    next_week = at(0, DAY + dt.timedelta(7))
    assert billed_kw(site, next_week) == {"evening": 33, "flat": 60}

    write_series(tmp_path / "meter.csv", hours(12, h3=55, h19=27, h20=40000), "kw")
    settle(site)
    assert billed_kw(site, next_week) == {"evening": 27, "flat": 55}
    assert plan(site, next_week.date()).bill["peak"] == 0


def test_a_settlement_bills_the_rise_of_each_charge_even_of_one_that_was_added_since(tmp_path):
    write_series(tmp_path / "meter.csv", hours(12, h3=55, h19=27) + hours(12, h3=50, h19=30), "kw")
    site = site_with(tmp_path, 'name = "flat", price_per_kw = 1', grid=METER)
    plan(site)
    plan(site, NEXT_DAY)
    assert settle(site).peak_charge == pytest.approx(55)
    site = site_with(tmp_path, EVENING, 'name = "flat", price_per_kw = 1', grid=METER)
    assert settle(site, NEXT_DAY).peak_charge == pytest.approx(10 * (30 - 27))


def test_a_long_window_counts_its_readings_while_it_runs_and_is_a_peak_once_it_is_over(tmp_path):
    site = site_with(tmp_path, 'name = "hour", price_per_kw = 10, window_minutes = 60')
    site.write_text(site.read_text().replace("step_minutes = 60", "step_minutes = 30"))
    steer(site, at(10), 0.5, "adjust")
    stored = history(site)
    peaks = stored.state_at(at(10.5).timestamp(), DAY, 40).demand_peaks["hour"]
    assert (peaks.window_kwh, peaks.today_kw) == (20, 0)
    steer(site, at(10.5), 0.5, "adjust", measured_kw={"grid": 40})
    assert billed_kw(site, at(11), 20) == {"hour": 30}


def test_a_peak_that_is_left_in_the_site_file_ends_with_its_own_period(tmp_path):
    site = site_with(tmp_path, EVENING + ", so_far_kw = 80", 'name = "annual", price_per_kw = 1, period = "year"')
    plan(site, JUNE_30)
    assert "so_far_kw of 'evening' is from before July began" in " ".join(plan(site, JULY_2).warnings)
    assert billed_kw(site, at(0, JULY_2))["evening"] == 0
    assert billed_kw(site_with(tmp_path, EVENING), at(12, JUNE_30))["evening"] == 80


def test_a_register_replaces_the_store_unless_it_is_last_months_or_cannot_be(tmp_path):
    site = site_with(tmp_path, EVENING, RATCHET)
    odd = {"evening": {"days_kw": [70]}, "flat": {"today_kw": 40000}, "evenign": {"today_kw": 5}}
    warnings = " ".join(steer(site, at(23, JUNE_30), 0.5, "adjust", demand_peaks=odd).warnings)
    assert "demand_peaks.flat is 40000" in warnings
    assert "demand_peaks.evenign: grid.demand_charges has none so named" in warnings
    assert billed_kw(site, at(23.5, JUNE_30)) == {"evening": 70, "flat": 45}

    late = {"evening": {"days_kw": [70]}, "flat": {"today_kw": 12}}
    assert "last month's" in " ".join(steer(site, at(5, JULY_1), 0.5, "adjust", demand_peaks=late).warnings)
    assert billed_kw(site, at(5.5, JULY_1)) == {"evening": 0, "flat": 45}


def test_a_ratchet_forgets_month_by_month_and_plans_keep_what_it_still_needs(tmp_path):
    site = site_with(tmp_path, RATCHET, grid=METER)
    write_series(tmp_path / "meter.csv", hours(12, h3=60), "kw")
    plan(site)
    settle(site)
    firsts = [at(0, dt.date(2026, month, 1)) for month in (7, 8, 9)]
    assert [billed_kw(site, first)["flat"] for first in firsts] == [45, 30, 0]

    august = dt.date(2026, 8, 10)
    plan(site, august)
    assert document(site, august, "plan.json")["sites"]["yard"]["final_peaks"]["flat"]["peaks"]["periods_kw"] == [
        60,
        90,
    ]
    shutil.rmtree(tmp_path / "out/yard" / str(DAY))
    assert billed_kw(site, at(0, august))["flat"] == 30


def test_a_listed_charge_takes_over_the_peak_of_a_store_that_had_only_the_shorthand(tmp_path):
    plan(site := write_site(tmp_path, "peak_price_per_kw = 10\npeak_so_far_kw = 80"))
    file = tmp_path / "out/yard" / str(DAY) / "plan.json"
    stored = json.loads(file.read_text())
    for key in ("so_far_kw", "final_peaks"):
        del stored["sites"]["yard"][key]
    file.write_text(json.dumps(stored))
    site = site_with(tmp_path, 'name = "flat", price_per_kw = 10')
    assert billed_kw(site, at(0, NEXT_DAY)) == {"flat": 80}


def test_a_scheduled_run_keeps_the_registers_of_a_fresh_state(tmp_path):
    stored = history(site_with(tmp_path, EVENING))
    state = StateFile(time=at(18.9), demand_peaks={"evening": Peaks(today_kw=30, window_kwh=4)})
    moved = moved_on(stored.site, state, stored.start_of(DAY), at(19).timestamp(), fresh=True)
    assert moved.demand_peaks == {"evening": Peaks(today_kw=30)}


@pytest.mark.parametrize("peaks", [None, {"today_kw": -1}, {"days_kw": [5, "n/a"]}])
def test_a_register_with_no_reading_is_set_aside(peaks):
    state = {"demand_peaks": {"evening": peaks, "flat": {"today_kw": 3, "window_kwh": None}}}
    assert "demand_peaks.evening" in mend_readings(state)[0]
    assert list(state["demand_peaks"]) == ["flat"]
