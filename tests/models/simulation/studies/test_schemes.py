from collections import Counter

import numpy as np
from pytest import approx
from sites import cars, hourly, plan, problem_of

from chargeahead.models.core.shortfall import total_kwh
from chargeahead.models.simulation.studies.schemes import (
    in_blocks,
    with_error,
    with_modes,
    with_one_source,
    without_deadlines,
)

LOAD = [{"name": "load", "forecast_kw": 50}]


def test_blocks_keep_the_fleets_power_and_energy():
    demand = {"model": "commuters", "vehicles": 100, "capacity_kwh": 60, "consumption_kwh_per_km": 0.2}
    site = problem_of(fleets=[{"name": "cars", "charger_kw": 10, "discharge_kw": 5, "demand": demand}]).site
    (fleet,) = in_blocks(site, 4).fleets
    assert (fleet.demand.vehicles, fleet.charger_kw, fleet.discharge_kw) == (4, 250, 125)
    assert (fleet.demand.capacity_kwh, fleet.demand.consumption_kwh_per_km) == (1500, 5)


def test_modes_are_dealt_in_their_shares_whatever_the_order_of_arrival():
    problem = problem_of(cars(*[(hour, 23, 1) for hour in range(20)]), fleets=[{"name": "cars", "charger_kw": 10}])
    modes = with_modes(problem, 0.2, 0.3, 0.5).forecast.sessions["cars"].mode
    assert Counter(modes) == {"rated": 4, "adjustable": 6, "v2g": 10}
    assert Counter(modes[:10])["rated"] == 2


def test_without_deadlines_only_flexible_vehicles_go_short():
    sessions = cars((8, 9, 10), (8, 9, 6), mode=["adjustable", "rated"])
    fleet = {"name": "cars", "charger_kw": 10, "compensation_price": 0.05}
    problem = problem_of(sessions, loads=LOAD, fleets=[fleet])
    assert plan(problem).objective == approx(0.2 * (1200 + 16))
    relaxed = plan(without_deadlines(problem))
    assert relaxed.objective == approx(0.2 * (1200 + 6) + 0.05 * 10)
    assert total_kwh(relaxed.sites[0].shortfalls, declined=True) == approx(10)


def test_one_source_errs_within_one_budget():
    # Each source with an hour of its own would cost both 4 kWh and 3 kWh.
    sources = {
        "pv": [{"name": "pv", "forecast_kw": hourly(0, h12=40)}],
        "wind": [{"name": "wind", "forecast_kw": hourly(0, h3=30)}],
    }
    problem = with_one_source(with_error(problem_of(loads=LOAD, **sources), 0.1), 1)
    robust = plan(problem, "robust")
    assert robust.objective == approx(0.2 * (1200 - 70 + 4))
    assert np.flatnonzero(robust.sites[0].worst_errors_kw["pv"]).tolist() == [12]
