"""URDB rates: real ones against NREL's System Advisor Model, and invented ones against bills worked by hand."""

import datetime as dt
import json

import numpy as np
import pandas as pd
import pytest
import toml

from chargeahead.data.billing import bill_portfolio
from chargeahead.data.checking import check_portfolio
from chargeahead.data.site_file import load_portfolio
from chargeahead.models import BadInput
from chargeahead.models.assets.states import initial_start
from chargeahead.models.core.inputs import Inputs
from chargeahead.models.forecast import forecast_site
from chargeahead.models.planning.plan import make_plan
from chargeahead.models.planning.posing import pose

ALWAYS = [[0] * 24] * 12
AFTERNOONS = [[0] * 12 + [1] * 6 + [0] * 6] * 12
ENERGY = {"energyratestructure": [[{"rate": 0.1}]], "energyweekdayschedule": ALWAYS, "energyweekendschedule": ALWAYS}
# 10 kW, and 20 kW from 12:00 to 18:00: 300 kWh a day. June 2026 has 22 weekdays, of which the 19th is a US holiday.
METER = {"time_of_use": {"12:00": 20, "18:00": 10}}
REAL = [
    "smud_ci_tod3_2025",
    "pge_e19_2019",
    "sce_gs2_tou_b_2015",
    "fpl_gsldt1_2025",
    "entergy_ar_pst_2018",
    "peco_gs_ht_2014",
    "south_central_lp1_2012",
]


def load(folder, rate, top=(), **grid):
    (folder / "rate.json").write_text(json.dumps(rate))
    grid = {"import_limit_kw": 1000, "tariff": {"urdb": "rate.json"}, "measured_kw": METER} | grid
    site = {"name": "yard", "timezone": "Etc/GMT+8", "currency": "USD", **dict(top), "grid": grid}
    (folder / "site.toml").write_text(toml.dumps(site))
    return load_portfolio(folder / "site.toml")


def june(portfolio):
    return bill_portfolio(portfolio, dt.date(2026, 6, 1), dt.date(2026, 6, 30))


def tiered(unit, limit):
    return ENERGY | {"energyratestructure": [[{"rate": 0.1, "max": limit, "unit": unit}, {"rate": 0.06}]]}


@pytest.mark.parametrize("name", REAL)
def test_each_month_of_a_real_rate_is_met_to_the_cent(shared, tmp_path, name):
    folder = shared / "formats/tariffs"
    rate = json.loads((folder / f"{name}.json").read_text())
    portfolio = load(tmp_path, rate, measured_kw={"file": str(folder / "load_2018.csv.gz")})
    months = bill_portfolio(portfolio, dt.date(2018, 1, 1), dt.date(2018, 12, 31)).periods
    flat = [month.demand["flat"].amount if "flat" in month.demand else 0 for month in months]
    billed = {key: [getattr(month, key) for month in months] for key in ("energy", "fixed", "minimum_top_up", "total")}
    billed["flat_demand"] = flat
    billed["tou_demand"] = [
        sum(line.amount for charge, line in month.demand.items() if charge != "flat") for month in months
    ]
    for item, expected in json.loads((folder / "expected_2018.json").read_text())[name].items():
        assert billed[item] == pytest.approx(expected, abs=0.00501), item


def test_a_real_broken_rate_is_refused(shared, tmp_path):
    with pytest.raises(BadInput, match="energyweekdayschedule, month 1, 00:00, names period 1"):
        load(tmp_path, json.loads((shared / "formats/tariffs/broken_seward_d28.json").read_text()))


@pytest.mark.parametrize(("top", "working_days"), [({}, 22), ({"holidays": "US"}, 21)])
def test_time_of_use_prices_demand_and_fees(tmp_path, top, working_days):
    rate = ENERGY | {
        "energyratestructure": [[{"rate": 0.1}], [{"rate": 0.25, "adj": 0.05}]],
        "energyweekdayschedule": AFTERNOONS,
        "demandRateStructure": [[{"rate": 0}], [{"rate": 4, "max": 15}, {"rate": 2}]],
        "demandweekdayschedule": AFTERNOONS,
        "demandweekendschedule": ALWAYS,
        "flatdemandstructure": [[{"rate": 1}], [{"rate": 3}]],
        "flatdemandmonths": [0] * 5 + [1] * 7,
        "fixedchargefirstmeter": 12,
        "fixedchargeunits": "$/day",
    }
    (bill,) = june(load(tmp_path, {"items": [rate]}, top, fixed_per_month=5)).periods
    assert bill.energy == pytest.approx(9000 * 0.1 + working_days * 120 * 0.2)
    assert {name: line.amount for name, line in bill.demand.items()} == {"flat": 60, "period 1": 15 * 4 + 5 * 2}
    assert bill.fixed == pytest.approx(370)


@pytest.mark.parametrize(("unit", "limit"), [("kWh", 6000), ("kWh daily", 200), ("kWh/kW", 300)])
def test_energy_tiers_are_billed_whatever_is_expected(tmp_path, unit, limit):
    statement = june(load(tmp_path, tiered(unit, limit), expected_monthly_kwh=9000))
    assert statement.total == pytest.approx(6000 * 0.1 + 3000 * 0.06)


def test_the_energy_above_a_limit_is_shared_among_the_periods(tmp_path):
    periods = [[{"rate": 0.1, "max": 6000}, {"rate": 0.2}], [{"rate": 0.3, "max": 6000}, {"rate": 0.7}]]
    rate = {"energyratestructure": periods, "energyweekdayschedule": AFTERNOONS, "energyweekendschedule": AFTERNOONS}
    # Afternoons take 40% of the 9000 kWh.
    by_hand = 6000 * (0.6 * 0.1 + 0.4 * 0.3) + 3000 * (0.6 * 0.2 + 0.4 * 0.7)
    assert june(load(tmp_path, rate)).total == pytest.approx(by_hand)


def test_the_minimum_charge_lifts_the_bill(tmp_path):
    (bill,) = june(load(tmp_path, ENERGY | {"mincharge": 1000, "fixedmonthlycharge": 30})).periods
    assert (bill.minimum_top_up, bill.total) == pytest.approx((70, 1000))


def test_the_site_file_gives_the_ratchet_its_earlier_peak(tmp_path):
    rate = ENERGY | {"flatdemandstructure": [[{"rate": 10}]], "lookbackPercent": 0.8, "lookbackRange": 2}
    portfolio = load(tmp_path, rate, demand_charges=[{"name": "flat", "ratchet": {"earlier_kw": 100}}])
    assert june(portfolio).periods[0].demand["flat"].kw == 20  # the meter covers both earlier months
    assert portfolio.sites[0].grid.charges[0].ratchet.model_dump() == {"share": 0.8, "months": 2, "earlier_kw": 100}


def test_a_ratchet_holds_the_flat_charge_up_for_as_many_months_as_the_rate_says(tmp_path):
    hours = pd.date_range("2026-03-01", "2026-06-30 23:00", freq="h", tz="Etc/GMT+8", name="time")
    pd.DataFrame({"kw": np.where(hours == "2026-03-10 12:00", 100, 20)}, hours).to_csv(tmp_path / "meter.csv")
    rate = ENERGY | {"flatdemandstructure": [[{"rate": 10}]], "lookbackpercent": 0.8, "lookbackrange": 2}
    portfolio = load(tmp_path, rate, measured_kw={"file": "meter.csv"})
    months = bill_portfolio(portfolio, dt.date(2026, 3, 1), dt.date(2026, 6, 30)).periods
    assert [month.demand["flat"].amount for month in months] == pytest.approx([1000, 800, 800, 200])


@pytest.mark.parametrize(("expected_kwh", "price"), [(None, 0.1), (5000, 0.1), (9000, 0.06)])
def test_plans_take_the_expected_tier_and_all_commands_warn(tmp_path, expected_kwh, price):
    rate = tiered("kWh", 6000) | {"coincidentratestructure": [[{"rate": 1}]]}
    portfolio = load(
        tmp_path, rate, {"loads": [{"name": "hall", "forecast_kw": 10}]}, expected_monthly_kwh=expected_kwh
    )
    (site,), inputs = portfolio.sites, Inputs({}, {})
    outlook = forecast_site(site.demands, inputs, dt.date(2026, 6, 10), site.plan.forecast, 1, 0).outlook
    problem, _ = pose(site, inputs, outlook, None, initial_start(site))
    plan = make_plan([problem], site.plan.model_copy(update={"method": "deterministic"}))
    assert plan.objective == pytest.approx(240 * price)
    assert any("first tier" in warning for warning in plan.warnings) == (expected_kwh is None)
    checked = check_portfolio(portfolio, None)
    lines, check_warnings = checked.lines, checked.warnings
    assert "  Above 6,000 kWh a month, the import price changes by: -0.04" in lines
    for warnings in (plan.warnings, check_warnings, june(portfolio).warnings):
        assert any("coincident" in warning for warning in warnings)


def test_a_site_as_it_is_stored_opens_without_the_rate(tmp_path):
    rate = tiered("kWh", 6000) | {"energyweekdayschedule": AFTERNOONS, "flatdemandstructure": [[{"rate": 10}]]}
    rate["energyratestructure"].append([{"rate": 0.3}])
    (site,) = load(tmp_path, rate).sites
    (tmp_path / "rate.json").unlink()
    assert type(site).model_validate(site.model_dump(mode="json", exclude_unset=True)) == site


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        (tiered("kWh/hp", 10), "tiers in kwh/hp"),
        ({"flatdemandstructure": [[{"rate": 1}]], "flatDemandUnits": "kVA"}, "per kVA"),
        ({"flatdemandstructure": [[{"rate": 1}]]}, "15 minutes are assumed"),
        ({"lookbackpercent": 0.5}, "ratchet"),
        ({"mincharge": 100, "minchargeunits": "$/year"}, "minimum charge for the year"),
        ({"demandreactivepowercharge": 0.4}, "reactive power"),
    ],
)
def test_what_is_not_billed_is_named(tmp_path, fields, words):
    assert words in " ".join(june(load(tmp_path, ENERGY | fields)).warnings)


@pytest.mark.parametrize(
    ("rate", "grid", "words"),
    [
        ({"items": [ENERGY, ENERGY]}, {}, "holds 2 rates"),
        ({"name": "x"}, {}, "no energy or demand prices"),
        (ENERGY | {"energyweekendschedule": ALWAYS[1:]}, {}, "energyweekendschedule has 11 entries"),
        (ENERGY | {"energyratestructure": [[{"rate": "low"}]]}, {}, "period 0, tier 1, rate is 'low'"),
        (tiered("kWh", None), {}, "tier 1, needs a max"),
        (ENERGY, {"import_price": 0.1}, "Remove import_price"),
        (ENERGY, {"tariff": {"file": "rate.json"}}, "grid.tariff.urdb is missing"),
    ],
)
def test_a_fault_is_refused_with_its_place(tmp_path, rate, grid, words):
    with pytest.raises(BadInput, match=words):
        load(tmp_path, rate, **grid)
