"""Listed demand charges under every method and controller, and in the proof of the worst day."""

from dataclasses import replace

import numpy as np
import pytest
from brute_force import days_of_the_set
from every_way import OPTIMISING, audited
from invoices import random_charges
from sites import cars, hourly, plan, problem_of

from chargeahead.models.core.days import Band


@pytest.mark.parametrize("way", OPTIMISING)
def test_a_van_charges_only_as_far_as_each_charge_is_paid_for(way):
    """Evenings are cheapest, but have room for 2 kW. The ratchet bills 20 kW in any case, which leaves the night 10."""
    charges = [
        {"name": "evening", "price_per_kw": 10, "hours": ["17:00", "21:00"], "so_far_kw": 12},
        {"name": "flat", "price_per_kw": 5, "ratchet": {"share": 0.5, "months": 3, "earlier_kw": 40}},
    ]
    price = hourly(0.3, h17=0.1, h18=0.1, h19=0.1, h20=0.1, h21=0.2)
    problem = problem_of(
        cars((17, 24, 28)),
        grid={"import_limit_kw": 100, "import_price": price, "demand_charges": charges},
        loads=[{"name": "hall", "forecast_kw": 10}],
        fleets=[{"name": "vans", "charger_kw": 22, "charge_efficiency": 1}],
    )
    bill = audited(problem, way).bill
    hall = 10 * (19 * 0.3 + 4 * 0.1 + 0.2)
    # The barrier of `track` keeps it 1 kW under its target until it must catch up.
    evening_kwh, at_nine_kwh = (4, 9) if way == "track" else (8, 10)
    van = 0.1 * evening_kwh + 0.2 * at_nine_kwh + 0.3 * (28 - evening_kwh - at_nine_kwh)
    assert (bill["import"], bill["peak"]) == pytest.approx((hall + van, 0), abs=0.01)


@pytest.mark.parametrize("seed", range(6))
def test_the_proved_worst_day_is_the_dearest_of_all_days_planned_one_by_one(seed):
    """With nothing to commit to, each day may follow its own best plan. Windows are of one step or two."""
    rng = np.random.default_rng(seed)
    problem = problem_of(
        step_minutes=30,
        grid={"import_limit_kw": 200, "import_price": 0.2, "demand_charges": random_charges(rng, 30)},
        loads=[{"name": "hall", "forecast_kw": hourly(rng.uniform(20, 60, 24).round())}],
        batteries=[{"name": "battery", "capacity_kwh": 20, "charge_kw": 10, "discharge_kw": 10}],
    )
    error_kw = np.zeros(48)
    error_kw[rng.choice(48, 4, replace=False)] = rng.uniform(10, 50, 4)
    problem = replace(problem, bands={"hall": Band(0 * error_kw, error_kw, 1.0)})
    in_two_steps = replace(problem, bands={"hall": Band(0 * error_kw, error_kw, 2.0)})
    days = {day.power_kw["hall"].tobytes(): day for day in days_of_the_set(in_two_steps)}.values()
    result = plan(problem, "robust")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(max(plan(replace(problem, forecast=day)).objective for day in days), 1e-5)
