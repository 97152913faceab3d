"""Backtests under any demand charges, against an independent clerk's bill and costs worked out by hand."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from histories import FIRST, LAST, LATE_MINUTE, ZONE, backtested, log, read, series, write_site
from invoices import demand_bill, random_charges
from sites import hourly, problem_of

from chargeahead.models.assets.states import backtest_start
from chargeahead.models.core.inputs import Inputs
from chargeahead.models.simulation.backtest.compare import measures, months_played
from chargeahead.models.simulation.backtest.demand import beyond_the_backtest
from chargeahead.models.simulation.backtest.months import Month, months_of, true_month
from chargeahead.models.simulation.backtest.parts import costs, perfect_months, played_month

LIMIT = "import_limit_kw = 100\n"
SINCE = dt.date(2026, 11, 20)
PLAYED = [[SINCE, dt.date(2026, 11, 22)], [dt.date(2026, 12, 19)], [dt.date(2027, 1, 18), dt.date(2027, 1, 20)]]
"""Days of three billing months that begin on the 11th, with a new year among them."""


def random_months(seed, batteries):
    """A building under random charges, some of whose tiers fall."""
    rng = np.random.default_rng(seed)
    step_minutes = int(rng.choice([30, 60]))
    charges = random_charges(rng, step_minutes)
    for tier in (tier for charge in charges for tier in charge.get("tiers", ()) if rng.random() < 0.5):
        tier["price_per_kw"] = 0.5
    grid = {"import_limit_kw": 200, "export_limit_kw": 20, "import_price": hourly(rng.uniform(0.1, 0.4, 24).round(3))}
    grid |= {"demand_charges": charges, "billing_day": 11}

    def stretch(day):
        loads = [{"name": "building", "forecast_kw": 30}]
        truth = problem_of(None, step_minutes, day, grid=grid, loads=loads, batteries=batteries)
        power_kw = {"building": rng.uniform(5, rng.uniform(30, 80), len(truth.timeline))}
        return replace(
            truth, forecast=replace(truth.forecast, power_kw=power_kw), start=backtest_start(truth.site, SINCE)
        )

    return [Month([stretch(day) for day in days], [], SINCE) for days in PLAYED], charges


def uncontrolled(months):
    tables = []
    for month in months:
        tables.append(played_month(month, Inputs(), None, earlier=tables))
    return pd.concat(tables, ignore_index=True)


def clerks_bill(months, charge):
    """Less what the peak so far had cost before."""
    stretches = [stretch for month in months for stretch in month.stretches]
    readings = [
        reading
        for stretch in stretches
        for reading in zip(stretch.timeline.times.to_pydatetime(), stretch.forecast.power_kw["building"], strict=True)
    ]
    step_minutes = stretches[0].site.step_minutes
    own_peak_only = {key: value for key, value in charge.items() if key != "ratchet"}
    paid = demand_bill(own_peak_only, [(readings[0][0], 0)], step_minutes, 11)
    return demand_bill(charge, readings, step_minutes, 11) - paid


@pytest.mark.parametrize("seed", range(12))
def test_with_nothing_to_steer_the_score_and_the_bound_are_the_clerks_bill(seed):
    months, charges = random_months(seed, [])
    expected = sum(clerks_bill(months, charge) for charge in charges)
    assert uncontrolled(months)["bill:peak"].sum() == pytest.approx(expected)
    best = perfect_months(months, 10)
    assert best["bill:peak"].sum() == pytest.approx(expected)
    assert best["bill:not proved"].sum() == pytest.approx(0, abs=2e-4 * expected + 1e-3)


@pytest.mark.parametrize("seed", range(12, 22))
def test_with_a_battery_perfect_reaches_its_bound_and_beats_leaving_it_idle(seed):
    months, _ = random_months(seed, [{"name": "battery", "capacity_kwh": 60, "charge_kw": 30, "discharge_kw": 30}])
    best = perfect_months(months, 10)
    total = costs(best, best["price_per_kwh"]).sum().sum()
    assert best["bill:not proved"].sum() == pytest.approx(0, abs=2e-4 * total)
    idle = uncontrolled(months)
    assert total < costs(idle, best["price_per_kwh"]).sum().sum()


def test_a_month_with_no_played_day_ages_the_ratchet_and_is_not_billed():
    def month(day, kw):
        charge = {"name": "flat", "price_per_kw": 10, "ratchet": {"share": 1, "months": 2}}
        grid = {"import_limit_kw": 200, "import_price": 0.1, "demand_charges": [charge]}
        return Month([problem_of(None, 60, day, grid=grid, loads=[{"name": "hall", "forecast_kw": kw}])], [], SINCE)

    months = [month(SINCE, 50), month(dt.date(2027, 1, 5), 20), month(dt.date(2027, 2, 5), 10)]
    for days in (uncontrolled(months), perfect_months(months, 10)):
        assert list(days["bill:peak"]) == pytest.approx([500, 500, 200])
    assert days["bill:not proved"].sum() == pytest.approx(0, abs=1e-3)


def test_billing_months_begin_on_the_billing_day():
    days = [(3, 10), (3, 14), (3, 15), (4, 14), (4, 15), (4, 20)]
    first, *_, last = dates = [dt.date(2026, *day) for day in days]
    assert months_of(first, last, 15) == list(zip(dates[::2], dates[1::2], strict=True))


def test_a_bill_that_runs_over_the_calendar_months_end_has_one_peak(tmp_path):
    days = backtested(write_site(tmp_path, grid=LIMIT + "peak_price_per_kw = 10\nbilling_day = 15"))
    found = measures(days)
    assert months_played(days) == 1
    assert (found["uncontrolled"].peak_charge, found["perfect"].peak_charge) == pytest.approx((200, 125))
    assert found["default"].peak_charge == pytest.approx(125, abs=0.1)


@pytest.mark.parametrize(
    ("keys", "amount"), [("ratchet = { share = 1, months = 1 }", 2 * 10 * 60), ('period = "year"', 10 * 60)]
)
def test_a_later_month_knows_the_peak_that_its_policy_has_paid_for(tmp_path, keys, amount):
    """After 60 kW on the last of May, June's car can take all of its 20 kWh in the two cheap hours."""
    table = series()
    table.loc[pd.Timestamp("2026-05-31 03:00", tz=ZONE), "kw"] = 60
    charges = f'demand_charges = [{{ name = "flat", price_per_kw = 10, {keys} }}]'
    days = backtested(path := write_site(tmp_path, table, grid=LIMIT + charges))
    for policy in ("perfect", "default"):
        charge = measures(days)[policy].demand_charges["flat"]
        assert (charge.amount, charge.kw) == pytest.approx((amount, 60))
        june = days[(days["policy"] == policy) & (days["day"].dt.date == LAST)]
        assert june["bill:import"].sum() == pytest.approx(
            10 * (22 * 0.3 + 2 * 0.1) + 20 * 0.1 + LATE_MINUTE * (policy == "default")
        )
    assert "'flat'" in next(beyond_the_backtest(read(path)[0], FIRST, LAST))


def test_a_policy_that_is_not_told_of_a_charge_is_billed_for_it(tmp_path):
    charges = 'demand_charges = [{ name = "noon", price_per_kw = 10, hours = ["12:00", "14:00"] }]'
    site, inputs = read(write_site(tmp_path, sessions=log(), grid=LIMIT + charges))
    told = site.model_copy(update={"grid": site.grid.model_copy(update={"demand_charges": ()})})
    month = true_month(site, inputs, LAST, LAST)
    amounts = [played_month(month, inputs, site.plan, told=believed)["bill:peak"].sum() for believed in (site, told)]
    assert amounts == pytest.approx([10 * 10, 10 * 20], abs=0.1)
