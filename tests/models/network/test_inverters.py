"""PV and a battery behind one hybrid inverter.

The roof gives 30 kW at noon, through an inverter of 10 kW. The battery takes the other 20 kWh on the DC side, and gives
them to the grid at 18:00 and 19:00, again 10 kW at a time. So 10 kWh are sold at 0.1, and 20 at 0.5.
"""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from brute_force import day_costs, days_of_the_set, least_worst
from every_way import OPTIMISING, audited, cost, faults_if_changed
from pydantic import ValidationError
from sites import cars, hourly, plan, problem_of, switching_site

from chargeahead.models.core.schema.grid import Inverter

BATTERY = {"name": "battery", "capacity_kwh": 50, "charge_kw": 40, "discharge_kw": 40, "soc_initial": 0}
LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1}
HYBRID = {"name": "hybrid", "assets": ["roof", "battery"], "limit_kw": 10}


def site(inverters=(HYBRID,), sessions=None, import_limit_kw=100, **tables):
    prices = {"import_price": 0.15, "export_price": hourly(0.1, h18=0.5, h19=0.5)}
    return problem_of(
        sessions,
        grid={"import_limit_kw": import_limit_kw, "export_limit_kw": 100, **prices},
        pv=[{"name": "roof", "forecast_kw": hourly(0, h12=30)}],
        batteries=[BATTERY | LOSSLESS | {"wear_per_kwh": 0.001}],
        inverters=list(inverters),
        **tables,
    )


@pytest.mark.parametrize("way", OPTIMISING)
def test_the_battery_takes_what_the_inverter_would_clip(way):
    assert cost(audited(site(), way)) == pytest.approx(-10 * 0.1 - 20 * 0.5 + 40 * 0.001, abs=0.03)


@pytest.mark.parametrize(("rule", "roof_kw", "battery_kw"), [("uncontrolled", -10, 0), ("safe", -30, 20)])
def test_the_rules_keep_to_it(rule, roof_kw, battery_kw):
    power_kw = audited(site(), rule).schedule.power_kw
    assert (power_kw["roof"][12], power_kw["battery"][12]) == (roof_kw, battery_kw)


@pytest.mark.parametrize("way", ["deterministic", "economic", "track", "safe"])
def test_vehicles_get_no_more_through_it_than_its_rating(way):
    problem = site(sessions=cars((12, 13, 22)), import_limit_kw=5, fleets=[{"name": "cars", "charger_kw": 22}])
    assert audited(problem, way).schedule.power_kw["cars"][12] == pytest.approx(15)


def test_charging_from_the_site_has_its_own_limit():
    problem = site([HYBRID | {"charge_limit_kw": 3}])
    problem = replace(
        problem, known=replace(problem.known, grid=replace(problem.known.grid, import_price=-np.eye(24)[0] + 0.6))
    )
    assert audited(problem, "deterministic").schedule.power_kw["battery"][0] == pytest.approx(3)


def test_the_audit_names_the_inverter():
    assert "hybrid: power is out of bounds at 2026-06-10 12:00" in faults_if_changed(
        audited(site(), "uncontrolled"), "roof", 12, -11
    )


@pytest.mark.parametrize(
    ("inverters", "message"),
    [
        ([HYBRID | {"assets": ["rof"]}], "no PV, wind or battery named 'rof'. Use any of roof, battery"),
        ([HYBRID, HYBRID | {"name": "second"}], "'roof' is listed 2 times"),
        ([HYBRID | {"name": "roof"}], "the name 'roof' is in use"),
    ],
)
def test_a_wrong_inverter_is_refused(inverters, message):
    with pytest.raises(ValidationError, match=message):
        site(inverters)


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 5, 9])
@pytest.mark.slow
def test_a_robust_gap_is_true_with_the_uncertain_sun_behind_it(seed):
    problem = switching_site(seed)
    members = [asset.name for asset in (*problem.site.pv, *problem.site.batteries)]
    inverter = Inverter(name="hybrid", assets=members, limit_kw=4, charge_limit_kw=2)
    roof = replace(problem.bands["roof"], down_kw=0.8 * problem.forecast.power_kw["roof"], budget_hours=1)
    bands = {"roof": roof, "building": replace(problem.bands["building"], budget_hours=0)}
    problem = replace(
        problem, site=problem.site.model_copy(update={"inverters": (inverter,)}), bands=problem.bands | bands
    )
    days = days_of_the_set(problem)
    with patch("chargeahead.models.planning.worst_case.physical._MOST_DAYS_LISTED", 0):
        result = plan(problem, "robust", gap=1e-4)
    worst = day_costs(problem, days, result.sites[0].schedule.commitments).sum(axis=1).max()
    slack = result.gap * max(abs(result.objective), 1) + 5e-3
    assert worst - least_worst(problem, days) <= slack
    assert abs(result.objective - worst) <= slack
