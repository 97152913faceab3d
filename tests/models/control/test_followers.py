"""`track`, `adjust` and the rules, step by step and over whole days."""

from dataclasses import replace

import numpy as np
import pytest
from sites import at, cars, hourly, plan, problem_of, random_site, started

from chargeahead.models.control import decide as deciding
from chargeahead.models.control.decide import decide
from chargeahead.models.control.observation import Outset
from chargeahead.models.control.situation import Situation
from chargeahead.models.core.days import Day
from chargeahead.models.core.errors import SolverError
from chargeahead.models.core.schema.settings import ControlSettings
from chargeahead.models.core.shortfall import total_kwh
from chargeahead.models.network.audit import audit
from chargeahead.models.planning.play import play
from chargeahead.models.planning.rules import safe_rule, uncontrolled
from chargeahead.models.planning.shortfall import shortfalls
from chargeahead.models.simulation.replay import Controlled

FOLLOWERS = ["track", "adjust"]
ALL = [*FOLLOWERS, "economic"]
FLEET = {"name": "cars", "charger_kw": 10}


def step(problem, controller, hour, vehicles=None, measured=None, planned=True, **settings):
    start = started(problem, vehicles={} if vehicles is None else {"cars": vehicles})
    guide = plan(problem).sites[0].guide if planned else None
    return decide(
        Situation(
            problem, float(at(hour)), start, measured or {}, guide, ControlSettings(controller=controller, **settings)
        )
    )


def day(problem, controller, sessions, **settings):
    truth = replace(problem, forecast=Day(problem.forecast.power_kw, {"cars": sessions}))
    policy = Controlled(
        Outset(problem, plan(problem).sites[0].guide, ControlSettings(controller=controller, **settings)), is_ideal=True
    )
    played = play(truth, policy)
    assert not policy.answered["fallback"]
    return played, total_kwh(shortfalls(truth, truth.forecast, played))


def grid(limit=100, price=0.2):
    return {"import_limit_kw": limit, "import_price": price}


@pytest.mark.parametrize("controller", FOLLOWERS)
def test_on_the_forecast_day_the_plan_is_followed(controller):
    sessions = cars((6, 18, 30), (7, 17, 20))
    problem = problem_of(sessions, grid=grid(price=hourly(0.5, h9=0.1, h11=0.2, h13=0.3)), fleets=[FLEET])
    played, short = day(problem, controller, sessions)
    # The barrier of `track` costs 1 kW of each step's target, which it makes up for before the vehicles leave.
    assert played.power_kw["cars"][[9, 11, 13]] == pytest.approx(
        [20, 20, 10], abs=1.01 if controller == "track" else 1e-6
    )
    assert short == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("controller", FOLLOWERS)
def test_unplanned_vehicles_behind_a_shared_limit_start_early_enough_together(controller):
    """Each alone could wait until 16:00. Together they need all six hours from noon."""
    problem = problem_of(grid=grid(limit=10), fleets=[FLEET])
    played, short = day(problem, controller, cars(*[(8, 18, 20)] * 3), margin_minutes=0)
    assert short == pytest.approx(0, abs=1e-2)
    assert list(played.power_kw["cars"][11:18]) == pytest.approx([0, *[10] * 6], abs=1e-2)


def test_track_finishes_early_by_its_margin():
    played, _ = day(problem_of(step_minutes=30, fleets=[FLEET]), "track", cars((8, 12, 10)), margin_minutes=30)
    assert played.power_kw["cars"][:23].sum() / 2 == pytest.approx(10, abs=1e-2)


def test_adjust_lets_the_generator_and_the_grid_take_the_error_at_their_prices():
    unit = {
        "name": "turbine",
        "min_kw": 5,
        "max_kw": 40,
        "cost_per_kwh": 0.3,
        "up_cost_per_kwh": 0.35,
        "must_run": True,
    }
    position = grid(price=0.2) | {"imbalance": {"short_premium": 1.0, "long_discount": 0.8}}
    problem = problem_of(grid=position, loads=[{"name": "building", "forecast_kw": 30}], generators=[unit])
    power = step(problem, "adjust", 10, measured={"building": 42}).setpoints.power_kw
    assert (power["grid"][0], power["turbine"][0]) == (25, -17)


@pytest.mark.parametrize("controller", FOLLOWERS)
def test_the_battery_leaves_the_plan_only_as_far_as_the_limit_needs(controller):
    battery = {"name": "battery", "capacity_kwh": 100, "charge_kw": 40, "discharge_kw": 40}
    problem = problem_of(grid=grid(limit=50), loads=[{"name": "building", "forecast_kw": 30}], batteries=[battery])
    assert step(problem, controller, 10, measured={"building": 65}).setpoints.power_kw["battery"][0] == pytest.approx(
        -15, abs=0.05
    )


def test_adjust_starts_a_generator_rather_than_shed():
    unit = {"name": "turbine", "min_kw": 5, "max_kw": 40, "cost_per_kwh": 0.9}
    problem = problem_of(grid=grid(limit=50), loads=[{"name": "building", "forecast_kw": 30}], generators=[unit])
    assert step(problem, "adjust", 10, measured={"building": 65}).setpoints.power_kw["turbine"][0] == -15


@pytest.mark.parametrize("controller", ALL)
def test_a_shortfall_is_shared_evenly(controller):
    control = step(problem_of(grid=grid(limit=9), fleets=[FLEET]), controller, 10, cars((8, 11, 8), (8, 11, 4)))
    assert list(control.setpoints.vehicles["cars"].power_kw) == pytest.approx([6, 3], abs=0.01)


@pytest.mark.parametrize("controller", ALL)
def test_set_points_respect_the_chargers_minimum(controller):
    problem = problem_of(step_minutes=15, grid=grid(limit=6), fleets=[FLEET | {"min_charge_kw": 4.14}])
    control = step(problem, controller, 8, cars((8, 12, 12), (8, 12, 12)))
    assert (control.controller, sorted(control.setpoints.vehicles["cars"].power_kw)) == (
        controller,
        pytest.approx([0, 6]),
    )


@pytest.mark.parametrize("controller", FOLLOWERS)
def test_with_no_plan_to_follow_economic_answers_and_says_so(controller):
    control = step(problem_of(fleets=[FLEET]), controller, 10, cars((8, 12, 20)), planned=False)
    assert (control.controller, control.setpoints.power_kw["cars"][0]) == ("economic", 10)
    assert "no day-ahead plan" in control.warnings[0]


@pytest.mark.parametrize("controller", ALL)
def test_a_step_may_begin_at_any_minute(controller):
    control = step(problem_of(fleets=[FLEET]), controller, 10.5, cars((8, 12, 15)))
    assert (list(control.setpoints.timeline.hours), control.setpoints.power_kw["cars"][0]) == ([0.5], pytest.approx(10))


def test_if_the_solver_fails_the_safe_rule_answers_and_is_labelled(monkeypatch):
    def err(*_):
        raise SolverError("PIQP stopped")

    monkeypatch.setitem(deciding._FOLLOWERS, "track", err)
    control = step(problem_of(grid=grid(limit=14), fleets=[FLEET]), "track", 10, cars((8, 18, 20), (8, 12, 20)))
    assert (control.controller, list(control.setpoints.vehicles["cars"].power_kw)) == ("fallback", [4, 10])
    assert "PIQP stopped" in control.warnings[0]


def test_uncontrolled_shares_a_binding_connection_and_leaves_the_battery_idle():
    battery = {"name": "battery", "capacity_kwh": 100, "charge_kw": 40, "discharge_kw": 40}
    played = play(
        problem_of(cars((8, 18, 12), (8, 12, 20)), grid=grid(limit=12), fleets=[FLEET], batteries=[battery]),
        uncontrolled,
    )
    charging = played.vehicles["cars"]
    assert list(charging.power_kw[charging.step == 8]) == [6, 6]
    assert not np.any(played.power_kw["battery"])


@pytest.mark.parametrize("seed", range(200, 208))
@pytest.mark.parametrize("controller", ALL)
def test_every_controller_plays_an_unforeseen_day_of_a_wild_site_within_its_limits(seed, controller):
    problem = random_site(seed, wild=True)
    truth = replace(problem, forecast=problem.scenarios.days[0])
    policy = Controlled(
        Outset(problem, plan(problem, gap=0.01).sites[0].guide, ControlSettings(controller=controller, scenarios=1)),
        is_ideal=True,
    )
    assert audit(truth, truth.forecast, play(truth, policy), whole=False) == []
    assert not policy.answered["fallback"]


@pytest.mark.parametrize("seed", range(200, 220))
@pytest.mark.parametrize("rule", [safe_rule, uncontrolled])
def test_the_rules_keep_a_wild_site_within_its_limits(seed, rule):
    problem = random_site(seed, wild=True)
    assert audit(problem, problem.forecast, play(problem, rule)) == []
