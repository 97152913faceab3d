"""What counts as the month's peak, and that a default reserve never raises it."""

import datetime as dt

import pytest
from operated import DAY, NEXT_DAY, at, column, plan, settle, skip_charts, steer, write_series, write_site

from chargeahead.data.history import History
from chargeahead.data.site_file import load_portfolio
from chargeahead.data.store import Store
from chargeahead.models.core.errors import SolverError

JUNE_30, JULY_1, JULY_2, JULY_3 = (dt.date(2026, 6, 30) + dt.timedelta(number) for number in range(4))
PEAK = "peak_price_per_kw = 10\n"


@pytest.fixture(autouse=True)
def _no_charts(monkeypatch):
    skip_charts(monkeypatch)


def peak_at(site, time):
    history = History(Store.at(site.parent / "out"), "yard", load_portfolio(site).sites[0])
    return history.state_at(time.timestamp(), time.date()).peak_kw


def test_a_peak_that_is_left_in_the_site_file_ends_with_its_month(tmp_path):
    site = write_site(tmp_path, PEAK + "peak_so_far_kw = 80", price=0.2)
    assert plan(site, JUNE_30).bill["peak"] == 0
    assert plan(site, JULY_1).bill["peak"] == pytest.approx(100)
    assert "from before July began" in " ".join(plan(site, JULY_2).warnings)
    assert peak_at(site, at(12, JULY_2)) == pytest.approx(10)
    site = write_site(tmp_path, PEAK + "peak_so_far_kw = 60", price=0.2)
    plan(site, JULY_3)
    assert peak_at(site, at(12, JULY_3)) == 60


def test_the_months_peak_ends_on_the_billing_day_and_not_on_the_first(tmp_path):
    site = write_site(tmp_path, PEAK + "billing_day = 2\npeak_so_far_kw = 80", price=0.2)
    assert plan(site, JUNE_30).bill["peak"] == 0
    assert plan(site, JULY_1).bill["peak"] == 0
    assert plan(site, JULY_2).bill["peak"] == pytest.approx(100)
    assert "from before the billing month from 2026-07-02" in " ".join(plan(site, JULY_3).warnings)


def test_a_listed_charge_is_paid_once_and_its_first_plan_warns_that_no_peak_is_known(tmp_path):
    charge = 'demand_charges = [{ name = "evening", price_per_kw = 10, hours = ["00:00", "23:00"] }]'
    site = write_site(tmp_path, charge, price=0.2)
    first, second = plan(site, JULY_2), plan(site, JULY_3)
    assert "no peak is known for the demand charge 'evening'" in " ".join(first.warnings)
    assert "no peak is known" not in " ".join(second.warnings)
    assert first.objective - second.objective == pytest.approx(100, abs=5)


@pytest.mark.parametrize(("period", "paid_again"), [("month", 100), ("year", 0)])
def test_a_listed_charge_begins_again_with_its_own_period(tmp_path, period, paid_again):
    charge = f'demand_charges = [{{ name = "capacity", price_per_kw = 10, period = "{period}", so_far_kw = 80 }}]'
    site = write_site(tmp_path, charge, price=0.2)
    last, first = plan(site, JUNE_30), plan(site, JULY_1)
    assert first.objective - last.objective == pytest.approx(paid_again, abs=0.1)


def test_a_register_that_resets_late_counts_once_it_has_changed(tmp_path):
    site = write_site(tmp_path, PEAK, price=0.2)
    steer(site, at(23, JUNE_30), 0.5, peak_so_far_kw=80)
    for time in (at(5, JULY_1), at(6, JULY_2)):
        summary = steer(site, time, 0.0, peak_so_far_kw=80)
        assert summary.setpoints_kw["grid"] < 11
        assert any("last month's" in warning for warning in summary.warnings)
    assert peak_at(site, at(6.5, JULY_2)) < 11
    for hour, register_kw in ((7, 30), (8, 80)):
        steer(site, at(hour, JULY_2), 0.5, peak_so_far_kw=register_kw)
        assert peak_at(site, at(hour + 0.5, JULY_2)) == register_kw


@pytest.mark.parametrize(("hour", "believed"), [(0, False), (1, False), (9, True)])
def test_with_nothing_to_compare_a_register_is_doubted_only_as_the_month_begins(tmp_path, hour, believed):
    site = write_site(tmp_path, PEAK, price=0.2)
    steer(site, at(hour, JULY_1), 0.5, peak_so_far_kw=80)
    assert (peak_at(site, at(hour + 0.5, JULY_1)) == 80) == believed


@pytest.mark.parametrize("limit", ["100", '{ file = "limit.csv" }'])
@pytest.mark.parametrize(("reading_kw", "peak_kw"), [(104, 104), (150, 40), (40000, 40)])
def test_import_that_the_connection_cannot_carry_is_no_peak(tmp_path, limit, reading_kw, peak_kw):
    write_series(tmp_path / "limit.csv", [100] * 48, "kw")
    site = write_site(tmp_path, PEAK, price=0.2)
    site.write_text(site.read_text().replace("import_limit_kw = 100", f"import_limit_kw = {limit}"))
    steer(site, at(10), 0.5, peak_so_far_kw=40)
    steer(site, at(11), 0.5, measured_kw={"grid": reading_kw})
    steer(site, at(12), 0.5, measured_kw={"grid": 10})
    assert peak_at(site, at(12.5)) == peak_kw


def test_a_spike_in_a_settled_day_is_no_peak(tmp_path):
    write_series(tmp_path / "meter.csv", [27, 40000, *[20] * 22], "kw")
    site = write_site(tmp_path, PEAK + 'measured_kw = { file = "meter.csv" }')
    plan(site)
    settle(site)
    plan(site, NEXT_DAY)
    assert peak_at(site, at(0.5, NEXT_DAY)) == 27


def broken(*_):
    raise SolverError("numerical trouble")


@pytest.mark.parametrize("controller", ["economic", "track", "adjust", "fallback"])
@pytest.mark.parametrize(("soc_final", "grid_kw"), [("", 12), ("soc_final = 0.5", 20)])
def test_only_a_reserve_that_was_asked_for_buys_a_peak(tmp_path, monkeypatch, controller, soc_final, grid_kw):
    site = write_site(tmp_path, PEAK, soc_final, price=0.2)
    plan(site)
    if controller == "fallback":
        monkeypatch.setattr("chargeahead.models.control.decide.economic", broken)
    summary = steer(site, at(23), 0.0, controller.replace("fallback", "economic"), peak_so_far_kw=12)
    assert (summary.controller, summary.setpoints_kw["grid"]) == (controller, pytest.approx(grid_kw, abs=0.01))


def test_a_default_reserve_is_spent_to_hold_the_peak(tmp_path):
    summary = steer(write_site(tmp_path, PEAK, price=0.2), at(23), 0.5, measured_kw={"hall": 18}, peak_so_far_kw=12)
    assert summary.setpoints_kw["grid"] <= 12


def test_a_plan_refills_an_empty_battery_only_within_the_paid_peak(tmp_path):
    site = write_site(tmp_path, PEAK, price=0.2)
    steer(site, at(23, DAY), 0.0, peak_so_far_kw=10.25)
    summary = plan(site, NEXT_DAY)
    assert summary.bill["peak"] == pytest.approx(0, abs=1e-4)
    assert column(summary.schedule, "battery", "stored_kwh")[-1] == pytest.approx(25 * 0.25)
