"""A day is settled as it was run, whatever has become of the site file since."""

import re

import pytest
from operated import COST, PRICES, at, car, column, hours, plan, settle, skip_charts, steer, write_series, write_site

METER = 'measured_kw = { file = "meter.csv" }\n'
ASSETS = """
[[loads]]
name = "shop"
forecast_kw = 4
deviation = 0
measured_kw = { file = "shop.csv" }

[[pv]]
name = "roof"
forecast_kw = 3
curtail_cost_per_kwh = 0.1

[[generators]]
name = "turbine"
min_kw = 2
max_kw = 2
cost_per_kwh = 0.3
start_cost = 5
stop_cost = 7
must_run = true

[[shiftable_loads]]
name = "pumps"
preferred_kw = 1
max_kw = 5
shift_cost_per_kwh = 1

[[fleets]]
name = "cars"
charger_kw = 11
sell_price_per_kwh = 0.4
"""
NAMES = ("hall", "battery", "shop", "roof", "turbine", "pumps", "cars")
# Beside the hall and the battery: the shop's 6 kW as metered and the pumps' 1, less 3 from the roof and 2 from the
# turbine. A van takes 11 kWh at 20:00.
BILL = {"import": 46 + 2 * sum(PRICES) + 11 * 0.2, "wear": 0.02, "fuel": 48 * 0.3, "starts and stops": 5}
BILL |= {"charging sold": -11 * 0.4, "export": 0, "curtailment": 0, "load shifting": 0}


@pytest.fixture
def site(tmp_path, monkeypatch):
    """With an asset of every kind and no grid meter, so that the bill rests on them all. Its day is planned."""
    skip_charts(monkeypatch)
    write_series(tmp_path / "shop.csv", hours(6), "kw")
    path = write_site(tmp_path, "export_limit_kw = 20", ASSETS)
    plan(path)
    return path


def rewrite(site, old, new):
    assert old in site.read_text()
    site.write_text(site.read_text().replace(old, new))


def rename(site, names=NAMES):
    for name in names:
        rewrite(site, f'name = "{name}"', f'name = "new {name}"')


def remove(site, name):
    site.write_text(re.sub(rf'\[\[\w+\]\]\nname = "{name}"\n(.+\n)*', "", site.read_text()))


def charge_van(site, fleet="cars"):
    steer(site, at(20), vehicles=[car(at(21), 11) | {"fleet": fleet}])


@pytest.mark.parametrize("run_under", ["old names", "new names"])
def test_renamed_assets_keep_their_meters_and_setpoints(site, run_under):
    if run_under == "old names":
        charge_van(site)
    rename(site)
    if run_under == "new names":
        charge_van(site, "new cars")
    summary = settle(site)
    assert summary.bill == pytest.approx(BILL)
    assert column(summary.outcome, "shop") == hours(6)


def test_removed_assets_are_billed_as_they_were_told(site):
    charge_van(site)
    for name in ("battery", "roof", "turbine", "pumps", "cars"):
        remove(site, name)
    assert settle(site).bill == pytest.approx(BILL)


def test_another_step_and_assets_that_came_after_the_day_change_nothing(site):
    charge_van(site)
    added = re.sub(r'name = "(\w+)"', r'name = "second \1"', ASSETS)
    rewrite(site, "[plan]", f"{added}\n[plan]")
    rewrite(site, "step_minutes = 60", "step_minutes = 15")
    assert settle(site).bill == pytest.approx(BILL)


def test_a_name_that_now_is_another_kinds_does_not_lend_its_meter(site):
    charge_van(site)
    rewrite(site, '[[loads]]\nname = "shop"', '[[wind]]\nname = "shop"')
    # The shop is taken to have drawn its forecast, which is 2 kW less.
    assert settle(site).bill == pytest.approx(BILL | {"import": BILL["import"] - 2 * sum(PRICES)})


def test_assets_that_come_and_go_within_the_day_count_while_they_are_there(site, monkeypatch):
    for name in ("battery", "roof", "pumps", "cars"):
        remove(site, name)
    # From 20:00, in steps of a quarter hour, "roof" is a second generator of 1 kW.
    unit = '[[generators]]\nname = "roof"\nmin_kw = 1\nmax_kw = 1\ncost_per_kwh = 0.5\nmust_run = true\n'
    rewrite(site, "[plan]", f"{unit}\n[plan]")
    rewrite(site, "step_minutes = 60", "step_minutes = 15")
    steer(site, at(20))
    monkeypatch.undo()
    summary = settle(site)
    expected = {"import": 46 + 2 * sum(PRICES) + 4 * (3 - 1 - 1) * 0.2, "fuel": 48 * 0.3 + 4 * 0.5, "charging sold": 0}
    assert summary.bill == pytest.approx(BILL | expected)
    assert column(summary.outcome, "roof") == [-3] * 20 + [0] * 4
    assert column(summary.outcome, "roof (generators)") == [0] * 20 + [-1] * 4


def test_a_battery_that_is_replaced_within_the_day_and_the_days_peak_apart(tmp_path, monkeypatch):
    skip_charts(monkeypatch)
    write_series(tmp_path / "meter.csv", hours(10, h3=20, h18=0), "kw")
    site = write_site(tmp_path, METER + "peak_price_per_kw = 0.01\npeak_so_far_kw = 15")
    plan(site)
    rename(site, ["battery"])
    rewrite(site, "wear_per_kwh = 0.001", "wear_per_kwh = 0.002\nsoc_final = 0.5")
    steer(site, at(12), batteries={"new battery": {"soc": 1.0}})
    monkeypatch.undo()
    summary = settle(site)
    # The old one took 10 kWh, and the new one gave them back at twice the wear.
    assert (summary.energy_cost, summary.planned_energy_cost) == pytest.approx((COST + 0.01, COST))
    assert (summary.peak_charge, summary.planned_peak_charge) == pytest.approx((0.05, 0.05))
    assert "Added to monthly peak charge" in summary.report.read_text()
