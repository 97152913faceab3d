"""One site that holds every kind of asset and vehicle at once, and the shipped examples."""

import datetime as dt

import pytest
from sites import cars, hourly, plan, problem_of

from chargeahead.data.examples import EXAMPLES, write_example
from chargeahead.flows import day_ahead

UNCERTAIN = {"deviation": hourly(0, h9=0.3, h13=0.3, h19=0.3), "budget_hours": 1}
EVERYTHING = {
    "grid": {
        "import_limit_kw": hourly(90, h19=60),
        "export_limit_kw": 40,
        "import_price": hourly(0.2, h3=0.1, h13=-0.05, h19=0.6),
        "export_price": hourly(0.05, h13=-0.1, h19=0.4),
        "peak_price_per_kw": 0.5,
        "import_ramp_kw_per_hour": 60,
        "imbalance": {"short_premium": 0.5, "long_discount": 0.3},
    },
    "loads": [{"name": "building", "forecast_kw": hourly(30, h19=55), **UNCERTAIN}],
    "pv": [{"name": "roof", "forecast_kw": hourly(0, h9=15, h12=40, h13=40), **UNCERTAIN}],
    "wind": [{"name": "mill", "forecast_kw": 10, "curtail_cost_per_kwh": 0.02, **UNCERTAIN}],
    "batteries": [{"name": "battery", "capacity_kwh": 60, "charge_kw": 20, "discharge_kw": 20, "wear_per_kwh": 0.01}],
    "shiftable_loads": [{"name": "pumps", "preferred_kw": 5, "min_kw": 2, "max_kw": 12, "shift_cost_per_kwh": 0.02}],
    "generators": [
        {"name": "turbine", "min_kw": 8, "max_kw": 40, "cost_per_kwh": 0.25, "quadratic_cost_per_kw2h": 0.0005}
        | {"start_cost": 1, "stop_cost": 0.5, "min_up_hours": 2, "min_down_hours": 2, "ramp_up_kw_per_hour": 25}
        | {"up_cost_per_kwh": 0.4, "down_cost_per_kwh": -0.1}
    ],
    "fleets": [
        {"name": "staff", "charger_kw": 11, "min_charge_kw": 4.14, "limit_kw": 20, "discharge_kw": 7, **UNCERTAIN}
        | {
            "charge_efficiency": 0.92,
            "discharge_above_soc": 0.4,
            "compensation_price": 0.05,
            "shift_fee_per_kwh": 0.02,
        },
        {"name": "public", "charger_kw": 22, "sell_price_per_kwh": 0.3, "may_decline": True},
    ],
}
SESSIONS = cars(
    (8.25, 12, 15), (9, 17.5, 20), (17, 30, 12), mode=["rated", "adjustable", "v2g"], capacity_kwh=60, soc_arrival=0.6
)


def test_a_site_with_every_asset_is_planned_and_robustness_costs_more():
    problem = problem_of(SESSIONS, **EVERYTHING)
    forecast, worst = plan(problem, gap=1e-3), plan(problem, "robust", gap=0.02, time_limit_seconds=600)
    assert (forecast.status, worst.status) == ("optimal", "optimal")
    assert forecast.shortfall_kwh == worst.shortfall_kwh == 0
    assert forecast.objective < worst.objective
    assert all(kw.any() for kw in forecast.sites[0].schedule.power_kw.values())


@pytest.mark.parametrize("name", EXAMPLES)
@pytest.mark.slow
def test_every_example_is_planned_and_published(name, tmp_path):
    day = dt.date(2026, 6, 10)
    site = write_example(name, tmp_path, day)
    quick = site.read_text(encoding="utf-8").replace("[plan]\n", "[plan]\ntime_limit_seconds = 600\n")
    site.write_text(quick, encoding="utf-8")
    summary = day_ahead.fn(site, day, "deterministic", tmp_path / "out")
    assert (summary.status, summary.shortfall_kwh) == ("optimal", 0)
    assert summary.report.stat().st_size > 10_000
