"""Every method's status, objective and gap hold for the real site, by a brute force that keeps every switch."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from brute_force import day_costs, days_of_the_set, least_mean, least_worst
from sites import cars, hourly, plan, problem_of, random_site, switching_site

from chargeahead.models.core.days import Day, Scenarios

TOLERANCE = 5e-3
"""In money. The solvers' own tolerances leave a thousandth, once they are weighed by a penalty."""


def plans(problem, method):
    """As it is, which has to end optimal; and as if its set were too large to list, which need not."""
    listed = plan(problem, method, gap=1e-4)
    assert listed.status == "optimal"
    with patch("chargeahead.models.planning.worst_case.physical._MOST_DAYS_LISTED", 0):
        return listed, plan(problem, method, gap=1e-4)


def commitments_of(result):
    return result.sites[0].schedule.commitments


def assert_true(result, money, penalty, optimum):
    """The plan's commitments really cost `money` and `penalty`, and the best there are cost `optimum` in all."""
    slack = np.inf if result.gap is None else result.gap * max(abs(result.objective), 1) + TOLERANCE
    assert result.status != "fallback"
    assert money + penalty - optimum <= slack
    if penalty < TOLERANCE:
        assert abs(result.objective - money) <= slack


def dearest(costs):
    return costs[costs.sum(axis=1).argmax()]


def mean_of(problem, commitments):
    money, penalty = day_costs(problem, problem.scenarios.days, commitments).T
    return problem.scenarios.probabilities @ money, np.maximum(problem.scenarios.probabilities, 0.05) @ penalty


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 5, 8, 9, 10, 11])  # on 6 and 7 the brute force is slow
def test_robust(seed):
    problem = switching_site(seed)
    days = days_of_the_set(problem)
    optimum = least_worst(problem, days)
    for result in plans(problem, "robust"):
        assert_true(result, *dearest(day_costs(problem, days, commitments_of(result))), optimum)


@pytest.mark.parametrize("seed", range(12, 20))
def test_reserve(seed):
    problem = switching_site(seed)
    roof = replace(problem.bands["roof"], down_kw=0.8 * problem.forecast.power_kw["roof"], budget_hours=1)
    bands = {name: replace(band, budget_hours=0) for name, band in problem.bands.items()} | {"roof": roof}
    problem = replace(problem, bands=bands)
    first_stage = least_worst(problem, [problem.forecast])
    for result in plans(problem, "reserve"):
        worst = dearest(day_costs(problem, days_of_the_set(problem), commitments_of(result)))
        assert_true(result, *worst, worst.sum())
        assert result.details["first_stage"] == pytest.approx(first_stage, 1e-4, TOLERANCE)


@pytest.mark.parametrize("seed", [20, 22, 24, 25, 26])
def test_hybrid(seed):
    problem = switching_site(seed)
    days = days_of_the_set(problem)
    optimum = least_mean(problem, problem.scenarios, days)
    for result in plans(problem, "hybrid"):
        money, penalty = mean_of(problem, commitments_of(result))
        broken = day_costs(problem, days, commitments_of(result))[:, 1].max()
        assert_true(result, money, penalty + broken, optimum)
        if result.status == "optimal":
            assert any("not every day" in text for text in result.warnings) == (broken > problem.penalty_per_kwh)


@pytest.mark.parametrize("seed", [28, 29, 31, 35, 36, 38, 39])
def test_the_methods_that_weigh_given_days(seed):
    problem = switching_site(seed)
    scenarios, served = problem.scenarios, [problem.forecast] * bool(problem.site.generators)
    optimum = least_mean(problem, scenarios, served)
    for method, settings in (("stochastic", {}), ("interval", {"interval": {"level": 0}})):
        result = plan(problem, method, gap=1e-4, **settings)
        assert result.status == "optimal"
        assert_true(result, *mean_of(problem, commitments_of(result)), optimum)
    for method, days in (("dro", scenarios.days), ("deterministic", [problem.forecast])):
        result = plan(problem, method, gap=1e-4, dro={"radius_l1": 2, "radius_max": 1})
        assert result.status == "optimal"
        assert_true(result, *dearest(day_costs(problem, days, commitments_of(result))), least_worst(problem, days))


def full_battery_before_a_negative_price():
    load = {"name": "hall", "forecast_kw": hourly(0, h12=45, h18=100), "deviation": hourly(0, h12=0.5, h18=0.1)}
    battery = {"name": "battery", "capacity_kwh": 100, "charge_kw": 50, "discharge_kw": 50, "soc_initial": 1.0}
    grid = {"import_limit_kw": 200, "import_price": hourly(0.2, h13=-0.5)}
    return problem_of(grid=grid, loads=[load | {"budget_hours": 1}], batteries=[battery | {"soc_final": 1.0}])


def test_a_full_battery_makes_room_only_for_the_load_that_there_is():
    for result in plans(full_battery_before_a_negative_price(), "robust"):
        assert (result.status, result.objective) == ("optimal", pytest.approx(0.2 * 100 - 0.5 * 22.5 / 0.95**2))
        assert result.sites[0].worst_errors_kw["hall"][12] == -22.5


@pytest.mark.parametrize("method", ["robust", "stochastic", "dro"])
def test_a_cheap_hour_with_less_room_than_the_chargers_minimum_is_of_no_use(method):
    """With 7 kW of load, 3 kW are left in the cheap hour. The car then takes all its 6 kWh in the dear one."""
    load = {"name": "building", "forecast_kw": hourly(0, h8=4), "deviation": 0.75, "budget_hours": 1}
    grid = {"import_limit_kw": 10, "import_price": hourly(0.5, h8=0.1)}
    fleet = {"name": "cars", "charger_kw": 11, "charge_efficiency": 1, "min_charge_kw": 4}
    problem = problem_of(cars((8, 10, 6)), grid=grid, loads=[load], fleets=[fleet])
    busy = Day({"building": 1.75 * problem.forecast.power_kw["building"]}, problem.forecast.sessions)
    result = plan(replace(problem, scenarios=Scenarios((busy, busy), np.full(2, 0.5), ("busy",) * 2, 30)), method)
    assert (result.status, result.objective) == ("optimal", pytest.approx(7 * 0.1 + 6 * 0.5))


def test_hybrid_starts_a_generator_for_a_day_that_leaves_less_than_the_chargers_minimum():
    """With 7 kW of load in both hours, 3 + 3 kW would fill the car, but no charger gives that."""
    load = {"name": "building", "forecast_kw": hourly(0, h8=4, h9=4), "deviation": 0.75, "budget_hours": 2}
    fleet = {"name": "cars", "charger_kw": 11, "charge_efficiency": 1, "min_charge_kw": 4}
    unit = {"name": "turbine", "max_kw": 5, "cost_per_kwh": 0.9, "cost_per_hour": 1}
    grid = {"import_limit_kw": 10, "import_price": 0.2}
    problem = problem_of(cars((8, 10, 6)), grid=grid, loads=[load], fleets=[fleet], generators=[unit])
    days = Scenarios((problem.forecast,) * 2, np.full(2, 0.5), ("forecast",) * 2, 30)
    result = plan(replace(problem, scenarios=days), "hybrid")
    assert (result.status, result.objective, result.warnings) == ("optimal", pytest.approx(14 * 0.2 + 1), ())


@pytest.mark.parametrize("seed", range(6))
def test_an_ordinary_site_is_proved_without_dispatching_any_day_again(seed, monkeypatch):
    monkeypatch.delattr("chargeahead.models.planning.worst_case.physical.PhysicalAdversary._dispatch")
    assert plan(random_site(seed, fleets=[], uncertain_hours=6), "robust", gap=0.01).status == "optimal"
