import pandas as pd
import pytest
from operated import (
    CARS,
    COST,
    DAY,
    POSITION,
    PRICES,
    at,
    car,
    column,
    hours,
    plan,
    set_clock,
    settle,
    skip_charts,
    steer,
    write_series,
    write_site,
)

from chargeahead.models.core.errors import BadInput

METER = 'measured_kw = { file = "meter.csv" }\n'
REAL = POSITION + 'price = { file = "imbalance.csv" }'
# Against the plan: 6 kW more at 08:00, and 4 kW less at 12:00.
METERED = hours(10, h3=20, h18=0, h8=16, h12=6)


@pytest.fixture
def planned(tmp_path, monkeypatch):
    """Neither the meter nor the imbalance price exists when the day is planned."""

    def make(grid, meter=METERED, **more):
        skip_charts(monkeypatch)
        site = write_site(tmp_path, grid, **more)
        plan(site)
        if meter:
            write_series(tmp_path / "meter.csv", meter, "kw")
        return site

    return make


def test_the_bill_under_premiums(planned, monkeypatch):
    site = planned(METER + "peak_price_per_kw = 0.01\npeak_so_far_kw = 15\n" + POSITION)
    monkeypatch.undo()
    summary = settle(site)
    common = {"export": 0, "wear": 0.02, "peak": 0.05}
    assert summary.planned_bill == pytest.approx({"import": 46, "imbalance": 0, **common})
    assert summary.bill == pytest.approx({"import": 46 + 2 * 0.2, "imbalance": (6 + 4) * 0.5 * 0.2, **common})
    assert (summary.warnings, summary.degraded) == ([], [])
    assert column(summary.outcome, "grid") == METERED
    assert column(summary.outcome, "grid", "position_kw") == pytest.approx(hours(10, h3=20, h18=0))
    assert pd.read_parquet(summary.outcome.with_name("bill.parquet"))["amount"].sum() == pytest.approx(47.47)
    page = summary.report.read_text()
    assert "47.47" in page
    assert "data:image/png" in page


def test_real_imbalance_prices_replace_the_premiums_where_they_are_known(planned, tmp_path):
    site = planned(METER + REAL)
    write_series(tmp_path / "imbalance.csv", hours(0.2, h8=1.0)[:10])
    early = settle(site)
    assert early.bill["imbalance"] == pytest.approx(6 * (1.0 - 0.2) + 4 * 0.5 * 0.2)
    assert early.degraded == ["estimated prices"]
    assert "no imbalance.price for 2026-06-10 10:00 to 2026-06-11 00:00" in early.warnings[0]

    write_series(tmp_path / "imbalance.csv", hours(0.2, h8=1.0, h12=-0.3))
    final = settle(site)
    # The position at its price, 6 kWh bought at 1.0, and 4 kWh sold at −0.3.
    assert (final.cost, final.degraded) == (pytest.approx(COST + 6 * 1.0 + 4 * 0.3), [])


def test_export_and_corrected_prices_are_billed(planned, tmp_path):
    site = planned(METER + "export_limit_kw = 5\nexport_price = 0.05", hours(10, h12=-4))
    write_series(tmp_path / "prices.csv", hours(0.3))
    bill = settle(site).bill
    assert (bill["import"], bill["export"]) == pytest.approx((230 * 0.3, -4 * 0.05))


def test_a_gap_in_the_meter_is_filled_from_the_setpoints_and_named(planned):
    site = planned(METER, hours(10, h3=20, h8=None, h18=0), more=CARS + "sell_price_per_kwh = 0.4")
    steer(site, at(8), 1.0, "adjust", vehicles=[car(at(9), 11)])
    summary = settle(site)
    assert column(summary.outcome, "grid")[8] == pytest.approx(21)
    assert summary.bill["charging sold"] == pytest.approx(-11 * 0.4)
    assert summary.degraded == ["unmetered"]
    assert "no grid.measured_kw for 2026-06-10 08:00 to 09:00" in summary.warnings[0]


def test_without_a_grid_meter_the_other_meters_and_the_setpoints_give_an_estimate(planned, tmp_path):
    write_series(tmp_path / "hall.csv", hours(12), "kw")
    site = planned("", None, load='10\ndeviation = 0\nmeasured_kw = { file = "hall.csv" }')
    with pytest.raises(BadInput, match="no meter reading and no intraday run"):
        settle(site)
    # Found half full at 18:30, the battery gives its 10 kW for the rest of the hour and takes 5 kWh back later.
    steer(site, at(18.5), 0.5)
    summary = settle(site)
    assert summary.bill["import"] == pytest.approx(46 + 2 * sum(PRICES) + 5 * 0.2)
    assert summary.degraded == ["unmetered"]


def test_an_island_is_billed_for_its_fuel(planned, tmp_path):
    turbine = '[[generators]]\nname = "turbine"\nmax_kw = 30\ncost_per_kwh = 0.3\nstart_cost = 5\nmust_run = true'
    site = planned("", None, more=turbine)
    site.write_text(site.read_text().replace("import_limit_kw = 100", "import_limit_kw = 0"))
    plan(site)
    steer(site, at(23), 0.5, measured_kw={"hall": 25})
    summary = settle(site)
    assert (summary.bill["fuel"], summary.bill["starts and stops"]) == pytest.approx((255 * 0.3, 5))
    assert summary.degraded == []


def test_only_a_day_that_is_over_and_was_planned_is_settled(planned, monkeypatch):
    site = planned(METER)
    with pytest.raises(BadInput, match="has no plan to settle against"):
        settle(site, DAY.replace(day=9))
    set_clock(monkeypatch, at(23.9))
    with pytest.raises(BadInput, match="not over yet"):
        settle(site)
    set_clock(monkeypatch, at(30))
    assert settle(site, None).day == DAY


def test_rows_left_out_of_the_charging_log_are_no_warning_on_the_bill(tmp_path, monkeypatch):
    skip_charts(monkeypatch)
    site = write_site(tmp_path, METER, CARS + 'history = { file = "log.csv" }')
    stays = [f"{at(hour).isoformat()},{at(hour + 3).isoformat()},5" for hour in range(-160, -24, 24)]
    (tmp_path / "log.csv").write_text("\n".join(["arrival,departure,energy_kwh", *stays, f"{at(-30).isoformat()},,5"]))
    write_series(tmp_path / "meter.csv", METERED, "kw")
    assert any("1 of 7 rows left out" in warning for warning in plan(site).warnings)
    assert settle(site).warnings == []
