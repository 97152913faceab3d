"""`init`, `check` and `read`, which need no server."""

import pytest
from typer.testing import CliRunner

from chargeahead.cli.main import app


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: CliRunner().invoke(app, arguments)


def test_an_example_is_copied_and_checks_out(run):
    assert run("init", "yard", "--day", "2026-06-10").exit_code == 0
    checked = run("check", "yard/site.toml", "--day", "2026-06-11")
    assert checked.exit_code == 0
    assert "building.measured_kw: meter.csv" in checked.stdout
    assert "2026-06-11 can be planned" in checked.stdout


def test_init_overwrites_nothing(run, tmp_path):
    (tmp_path / "site.toml").write_text("mine")
    assert run("init", ".").exit_code == 2
    assert (tmp_path / "site.toml").read_text() == "mine"


def test_check_names_every_file_that_cannot_be_read(run, tmp_path):
    run("init", "yard")
    (tmp_path / "yard" / "prices.csv").unlink()
    (tmp_path / "yard" / "meter.csv").write_text("")
    checked = run("check", "yard/site.toml")
    assert checked.exit_code == 2
    assert "prices.csv" in checked.stderr
    assert "meter.csv" in checked.stderr


def test_read_prints_utc_starts_and_kilowatts_and_nothing_else(run, tmp_path):
    (tmp_path / "meter.csv").write_text("Zeit;Last\n13.06.2026 00:00;1,5\n13.06.2026 01:00;0,25\n")
    assert run("read", "meter.csv", "--as", "power").exit_code == 2
    shown = run("read", "meter.csv", "--as", "power", "--timezone", "Europe/Berlin", "--set", "unit=MW")
    assert shown.stdout == "time,value\n2026-06-12T22:00:00+00:00,1500\n2026-06-12T23:00:00+00:00,250\n"


def test_read_refuses_an_unknown_key(run):
    refused = run("read", "meter.csv", "--as", "power", "--set", "units=MW")
    assert (refused.exit_code, "Did you mean unit?" in refused.stderr) == (2, True)


def test_check_says_how_the_tariff_was_understood(run, tmp_path):
    (tmp_path / "site.toml").write_text("""
name = "yard"
timezone = "Asia/Jerusalem"
holidays = "IL"
currency = "ILS"
[grid]
import_limit_kw = 300
import_price = 0.2
billing_day = 31
fixed_per_month = 1250.75
peak_price_per_kw = 4
peak_so_far_kw = 70
[[grid.demand_charges]]
name = "night"
price_per_kw = [5, 5, 5, 5, 5, 9, 9, 9, 5, 5, 5, 5]
months = [1, 6, 7, 8]
days = "weekdays"
hours = ["22:00", "06:00"]
also = [{ days = "weekends" }]
window_minutes = 30
top_days = 3
above_kw = 50
tiers = [{ above_kw = 200, price_per_kw = 12 }]
ratchet = { share = 0.8, months = 11, earlier_kw = 100 }
""")
    days_of_rest = "Fridays, Saturdays and the public holidays of IL"
    assert [line.strip() for line in run("check", "site.toml").stdout.splitlines()][-15:-2] == [
        "A bill begins on day 31 of each month, or on the last day of a shorter one, "
        "and has a fixed fee of 1,250.75 ILS.",
        "Demand charge 'peak':",
        "Its peak is the month's highest 15-minute mean.",
        "It is measured at all times.",
        "Each kW costs, for the month, 4 ILS.",
        "The running month's peak so far is given as 70 kW.",
        "Demand charge 'night':",
        "Its peak is the mean of the month's 3 highest days, each by its top 30-minute mean.",
        f"It is measured from 22:00 to 06:00 (past midnight), except on {days_of_rest}, in January and June to August; "
        f"and all day, on {days_of_rest}, all year.",
        "Each kW above 50 kW costs, for the month, 5 ILS in January to May and September to December; "
        "9 ILS in June to August.",
        "Each kW above 200 kW costs instead 12 ILS.",
        "A month bills at least 80% of the highest peak of the 11 months before it.",
        "The month before the records begin counts with 100 kW.",
    ]
