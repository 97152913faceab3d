"""The policy bounds against every day of the set, each dispatched in full."""

from dataclasses import replace
from itertools import product
from unittest.mock import Mock

import numpy as np
import pytest
from sites import hourly, large_site, plan, problem_of

from chargeahead.models.assets.fleet.large import pool as vehicle_pool
from chargeahead.models.assets.stage import Detail
from chargeahead.models.planning.solve_day import solve_day
from chargeahead.models.planning.worst_case import policy_bound
from chargeahead.models.planning.worst_case.adversary import Adversary
from chargeahead.models.planning.worst_case.budgets import Budget, BudgetSet
from chargeahead.models.planning.worst_case.policy_bound import far_policy_bound
from chargeahead.models.planning.worst_case.prover import Prover
from chargeahead.models.program import interior
from chargeahead.models.program.answers import near_answers
from chargeahead.models.program.highs import Deadline, Highs, Infeasible, OutOfTime
from chargeahead.models.program.policy import policy_program


@pytest.fixture(autouse=True)
def pooling(monkeypatch):
    monkeypatch.setattr(vehicle_pool, "_FEWEST_SLOTS", 100)


def climbing_island(seed, fleets, hours):
    """The cheap unit is at its rating by the time of the errors, and the load climbs as fast as the other can."""
    base, rng = large_site(seed), np.random.default_rng(seed)
    unit = {"must_run": True, "up_cost_per_kwh": 0.6, "down_cost_per_kwh": 0.1}
    slow = {"name": "slow", "max_kw": 900, "cost_per_kwh": 0.3, "ramp_up_kw_per_hour": 20, "ramp_down_kw_per_hour": 200}
    cheap = {"name": "cheap", "max_kw": 300, "cost_per_kwh": 0.2, "ramp_up_kw_per_hour": 90}
    shares = {f"h{hour}": rng.uniform(0.1, 0.5) for hour in (10, 11, 13)}
    sessions, fleet = base.forecast.sessions["cars"], base.site.fleets[0].model_dump(exclude_unset=True)
    problem = problem_of(
        sessions,
        grid={"import_limit_kw": 0},
        loads=[{"name": "building", "forecast_kw": hourly(640, **{f"h{k}": 380 + 20 * k for k in range(14)})}],
        fleets=[fleet | {"shift_fee_per_kwh": 0.5}] if fleets else [],
        generators=[unit | slow, unit | cheap],
        pv=[{"name": "roof", "forecast_kw": 40, "deviation": hourly(0, **shares)}],
    )
    planned = solve_day(problem, problem.forecast, {}, 1e-4, Deadline())
    days = BudgetSet(problem, (Budget(("roof",), hours),))
    return Adversary(days, planned.schedule.commitments, 1e-6, Detail(hints=planned.hints, moves=True))


def worst_by_brute_force(adversary, hours):
    steps = adversary.days.choices.step
    every = map(np.array, product((0.0, 1.0), repeat=len(steps)))
    allowed = [z for z in every if z.sum() <= hours and np.bincount(steps, z).max() <= 1]
    return max(adversary.evaluate(z, Deadline())[0].total for z in allowed)


def near_bound(adversary):
    matrices = adversary.matrices()
    return policy_program(matrices, near_answers(matrices)).highs().solve(Deadline()).objective


@pytest.mark.parametrize(("seed", "fleets", "hours"), list(product(range(4), [False, True], [1, 2])))
def test_both_rules_cost_at_least_the_worst_day_and_the_far_one_little_more(seed, fleets, hours):
    adversary = climbing_island(seed, fleets, hours)
    worst = worst_by_brute_force(adversary, hours)
    assert worst - 1e-3 <= far_policy_bound(adversary, Deadline()) <= 1.003 * worst
    assert worst - 1e-3 <= near_bound(adversary)


@pytest.mark.parametrize("seed", range(3))
def test_a_pruned_rule_still_covers_the_worst_day(seed, monkeypatch):
    monkeypatch.setattr(policy_bound, "_FEWEST_ANSWERS_PRUNED", 0)
    adversary = climbing_island(seed, True, 2)
    worst = worst_by_brute_force(adversary, 2)
    assert worst - 1e-3 <= far_policy_bound(adversary, Deadline()) <= 1.01 * worst


@pytest.mark.parametrize("fleets", [False, True])
def test_climbing_early_or_moving_charge_closes_what_answers_in_the_same_step_leave_open(fleets):
    adversary = climbing_island(0, fleets, 1)
    worst = worst_by_brute_force(adversary, 1)
    assert far_policy_bound(adversary, Deadline()) - worst < (2 if fleets else 0.1)
    assert near_bound(adversary) - worst > 5


def test_a_rule_that_has_to_shed_load_still_gives_a_bound():
    unit = {"name": "unit", "max_kw": 100, "cost_per_kwh": 0.2, "must_run": True, "ramp_up_kw_per_hour": 50}
    problem = problem_of(
        grid={"import_limit_kw": 0},
        loads=[{"name": "building", "forecast_kw": 130}],
        generators=[unit],
        pv=[{"name": "roof", "forecast_kw": 40, "deviation": hourly(0, h10=0.5, h11=0.5), "budget_hours": 1}],
    )
    adversary = Adversary(BudgetSet.of(problem), {"unit.on": np.ones(24)}, 1e-6)
    assert adversary.search(Deadline()).solution.penalty > 0
    assert far_policy_bound(adversary, Deadline()) == pytest.approx(worst_by_brute_force(adversary, 1), rel=1e-5)


def test_highs_finds_the_same_bound_as_piqp(monkeypatch):
    adversary = climbing_island(1, True, 2)
    by_piqp = far_policy_bound(adversary, Deadline())
    monkeypatch.setattr(Highs, "presolved", lambda _: None)
    monkeypatch.delattr(interior, "_piqp")
    assert far_policy_bound(adversary, Deadline.after(600)) == pytest.approx(by_piqp, rel=1e-4)


def test_a_solve_that_cannot_be_stopped_is_not_begun_without_time_to_spare(monkeypatch):
    monkeypatch.setattr(interior, "_PRESOLVES", np.inf)
    monkeypatch.delattr(interior, "_piqp")
    deadline = Deadline.after(600)
    with pytest.raises(OutOfTime):
        far_policy_bound(climbing_island(1, False, 1), deadline)
    assert deadline.has_stopped_work


@pytest.mark.parametrize("fleets", [False, True])
def test_a_site_with_nothing_uncertain_is_bounded_by_its_forecast_day(fleets):
    real = climbing_island(0, fleets, 0)
    adversary = Adversary(real.days, real.commitments, 1e-6)
    adversary.search(Deadline())
    planned = solve_day(real.problem, real.problem.forecast, {}, 1e-4, Deadline()).solution.total
    assert Prover(adversary).prove(1e-3, Deadline()) == pytest.approx(planned, rel=1e-3)


def test_a_large_fleet_has_a_bound_even_if_time_runs_out_for_the_close_one(monkeypatch):
    def too_late(*_):
        raise OutOfTime

    moving = climbing_island(0, True, 1)
    adversary = Adversary(moving.days, moving.commitments, 1e-6)
    adversary.search(Deadline())
    monkeypatch.setattr("chargeahead.models.planning.worst_case.prover.far_policy_bound", too_late)
    monkeypatch.setattr("chargeahead.models.planning.worst_case.prover._bounds", too_late)
    assert adversary.worst.solution.total <= Prover(adversary).prove(1e-3, Deadline()) < np.inf


@pytest.mark.parametrize(("error", "tries"), [(OutOfTime, 1), (Infeasible, 2)])
def test_the_slower_rule_is_sought_only_if_the_quick_one_fails_in_time(monkeypatch, error, tries):
    least_cost = Mock(side_effect=error)
    monkeypatch.setattr("chargeahead.models.planning.worst_case.policy_bound.least_cost", least_cost)
    with pytest.raises(error):
        far_policy_bound(climbing_island(0, False, 1), Deadline.after(600))
    assert least_cost.call_count == tries


def paid_to_draw(seed):
    """A large fleet that fills up during hours of negative prices, and would gain by burning energy."""
    problem = large_site(seed)
    price = np.where(np.arange(len(problem.timeline)) >= 8, -1.0, problem.known.grid.import_price)
    grid = replace(problem.known.grid, import_price=price, export_price=price)
    return replace(problem, known=replace(problem.known, grid=grid))


@pytest.mark.parametrize("seed", [0, 4])
def test_a_large_fleet_is_credited_with_no_energy_that_it_would_have_to_burn(seed):
    result = plan(paid_to_draw(seed), gap=0.5)
    assert result.objective == pytest.approx(sum(result.sites[0].bill.values()), abs=0.01)
