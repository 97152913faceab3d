"""`economic` on islands with more generators than could be tried one by one."""

from itertools import product

import numpy as np
import pytest
from sites import at, problem_of

from chargeahead.models.control.decide import decide
from chargeahead.models.control.situation import Situation


def output_kw(units, load_kw, hour):
    units = [unit | {"name": f"unit {number}"} for number, unit in enumerate(units)]
    loads = [{"name": "building", "forecast_kw": load_kw}]
    problem = problem_of(grid={"import_limit_kw": 0}, loads=loads, generators=units)
    control = decide(Situation(problem, float(at(hour)), problem.start))
    assert control.controller == "economic"
    return np.array([-control.setpoints.power_kw[unit["name"]][0] for unit in units])


def test_thirteen_of_twenty_four_equal_units_carry_1230_kw():
    unit = {"min_kw": 40, "max_kw": 100, "cost_per_kwh": 0.3, "cost_per_hour": 8, "start_cost": 5}
    kw = output_kw([unit] * 24, 1230, 10)
    assert (np.count_nonzero(kw), kw.sum()) == pytest.approx((13, 1230))


@pytest.mark.parametrize("count", [2, 3, 4, 9])
def test_the_last_hour_is_served_by_the_cheapest_of_all_sets_of_units(count):
    rng = np.random.default_rng(count)
    least, most, per_kwh, per_hour = rng.uniform([5, 50, 0.2, 2], [20, 120, 0.4, 15], (count, 4)).T
    per_kwh, load_kw = np.sort(per_kwh), 0.55 * most.sum()
    costs = []
    for on in map(np.array, product((0, 1), repeat=count)):
        if least @ on <= load_kw <= most @ on:
            above_least = np.diff(np.minimum(np.cumsum((most - least) * on), load_kw - least @ on), prepend=0)
            costs.append(per_hour @ on + per_kwh @ (least * on + above_least))

    keys = ("min_kw", "max_kw", "cost_per_kwh", "cost_per_hour")
    units = [dict(zip(keys, row, strict=True)) for row in zip(least, most, per_kwh, per_hour, strict=True)]
    kw = output_kw(units, load_kw, 23)
    assert per_hour @ (kw > 0) + per_kwh @ kw == pytest.approx(min(costs), rel=1e-4)
