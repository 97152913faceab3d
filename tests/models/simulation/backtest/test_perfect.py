"""`perfect` is a lower bound on what any policy scores."""

from dataclasses import replace

import numpy as np
import pytest
from sites import at, cars, hourly, plan, problem_of, random_site

from chargeahead.models.assets.states import backtest_start
from chargeahead.models.control.observation import Outset
from chargeahead.models.core.schema.settings import ControlSettings
from chargeahead.models.planning.play import play
from chargeahead.models.planning.rules import safe_rule, uncontrolled
from chargeahead.models.simulation.backtest.months import Month
from chargeahead.models.simulation.backtest.parts import costs, perfect_months
from chargeahead.models.simulation.backtest.score import score_days
from chargeahead.models.simulation.replay import Controlled, under_plan


def tight_site(seed):
    """A wild random site as a backtest plays it: one day, with batteries at `soc_final`. Most connections are tight."""
    rng, wild = np.random.default_rng([seed, 1]), random_site(seed, wild=True)
    keys = {"grid", "loads", "pv", "wind", "batteries", "generators", "fleets"}
    tables = wild.site.model_dump(mode="json", exclude_unset=True, include=keys)
    if rng.random() < 0.7:
        tables["grid"]["import_limit_kw"] = rng.uniform(25, 50)
    if rng.random() < 0.7:
        pumps = {"name": "pumps", "preferred_kw": hourly(rng.uniform(4, 9, 24)), "max_kw": 15}
        least = hourly(rng.uniform(0, 6, 24)) if rng.random() < 0.5 else 4
        tables["shiftable_loads"] = [pumps | {"min_kw": least, "shift_cost_per_kwh": rng.uniform(0, 0.05)}]
    sessions = wild.forecast.sessions.get("cars")
    if sessions is not None:
        tapers = np.where((sessions.mode == "rated") & (rng.random() < 0.5), sessions.energy_kwh / 2, np.nan)
        sessions = replace(sessions, departure=np.minimum(sessions.departure, at(24)), taper_kwh=tapers)
    truth = problem_of(sessions, **tables)
    return replace(truth, start=backtest_start(truth.site, truth.timeline.day))


def bound_and_costs(truth, controllers=("economic", "track", "adjust")):
    """The controllers' forecast is the truth, which brings them as close to the bound as a policy gets."""
    best, guide = perfect_months([Month([truth], [])], 10), plan(truth, gap=1e-2).sites[0].guide
    schedules = {rule.__name__: play(truth, rule) for rule in (uncontrolled, safe_rule)}
    for name in controllers:
        policy = Controlled(Outset(truth, guide, ControlSettings(controller=name, scenarios=1)))
        schedules[name] = under_plan(play(truth, policy), guide)

    def total(days):
        return costs(days, best["price_per_kwh"]).sum().sum()

    return total(best), {name: total(score_days(truth, schedule)) for name, schedule in schedules.items()}


@pytest.mark.parametrize("seed", [*range(10), 14, 22, 37, 57])
def test_no_policy_beats_it_on_a_random_site(seed):
    bound, policies = bound_and_costs(tight_site(seed))
    assert min(policies.values()) >= bound - 1e-3, policies


def test_a_cut_below_a_shiftable_loads_minimum_is_priced_even_if_it_is_made_up():
    pumps = {"name": "pumps", "preferred_kw": 5, "min_kw": 4, "max_kw": 10}
    grid = {"import_limit_kw": hourly(50, h8=1, h9=1), "import_price": 0.2}
    bound, policies = bound_and_costs(problem_of(grid=grid, shiftable_loads=[pumps]), ["economic"])
    # For two hours it is 3 kW below its minimum, at ten times the price. Nothing is gained by buying that later.
    assert bound == pytest.approx(114 * 0.2 + 6 * 2)
    assert policies["economic"] == pytest.approx(120 * 0.2 + 6 * 2)


def test_a_declined_session_may_be_served_later():
    grid = {"import_limit_kw": 50, "import_price": hourly(0.1, h8=0.9)}
    fleet = {"name": "cars", "charger_kw": 10, "charge_efficiency": 1, "sell_price_per_kwh": 0.4, "may_decline": True}
    truth = problem_of(cars((8, 11, 10), mode="rated"), grid=grid, fleets=[fleet])
    bound, policies = bound_and_costs(truth, ["economic"])
    # The car draws for the minute that its first command takes.
    assert (bound, policies["economic"]) == pytest.approx((10 * (0.1 - 0.4), 10 * (0.1 - 0.4) + 10 / 60 * 0.8))


def test_a_vehicles_last_charge_may_be_below_the_chargers_minimum():
    grid = {"import_limit_kw": hourly(50, h8=5, h9=5), "import_price": 0.2}
    fleet = {"name": "cars", "charger_kw": 11, "charge_efficiency": 1, "min_charge_kw": 4}
    bound, policies = bound_and_costs(problem_of(cars((8, 10, 6)), grid=grid, fleets=[fleet]), [])
    assert (bound, policies["uncontrolled"]) == pytest.approx([6 * 0.2] * 2)
