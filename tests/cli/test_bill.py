"""`bill`, against invoices worked out by hand and by an independent clerk."""

import datetime as dt
import os

import invoices
import numpy as np
import pandas as pd
import pytest
import toml
from commands import run, run_json

from chargeahead.data.billing import bill_portfolio
from chargeahead.data.site_file import load_portfolio
from chargeahead.models import BadInput

ZONE = "Europe/Berlin"
EVENING = {"name": "evening", "price_per_kw": 20, "days": "weekdays", "hours": ["16:00", "21:00"]}
RATCHET = {"name": "flat", "price_per_kw": 10, "ratchet": {"share": 0.8, "months": 2}}


def readings(first, until, spikes=(), minutes=15):
    """10 kW, but for the spikes."""
    kw = pd.Series(10.0, pd.date_range(first, until, freq=f"{minutes}min", tz=ZONE, inclusive="left"))
    for time, spike_kw in dict(spikes).items():
        kw[pd.Timestamp(time, tz=ZONE)] = spike_kw
    return kw


def write(folder, kw, name="yard", **grid):
    kw.rename("grid_kw").to_csv(folder / f"{name}.csv", index_label="time")
    grid = {"import_limit_kw": 500, "import_price": 0.2, "measured_kw": {"file": f"{name}.csv"}} | grid
    # A bill needs none of the assets' files.
    loads = [{"name": "hall", "measured_kw": {"file": "absent.csv"}}]
    (folder / f"{name}.toml").write_text(toml.dumps({"name": name, "timezone": ZONE, "grid": grid, "loads": loads}))
    return folder / f"{name}.toml"


def bill(file, first, last):
    return bill_portfolio(load_portfolio(file), dt.date.fromisoformat(first), dt.date.fromisoformat(last))


def test_the_command_prints_an_invoice_and_starts_no_prefect(tmp_path):
    # 6 June is a Saturday.
    kw = readings("2026-06-01", "2026-07-01", {"2026-06-06 17:00": 90, "2026-06-10 18:15": 50, "2026-06-11 12:00": -30})
    write(tmp_path, kw, demand_charges=[EVENING], peak_price_per_kw=5, fixed_per_month=40, export_price=0.1)
    arguments = "bill", "yard.toml", "--from", "2026-06-01", "--to", "2026-06-30"
    printed = run_json(*arguments, cwd=tmp_path)
    (june,) = printed["periods"]
    assert (june["from"], june["to"], june["incomplete"], printed["warnings"]) == ("2026-06-01", "2026-06-30", [], [])
    assert june["energy"] == pytest.approx(0.2 * (7200 + (80 + 40 - 10) / 4) - 0.1 * 7.5)
    assert june["demand"] == {
        "peak": {"kw": 90, "amount": 450, "peak_kw": 90, "set_at": "2026-06-06T17:00:00+02:00"},
        "evening": {"kw": 50, "amount": 1000, "peak_kw": 50, "set_at": "2026-06-10T18:15:00+02:00"},
    }
    assert (june["fixed"], june["total"]) == (40, pytest.approx(2934.75))

    shown = run(*arguments, cwd=tmp_path, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    rows = [" ".join(line.split()) for line in shown.stdout.splitlines()]
    assert {"demand: evening 50.0 kW 1,000.00 set 2026-06-10 18:15", "total 2,934.75"} <= set(rows)
    imported = {line.split()[-1] for line in shown.stderr.splitlines()}
    assert "pandas" in imported
    assert "prefect" not in imported


@pytest.mark.parametrize("seed", range(8))
def test_random_demand_charges_are_billed_as_the_clerk_does(seed, tmp_path):
    rng = np.random.default_rng(seed)
    billing_day = int(rng.choice([1, 10, 25]))
    first, until = dt.date(2025, 12, billing_day), dt.date(2026, 4, billing_day)
    kw = readings(first, until)
    kw[:] = (rng.uniform(-10, 40, len(kw)) * rng.uniform(0.3, 2, 13)[kw.index.month]).round(2)
    charges = [charge | {"so_far_kw": 0} for charge in invoices.random_charges(rng, 15)]
    file = write(tmp_path, kw, demand_charges=charges, billing_day=billing_day)
    periods = bill(file, str(first), str(until - dt.timedelta(1))).periods
    assert [period.first_day.day for period in periods] == [billing_day] * 4
    steps = list(zip(kw.index.to_pydatetime(), kw, strict=True))
    for charge in charges:
        billed = sum(period.demand[charge["name"]].amount for period in periods)
        assert billed == pytest.approx(invoices.demand_bill(charge, steps, 15, billing_day))
    assert sum(period.energy for period in periods) == pytest.approx(0.2 * kw.clip(lower=0).sum() / 4)


def test_a_ratchet_and_a_yearly_charge_know_the_readings_before_the_first_day(tmp_path):
    kw = readings("2026-01-01", "2026-05-01", {"2026-01-20 09:00": 100, "2026-04-02 09:00": 130})
    yearly = {"name": "yearly", "price_per_kw": 60, "period": "year"}
    statement = bill(write(tmp_path, kw, demand_charges=[RATCHET, yearly]), "2026-03-01", "2026-04-30")
    march, april = (period.demand for period in statement.periods)
    assert (march["flat"].kw, march["flat"].peak_kw, march["flat"].amount) == (80, 10, 800)
    assert (march["yearly"].kw, march["yearly"].amount, march["yearly"].set_at.month) == (100, 0, 1)
    assert (april["yearly"].kw, april["yearly"].amount, april["yearly"].set_at.month) == (130, 1800, 4)
    assert statement.warnings == []


def test_the_earlier_peak_of_a_ratchet_lies_before_the_first_reading_and_runs_out(tmp_path):
    charge = RATCHET | {"ratchet": {"share": 0.8, "months": 2, "earlier_kw": 50}}
    file = write(tmp_path, readings("2026-01-01", "2026-04-01"), demand_charges=[charge])
    statement = bill(file, "2026-02-01", "2026-03-31")
    assert [period.demand["flat"].kw for period in statement.periods] == [40, 10]
    (warning,) = statement.warnings
    assert "since 2025-12-01" in warning
    assert "744 h" in warning


def test_a_part_period_is_named_and_has_the_peak_of_its_own_days(tmp_path):
    kw = readings("2026-04-01", "2026-08-01", {"2026-06-03 09:00": 100})
    statement = bill(write(tmp_path, kw, demand_charges=[RATCHET], fixed_per_month=40), "2026-06-21", "2026-07-31")
    june, july = statement.periods
    assert (june.incomplete, july.incomplete) == (["part period"], [])
    assert (june.total, july.demand["flat"].kw) == (pytest.approx(0.2 * 2400 + 100 + 40), 80)
    (warning,) = statement.warnings
    assert "2026-06-21 to 2026-06-30 is only a part of the billing period from 2026-06-01" in warning


def test_gaps_in_the_meter_and_the_prices_are_named(tmp_path):
    kw = readings("2026-06-01", "2026-07-01")
    prices = pd.Series(0.3, readings("2026-06-01", "2026-06-30", minutes=60).index, name="eur_per_kwh")
    prices.to_csv(tmp_path / "prices.csv", index_label="time")
    file = write(tmp_path, kw[kw.index.day != 12], import_price={"file": "prices.csv"})
    statement = bill(file, "2026-06-01", "2026-06-30")
    (june,) = statement.periods
    assert (june.incomplete, june.energy) == (["meter gaps", "estimated prices"], pytest.approx(29 * 240 * 0.3))
    assert "no reading for 24 h: 2026-06-12 00:00 to 2026-06-13 00:00" in statement.warnings[-2]
    assert "no grid.import_price for 2026-06-30 00:00" in statement.warnings[-1]


def test_readings_that_are_longer_than_a_window_are_named(tmp_path):
    file = write(tmp_path, readings("2026-06-01", "2026-07-01", minutes=60), demand_charges=[EVENING])
    (warning,) = bill(file, "2026-06-01", "2026-06-30").warnings
    assert "means over 60 minutes, and the demand charge 'evening' is measured over 15" in warning


def test_each_site_of_a_portfolio_has_its_own_bill(tmp_path):
    kw = readings("2026-06-01", "2026-07-01")
    write(tmp_path, kw, "north")
    write(tmp_path, 2 * kw, "south")
    (tmp_path / "both.toml").write_text('name = "both"\nsites = ["north.toml", "south.toml"]')
    statement = bill(tmp_path / "both.toml", "2026-06-01", "2026-06-30")
    assert {period.site: period.total for period in statement.periods} == pytest.approx({"north": 1440, "south": 2880})
    assert statement.total == pytest.approx(4320)


@pytest.mark.parametrize(
    ("grid", "first", "last", "fault"),
    [
        ({"measured_kw": None}, "2026-06-01", "2026-06-02", "grid.measured_kw is missing"),
        ({}, "2026-08-01", "2026-08-31", "no reading from 2026-08-01 to 2026-08-31"),
        ({}, "2026-06-02", "2026-06-01", "is before --from"),
        ({}, "2026-06-01", "9999-12-31", "--to 9999-12-31"),
    ],
)
def test_what_cannot_be_billed_is_refused(grid, first, last, fault, tmp_path):
    with pytest.raises(BadInput, match=fault):
        bill(write(tmp_path, readings("2026-06-01", "2026-06-03"), **grid), first, last)
