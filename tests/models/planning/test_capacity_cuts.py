"""The cuts against every choice of the units that are on."""

from itertools import product

import numpy as np
import pytest
from sites import hourly, large_site, problem_of

from chargeahead.models.assets.fleet.large import pool as vehicle_pool
from chargeahead.models.assets.stage import Detail
from chargeahead.models.planning import dispatch
from chargeahead.models.planning.known_day import KnownDay
from chargeahead.models.program.highs import Deadline

UNITS = {"small": (100, 0.2), "large": (300, 0.3), "dear": (150, 0.5)}


def relaxed_costs(seed):
    """With the units' switching relaxed, and then with each choice of them on all day."""
    base, rng = large_site(seed), np.random.default_rng(seed)
    problem = problem_of(
        base.forecast.sessions["cars"],
        grid={"import_limit_kw": 20 * seed, "import_price": 0.6},
        loads=[{"name": "building", "forecast_kw": hourly(rng.uniform(120, 480, 24))}],
        pv=[{"name": "roof", "forecast_kw": 30}],
        fleets=[base.site.fleets[0].model_dump(exclude_unset=True) | {"discharge_fee_per_kwh": 0.5}],
        generators=[
            {"name": name, "max_kw": kw, "cost_per_kwh": price, "cost_per_hour": 30}
            for name, (kw, price) in UNITS.items()
        ],
    )
    day = KnownDay(problem, problem.forecast, {}, 0).written({}, Detail(merged=1))
    program, decisions = day.stage.program, day.stage.first_stage.decisions
    program.highs().set_cost(*program.coefficients(day.goal.total))
    costs = [program.highs().solve(Deadline()).objective]
    for on in product((0.0, 1.0), repeat=len(UNITS)):
        with program.holding(np.concatenate([decisions[f"{name}.on"].column for name in UNITS]), np.repeat(on, 24)):
            costs.append(program.highs().solve(Deadline()).objective)
    return costs


@pytest.mark.parametrize("seed", range(3))
def test_the_cuts_raise_the_relaxation_and_change_the_cost_of_no_whole_choice(seed, monkeypatch):
    monkeypatch.setattr(vehicle_pool, "_FEWEST_SLOTS", 100)
    relaxed, *whole = relaxed_costs(seed)
    monkeypatch.setattr(dispatch, "add_capacity_cuts", lambda *_: None)
    uncut, *uncut_whole = relaxed_costs(seed)
    assert whole == pytest.approx(uncut_whole, rel=1e-7)
    assert relaxed > uncut + 20
