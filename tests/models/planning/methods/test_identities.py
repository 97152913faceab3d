"""Identities and orderings between the methods, on seeded random sites."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from sites import plan, random_site, with_budget

from chargeahead.models.core.days import Scenarios

SEEDS = range(6)


@pytest.fixture(params=SEEDS)
def site(request):
    return random_site(request.param, uncertain_hours=3)


def cost(problem, method="deterministic", **settings):
    result = plan(problem, method, **settings)
    assert result.status == "optimal"
    return result.objective


def same(value):
    return pytest.approx(value, abs=2e-3, rel=1e-5)


def assert_rising(costs):
    assert all(low <= high + 2e-3 for low, high in pairwise(costs)), costs


def on_days(problem, *days):
    return replace(problem, scenarios=Scenarios(days, np.full(len(days), 1 / len(days)), ("day",) * len(days), 30))


def test_with_nothing_uncertain_every_method_is_deterministic(site):
    expected, certain = cost(site), with_budget(site, 0)
    assert cost(certain, "robust") == same(expected)
    assert cost(site, "reserve", reserve={"budget_hours": 0}) == same(expected)
    assert cost(on_days(site, site.forecast), "stochastic") == same(expected)


def test_a_vanishing_band_gives_the_deterministic_cost_by_the_full_search(site):
    bands = {
        name: replace(band, down_kw=band.down_kw * 1e-6, up_kw=band.up_kw * 1e-6) for name, band in site.bands.items()
    }
    for method in ("robust", "reserve"):
        assert cost(replace(site, bands=bands), method) == same(cost(site))


def test_with_zero_budget_level_or_radius_the_scenario_methods_are_stochastic(site):
    expected = cost(site, "stochastic")
    assert cost(with_budget(site, 0), "hybrid") == same(expected)
    assert cost(site, "interval", interval={"level": 0}) == same(expected)
    assert cost(site, "dro", dro={"radius_l1": 0}) == same(expected)
    assert cost(site, "dro", dro={"radius_max": 0}) == same(expected)


@pytest.mark.parametrize("method", ["robust", "reserve", "hybrid"])
@pytest.mark.slow
def test_cost_never_falls_as_the_budget_grows(site, method):
    assert_rising([cost(with_budget(site, hours), method) for hours in (0, 1, 3)])


def test_cost_never_falls_as_the_weight_on_the_tail_grows(site):
    assert_rising([cost(site, "stochastic", stochastic={"cvar_weight": w, "cvar_level": 0.7}) for w in (0, 0.4, 1)])


def test_dro_rises_from_the_mean_to_the_worst_scenario(site):
    worst = cost(site, "stochastic", stochastic={"cvar_weight": 1, "cvar_level": 0.999})
    costs = [cost(site, "dro", dro={"radius_l1": 2 * radius, "radius_max": radius}) for radius in (0.02, 0.2, 1)]
    assert_rising([cost(site, "stochastic"), *costs])
    assert costs[-1] == same(worst)
    assert worst >= max(cost(on_days(site, day), "stochastic") for day in site.scenarios.days) - 2e-3


def test_interval_rises_from_optimistic_to_pessimistic(site):
    grid = site.site.grid.model_copy(update={"price_deviation": 0.2})
    site = replace(site, site=site.site.model_copy(update={"grid": grid}))
    ends = [("optimistic", 1), ("optimistic", 0), ("pessimistic", 0.5), ("pessimistic", 1)]
    # Optimism lifts export above import, and proving those switches more closely can take until the time limit.
    costs = [cost(site, "interval", gap=5e-3, interval={"attitude": side, "level": level}) for side, level in ends]
    assert_rising(costs)
    assert costs[0] < costs[-1]


@pytest.mark.parametrize("method", ["deterministic", "stochastic", "robust"])
@pytest.mark.slow
def test_locking_modes_never_lowers_cost(site, method):
    assert_rising([cost(site, method), cost(site, method, lock_modes=True, gap=1e-4)])


def test_a_decoupled_plan_cannot_beat_min_max_min_on_the_same_set(site):
    only_pv = {name: band if name == "roof" else replace(band, budget_hours=0) for name, band in site.bands.items()}
    assert_rising([cost(replace(site, bands=only_pv), method) for method in ("robust", "reserve")])


@pytest.mark.parametrize("seed", SEEDS)
def test_halving_the_step_on_hourly_data_leaves_a_convex_sites_cost_alone(seed):
    hourly, halved = (random_site(seed, step_minutes=minutes, generators=[], fleets=[]) for minutes in (60, 30))
    assert cost(halved) == same(cost(hourly))
