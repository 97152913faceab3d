"""What carries from day to day, and which source wins."""

import datetime as dt

import pytest
from operated import (
    CARS,
    DAY,
    NEXT_DAY,
    PRICES,
    at,
    car,
    column,
    plan,
    settle,
    skip_charts,
    steer,
    write_series,
    write_site,
)

from chargeahead.data.history import History
from chargeahead.data.site_file import load_portfolio
from chargeahead.data.store import Store

TURBINE = '[[generators]]\nname = "turbine"\nmin_kw = 2\nmax_kw = 5\ncost_per_kwh = 0.9\nmin_up_hours = 4'


@pytest.fixture(autouse=True)
def _no_charts(monkeypatch):
    skip_charts(monkeypatch)


def history(site):
    return History(Store.at(site.parent / "out"), "yard", load_portfolio(site).sites[0])


def test_a_plan_hands_on_its_peak_and_its_unfinished_sessions(tmp_path):
    (tmp_path / "booked.csv").write_text(
        f"session,arrival,departure,energy_kwh\nvan,{at(23).isoformat()},{at(25).isoformat()},22\n"
    )
    site = write_site(tmp_path, more=CARS + 'booked = { file = "booked.csv" }')
    plan(site)
    start = history(site).start_of(NEXT_DAY)
    assert (start.peak_kw, start.stored_kwh["battery"]) == pytest.approx((21, 10))
    assert column(plan(site, NEXT_DAY).schedule, "cars")[:2] == pytest.approx([11, 0])


@pytest.mark.parametrize("controller", ["economic", "track", "adjust"])
def test_the_next_plan_starts_from_the_last_measurement(tmp_path, controller):
    site = write_site(tmp_path, more=f"{CARS}\n{TURBINE}")
    plan(site)
    on = {"turbine": {"on": True, "for_hours": 1}}
    last = steer(site, at(23), 1.0, controller, generators=on, vehicles=[car(at(26), 33)], peak_so_far_kw=70)
    start = history(site).start_of(NEXT_DAY)
    assert start.stored_kwh["battery"] == pytest.approx(20 + last.setpoints_kw["battery"], abs=1e-3)
    assert start.peak_kw == 70

    schedule = plan(site, NEXT_DAY).schedule
    assert column(schedule, "cars")[:3] == pytest.approx([11, 11, 0], abs=1e-3)
    assert column(schedule, "turbine")[:3] == pytest.approx([-2, -2, 0])


def test_a_measurement_is_not_lost_to_the_plan_after_a_short_look_ahead(tmp_path):
    site = write_site(tmp_path, more=CARS)
    plan(site)
    steer(site, at(10), 0.8, "adjust", vehicles=[car(at(40), 30)])
    start = history(site).start_of(NEXT_DAY)
    # 16 kWh were measured, and the plan takes out 10 at 18:00.
    assert start.stored_kwh["battery"] == pytest.approx(6, abs=1e-3)
    assert list(start.vehicles["cars"].session) == ["van"]


def test_the_nights_last_run_outranks_a_plan_that_was_made_before_it(tmp_path):
    site = write_site(tmp_path)
    plan(site)
    plan(site, NEXT_DAY)
    last = steer(site, at(23.5), 0.9, "adjust", peak_so_far_kw=12)
    assert last.setpoints_kw["battery"] == 0
    state = history(site).state_at(at(25).timestamp(), NEXT_DAY)
    assert (state.stored_kwh["battery"], state.peak_kw) == pytest.approx((18, 12))


def test_readings_outrank_setpoints_and_a_settlement_outranks_both(tmp_path):
    site = write_site(tmp_path, 'measured_kw = { file = "meter.csv" }')

    def peak(day=NEXT_DAY):
        return history(site).start_of(day).peak_kw

    plan(site)
    assert peak() == pytest.approx(20)
    steer(site, at(20), 0.5, "adjust", measured_kw={"hall": 60})
    assert peak() > 45
    steer(site, at(21), 0.5, "adjust", measured_kw={"grid": 33})
    assert peak() == 33

    plan(site, NEXT_DAY)
    write_series(tmp_path / "meter.csv", [27] * 24, "kw")
    settle(site)
    # The next day's plan still believes in 33, and passes that on to nobody.
    assert peak() == peak(dt.date(2026, 6, 20)) == 27
    assert peak(dt.date(2026, 7, 1)) == 0


def test_readings_within_a_step_count_by_their_mean(tmp_path):
    site = write_site(tmp_path)
    plan(site)
    steer(site, at(20), 0.5, "adjust", peak_so_far_kw=20)
    steer(site, at(20.25), 0.5, "adjust", measured_kw={"grid": 60})
    for hour, grid_kw, kwh, peak_kw in ((20.5, 40, 60 / 4 + 40 / 4, 20), (21, 16, None, 60 / 4 + 16 * 3 / 4)):
        asked = at(hour).timestamp(), DAY, grid_kw
        assert history(site).paid_peaks(asked[0], grid_kw).imports.step_kwh() == pytest.approx(kwh)
        assert history(site).state_at(*asked).peak_kw == pytest.approx(peak_kw)


@pytest.mark.parametrize("late_seconds", [0, 9])
def test_a_rerun_makes_up_for_what_its_step_has_imported_so_far(tmp_path, late_seconds):
    site = write_site(tmp_path, "peak_price_per_kw = 10")
    plan(site)
    steer(site, at(23 + late_seconds / 3600), 0.5, peak_so_far_kw=12)
    # 8 kWh of the hour's 12 are gone after half of it.
    assert steer(site, at(23.5), 0.5, measured_kw={"grid": 16}).setpoints_kw["grid"] <= 8 + 1e-6


def test_reruns_within_a_step_share_its_ramp(tmp_path):
    site = write_site(tmp_path, "import_ramp_kw_per_hour = 2", CARS)
    plan(site)
    kw = 10
    for minute in range(3):
        state = {"measured_kw": {"grid": kw}, "vehicles": [car(at(21), 11)]}
        kw = steer(site, at(20 + minute / 60), 0.0, **state).setpoints_kw["grid"]
        assert kw == pytest.approx(12)


def test_a_peak_from_the_site_file_is_remembered_when_the_key_goes(tmp_path):
    plan(write_site(tmp_path, "peak_so_far_kw = 80"))
    assert history(write_site(tmp_path)).start_of(dt.date(2026, 6, 15)).peak_kw == 80


def test_a_new_month_starts_with_no_peak_but_with_the_battery_as_it_is(tmp_path):
    last_day = dt.date(2026, 6, 30)
    write_series(tmp_path / "prices.csv", PRICES * 2, first=last_day)
    site = write_site(tmp_path)
    plan(site, last_day)
    steer(site, at(23, last_day), 0.7, "adjust", peak_so_far_kw=90)
    start = history(site).start_of(dt.date(2026, 7, 1))
    assert (start.peak_kw, start.stored_kwh["battery"]) == pytest.approx((0, 14))


@pytest.mark.parametrize(
    "damaged", ["plan.json", "plan-*/schedule.parquet", "intraday/*Z.json", "intraday/*/sites.parquet"]
)
def test_control_goes_on_without_what_is_damaged(tmp_path, damaged):
    site = write_site(tmp_path)
    plan(site)
    steer(site, at(17), 1.0)
    (file,) = (tmp_path / "out/yard" / str(DAY)).glob(damaged)
    file.write_text('{"format": 1}')
    summary = steer(site, at(18), 1.0)
    assert summary.setpoints_kw["battery"] == -10
    assert any("cannot be used" in warning for warning in summary.warnings)
    assert summary.degraded == (["no plan"] if damaged.startswith("plan") else [])
