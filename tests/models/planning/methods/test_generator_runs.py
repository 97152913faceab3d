"""Deciding generators' runs with the days apart, against one mixed-integer program that has every day written out."""

from itertools import product

import numpy as np
import pytest
from brute_force import errors_of_the_set
from sites import cars, hourly, plan, problem_of, with_scenarios

from chargeahead.models.assets.stage import FirstStage
from chargeahead.models.planning.dispatch import add_day
from chargeahead.models.planning.methods import generator_runs
from chargeahead.models.program.builder import Program
from chargeahead.models.program.cutting_planes import rounded_cut
from chargeahead.models.program.expression import Expr
from chargeahead.models.program.highs import Deadline

GAP = 0.005


@pytest.fixture(autouse=True)
def hourly_sites_too(monkeypatch):
    monkeypatch.setattr(generator_runs, "_FEWEST_STEPS", 24)


def island(seed):
    rng = np.random.default_rng(seed)
    unit = {"name": "unit", "min_kw": 20, "max_kw": 70, "cost_per_kwh": 0.35, "cost_per_hour": 3, "start_cost": 5}
    load = {"name": "building", "forecast_kw": hourly(rng.uniform(10, 25, 24).round()), "budget_hours": 1}
    problem = problem_of(
        cars((9, 17, 25)),
        grid={"import_limit_kw": 0},
        loads=[load | {"deviation": hourly(0, h7=0.9, h20=0.9)}],
        wind=[{"name": "mill", "forecast_kw": hourly(rng.uniform(0, 15, 24).round())}],
        generators=[unit | {"min_up_hours": 2} | ({"ramp_up_kw_per_hour": 30} if seed % 2 else {})],
        batteries=[{"name": "battery", "capacity_kwh": 250, "charge_kw": 80, "discharge_kw": 80, "wear_per_kwh": 0.01}],
        fleets=[{"name": "cars", "charger_kw": 11}],
    )
    return with_scenarios(problem, rng, 2)


def optimum(problem, method):
    """The bounds on it that the general solver proves."""
    program = Program()
    first_stage, worst = FirstStage(program, problem), program.variables(1, -np.inf)
    total = worst
    for errors in [{}] if method in ("deterministic", "stochastic") else errors_of_the_set(problem):
        day = add_day(first_stage, problem.forecast, {name: Expr.of(kw) for name, kw in errors.items()})
        program.at_least(worst, day.penalty + day.money * float(method in ("deterministic", "robust")))
    if method in ("stochastic", "hybrid"):
        for scenario, probability in zip(problem.scenarios.days, problem.scenarios.probabilities, strict=True):
            day = add_day(first_stage, scenario)
            total += probability * (day.money + day.penalty)
    highs = program.highs()
    highs.set_cost(*program.coefficients(first_stage.money + total))
    highs.set_integer(program.integer)
    highs.without_heuristics()
    result = highs.solve(Deadline(), gap=1e-4)
    return result.bound, result.objective


@pytest.mark.parametrize(("method", "seed"), list(product(["deterministic", "stochastic", "hybrid", "robust"], [0, 1])))
def test_the_plan_and_its_bound_enclose_the_optimum(method, seed):
    problem = island(seed)
    assert generator_runs.only_runs_are_open(problem)
    result = plan(problem, method, gap=GAP)
    lowest, highest = optimum(problem, method)
    assert result.status == "optimal"
    assert result.objective * (1 - result.gap) <= highest + 1e-4
    assert result.objective * (1 + result.gap * (method == "robust")) >= lowest - 1e-4


@pytest.mark.parametrize("seed", range(20))
def test_a_rounded_cut_asks_no_more_of_any_whole_decisions_than_the_cut_itself(seed):
    rng = np.random.default_rng(seed)
    slopes, least = np.append(-rng.uniform(6, 10, 6), rng.uniform(-3, 3, 3)), rng.uniform(-5, 5)
    constant = least + rng.uniform(1, 35)
    rounded_constant, rounded_slopes = rounded_cut(constant, slopes, least)
    whole = np.array(list(product((0, 1), repeat=len(slopes))))
    assert np.all(rounded_constant + whole @ rounded_slopes <= np.maximum(constant + whole @ slopes, least) + 1e-9)


def test_a_need_of_two_and_a_half_steps_is_rounded_to_three():
    constant, slopes = rounded_cut(25.0, np.full(4, -10.0), 0.0)
    assert (constant, slopes.tolist()) == (15, [-5] * 4)
