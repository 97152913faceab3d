"""Commitments that were chosen with the policy bound's rule, against every day of the set with every vehicle."""

import pytest
from brute_force import errors_of_the_set
from sites import hourly, large_site, plan, problem_of

from chargeahead.models.assets.fleet.large import pool as vehicle_pool
from chargeahead.models.core.errors import SolverError
from chargeahead.models.planning.methods import robust_rule
from chargeahead.models.planning.solve_day import solve_day
from chargeahead.models.planning.worst_case.policy_bound import best_far_rule
from chargeahead.models.program.highs import Deadline


def slow_island(seed):
    base = large_site(seed)
    unit = {"must_run": True, "up_cost_per_kwh": 0.6, "down_cost_per_kwh": 0.1}
    slow = {"name": "slow", "max_kw": 900, "cost_per_kwh": 0.3, "ramp_up_kw_per_hour": 20, "ramp_down_kw_per_hour": 200}
    cheap = {"name": "cheap", "max_kw": 300, "cost_per_kwh": 0.2, "ramp_up_kw_per_hour": 90}
    return problem_of(
        base.forecast.sessions["cars"],
        grid={"import_limit_kw": 0},
        loads=[{"name": "building", "forecast_kw": hourly(640, **{f"h{k}": 380 + 20 * k for k in range(14)})}],
        fleets=[base.site.fleets[0].model_dump(exclude_unset=True) | {"shift_fee_per_kwh": 0.5}],
        generators=[unit | slow, unit | cheap],
        pv=[{"name": "roof", "forecast_kw": 90, "deviation": hourly(0, h10=0.5, h13=0.4), "budget_hours": 1}],
    )


def worst_cost(problem, result):
    commitments = result.sites[0].schedule.commitments
    return max(
        solve_day(problem, problem.forecast, commitments, 1e-6, Deadline(), errors=errors).solution.total
        for errors in errors_of_the_set(problem)
    )


@pytest.mark.parametrize("seed", range(2))
def test_the_proved_bounds_enclose_the_real_worst_day_and_the_best_plan_s(seed, monkeypatch):
    problem = slow_island(seed)
    best = worst_cost(problem, plan(problem, "robust", gap=1e-3))
    with monkeypatch.context() as patched:
        patched.setattr(vehicle_pool, "_FEWEST_SLOTS", 100)
        patched.setattr("chargeahead.models.planning.worst_case.physical.PhysicalAdversary.prove", None)
        result = plan(problem, "robust", gap=0.015)
    lower, upper = result.rounds[-1]
    assert result.status == "optimal"
    assert lower <= best + 1e-3
    assert worst_cost(problem, result) <= upper + 1e-2


def test_if_no_rule_is_found_the_master_s_own_plan_is_proved(monkeypatch):
    def no_rule(*_):
        raise SolverError("no rule")

    monkeypatch.setattr(vehicle_pool, "_FEWEST_SLOTS", 100)
    monkeypatch.setattr(robust_rule, "best_far_rule", no_rule)
    assert plan(slow_island(1), "robust", gap=0.02).status == "optimal"


def test_where_the_rule_s_plan_misses_the_gap_the_master_s_own_is_tried_too(monkeypatch):
    def loose_rule(*arguments):
        bound, forecast_day = best_far_rule(*arguments)
        return 1.1 * bound, forecast_day

    monkeypatch.setattr(vehicle_pool, "_FEWEST_SLOTS", 100)
    monkeypatch.setattr(robust_rule, "best_far_rule", loose_rule)
    assert plan(slow_island(1), "robust", gap=0.02).status == "optimal"
