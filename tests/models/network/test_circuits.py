"""Every method, controller and rule on trees of circuits, against currents and optima found another way."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from every_way import CONTROLLERS, RULES, audited, cost
from sites import cars, hourly, plan, problem_of
from wired_sites import PAIRS, ROTATIONS, excess, random_tree, schedule_excess

from chargeahead.models.assets.fleet.large import pool
from chargeahead.models.assets.fleet.places import place_faults, placed
from chargeahead.models.core.days import Day
from chargeahead.models.core.shortfall import total_kwh
from chargeahead.models.network.audit import audit
from chargeahead.models.network.loading import Loading
from chargeahead.models.planning.group_plan import METHODS
from chargeahead.models.planning.shortfall import describe
from chargeahead.models.planning.solve_day import solve_day
from chargeahead.models.program.highs import Deadline
from chargeahead.models.simulation.backtest.perfect import perfect

NOISE = 1e-3
"""In A or kW."""


def garage(sessions, wirings, circuit, max_amps=16, grid=None, **tables):
    chargers = [
        {"id": f"CP-{number}", "fleet": "cars", "circuit": "garage", "wiring": wiring, "max_amps": max_amps}
        for number, wiring in enumerate(wirings)
    ]
    sessions = replace(sessions, charger=np.array([f"CP-{number}" for number in range(len(sessions))], dtype=object))
    tables = {"fleets": [{"name": "cars", "charger_kw": 22}], "circuits": [{"name": "garage"} | circuit]} | tables
    grid = {"import_limit_kw": 100, "import_price": hourly(0.3, h0=0.1)} | (grid or {})
    return problem_of(sessions, grid=grid, chargers=chargers, **tables)


@pytest.mark.parametrize(("seed", "method"), list(enumerate([*METHODS] * 2)))
def test_no_plan_exceeds_a_limit(seed, method):
    problem, true_chargers = random_tree(seed)
    result = plan(problem, method, gap=0.01, time_limit_seconds=20)
    assert result.status != "fallback"
    assert schedule_excess(problem.site, result.sites[0].schedule, true_chargers) < NOISE


@pytest.mark.parametrize(("seed", "way"), [*enumerate([*CONTROLLERS, *RULES, *RULES, *RULES], 20), (146, "safe")])
def test_no_controller_or_rule_exceeds_a_limit(seed, way):
    """On tree 146, a battery on a small circuit would have to take up the feed-in of a larger one."""
    problem, true_chargers = random_tree(seed)
    assert schedule_excess(problem.site, audited(problem, way).schedule, true_chargers) < NOISE


@pytest.mark.parametrize("seed", range(3))
def test_perfect_foresight_keeps_to_the_limits(seed):
    problem, true_chargers = random_tree(seed)
    assert schedule_excess(problem.site, perfect([[problem]], (), 20).schedules[0][0], true_chargers) < NOISE


def test_a_large_fleet_keeps_to_its_circuits(monkeypatch):
    monkeypatch.setattr(pool, "_FEWEST_SLOTS", 1)
    problem, true_chargers = random_tree(3)
    result = plan(problem)
    assert result.status == "optimal"
    assert schedule_excess(problem.site, result.sites[0].schedule, true_chargers) < NOISE


@pytest.mark.parametrize("seed", range(12))
def test_three_cars_in_a_cheap_and_a_dear_hour_match_brute_force(seed):
    """With even limits and requests, the optimum is in whole amperes."""
    rng = np.random.default_rng(seed)
    wirings, phases = [ROTATIONS[number] for number in rng.integers(6, size=3)], rng.integers(1, 4, 3)
    legs = [wiring[:count] for wiring, count in zip(wirings, phases, strict=True)]
    kw_per_amp, amp_hours = 0.23 * np.array([len(own) for own in legs]), 2 * rng.integers(3, 8, 3)
    stays = [(0, 2, kwh) for kwh in amp_hours * kw_per_amp]
    problem = garage(cars(*stays, phases=phases), wirings, {"limit_amps": 2 * int(rng.integers(7, 11))})

    cheap_amps = np.array(list(product(*(range(most + 1) for most in amp_hours))))
    hours_kw = cheap_amps * kw_per_amp, (amp_hours - cheap_amps) * kw_per_amp
    fits = [excess(problem.site, list(zip(["garage"] * 3, legs, kw.T, strict=True))) < NOISE for kw in hours_kw]
    costs = (0.1 * hours_kw[0] + 0.3 * hours_kw[1]).sum(axis=1)[fits[0] & fits[1]]
    day = audited(problem, "deterministic")
    assert bool(day.shortfalls) == (not len(costs))
    assert day.shortfalls or cost(day) == pytest.approx(costs.min())


@pytest.mark.parametrize("circuit", [{"limit_amps": 40}, {"transformer_kva": 12}])
@pytest.mark.parametrize("pairs", [(0, 0, 0), (0, 0, 1), (0, 1, 2)])
def test_chargers_between_phases_deliver_within_a_percent_of_brute_force(circuit, pairs):
    wirings = [PAIRS[pair] for pair in pairs]
    problem = garage(cars(*[(0, 1, 30)] * 3), wirings, circuit, max_amps=32, grid={"volts": 120})
    # Scale each mix of the three powers up to the first limit that it reaches.
    mixes = np.array(list(product(range(13), repeat=3))[1:], dtype=float)
    low, high = np.zeros(len(mixes)), 32 * 0.12 * np.sqrt(3) / mixes.max(axis=1)
    for _ in range(14):
        middle = (low + high) / 2
        fits = excess(problem.site, list(zip(["garage"] * 3, wirings, mixes.T * middle, strict=True))) <= 0
        low, high = np.where(fits, middle, low), np.where(fits, high, middle)
    schedule = audited(problem, "deterministic").schedule
    assert schedule_excess(problem.site, schedule) < NOISE
    assert schedule.power_kw["cars"][0] == pytest.approx((low * mixes.sum(axis=1)).max(), rel=0.01)


@pytest.mark.parametrize("seed", [0, 2, 4, 5])
def test_a_robust_plan_states_the_dearest_of_all_days_of_its_set(seed):
    problem, _ = random_tree(seed, count=4)
    forecast, bands = problem.forecast, {name: band for name, band in problem.bands.items() if band.up_kw.any()}
    errors = [
        [0 * band.up_kw, *(kw * (np.arange(24) == hour) for kw in (band.up_kw, -band.down_kw) for hour in (10, 12))]
        for band in bands.values()
    ]
    days = [
        Day({name: forecast.power_kw[name] + kw for name, kw in zip(bands, day, strict=True)}, forecast.sessions)
        for day in product(*errors)
    ]
    worst = max(
        (solve_day(problem, day, {}, 0, Deadline(), errors={}).solution for day in days), key=lambda one: one.total
    )
    result = plan(problem, "robust", gap=1e-4)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(worst.money, abs=0.01)


def test_the_audit_finds_one_overloaded_phase_that_the_total_hides():
    problem = garage(cars((0, 1, 3), (0, 1, 3), phases=1), ROTATIONS[:2], {"limit_amps": 16})
    schedule = plan(problem).sites[0].schedule
    assert audit(problem, problem.forecast, schedule) == []
    unrotated = garage(cars((0, 1, 3), (0, 1, 3), phases=1), ROTATIONS[:1] * 2, {"limit_amps": 16})
    assert audit(unrotated, unrotated.forecast, schedule) == [
        "garage: the current on L1 is too high at 2026-06-10 00:00"
    ]


def test_the_audit_finds_a_transformer_that_is_overloaded_only_on_its_primary_side():
    # 30 A between two phases is within the rated 33.3 A, but one line of the delta carries 2 / √3 of it.
    roomy, tight = (
        garage(cars((0, 1, 30 * 0.12 * np.sqrt(3))), PAIRS[:1], {"transformer_kva": kva}, 32, {"volts": 120})
        for kva in (20, 12)
    )
    (fault,) = audit(tight, tight.forecast, plan(roomy).sites[0].schedule)
    assert "of the primary side is too high" in fault


@pytest.mark.parametrize("way", ["deterministic", "economic", "safe"])
def test_a_load_above_its_own_fuse_is_shed_there_and_nowhere_else(way):
    loads = [{"name": "oven", "forecast_kw": hourly(0, h3=9), "circuit": "garage"}, {"name": "hall", "forecast_kw": 9}]
    day = audited(garage(cars(), [], {"limit_amps": 10}, loads=loads), way)
    assert [(one.asset, one.circuit, round(one.kwh, 3)) for one in day.shortfalls] == [("oven", "garage", 2.1)]


@pytest.mark.parametrize("way", ["deterministic", "safe"])
def test_a_generator_that_must_run_above_its_circuit_dumps_the_rest(way):
    unit = {"name": "unit", "min_kw": 10, "max_kw": 20, "cost_per_kwh": 0.2, "must_run": True, "circuit": "garage"}
    problem = garage(cars(), [], {"limit_kw": 6}, generators=[unit], loads=[{"name": "hall", "forecast_kw": 30}])
    assert audited(problem, way).schedule.power_kw["surplus"] == pytest.approx(4)


@pytest.mark.parametrize("way", ["deterministic", *CONTROLLERS])
def test_a_limit_that_falls_later_is_charged_ahead_of(way):
    # From 02:00 the circuit is off, so both cars have to be full by then, though it is cheaper afterwards.
    circuit = {"limit_amps": {"time_of_use": {"00:00": 32, "02:00": 0}}}
    grid = {"import_price": hourly(0.1, h0=0.3, h1=0.3)}
    day = audited(garage(cars((0, 6, 20), (0, 6, 20)), ROTATIONS[:2], circuit, grid=grid), way)
    assert not day.shortfalls
    assert cost(day) == pytest.approx(12)


def test_a_shortfall_names_the_circuit_that_is_full():
    circuits = [{"name": "feeder", "limit_amps": 16}, {"name": "garage", "parent": "feeder", "limit_amps": 32}]
    problem = garage(cars((0, 2, 7), (0, 2, 7), phases=1), [["L2"]] * 2, {}, circuits=circuits)
    day = audited(problem, "deterministic")
    assert total_kwh(day.shortfalls) == pytest.approx(14 - 2 * 3.68)
    assert all(
        line.endswith("Circuit feeder is at its limit.") for line in describe(problem, day.schedule, day.shortfalls)
    )
    load = Loading(problem, day.schedule).highest()["garage"]
    assert (load.phase, load.value, load.limit) == ("L2", pytest.approx(16), pytest.approx(32))


def test_expected_vehicles_keep_their_logged_charger_or_take_the_first_free_one():
    site = garage(cars(), ROTATIONS[:3], {"limit_amps": 16}).site
    stays = (8, 12, 5), (9, 12, 5), (9.5, 10, 30), (11, 12, 5)
    sessions = cars(*stays, charger=["CP-0", "CP-2", "CP-0", ""], expected=[False, True, True, True])
    at_chargers = placed(site, site.fleets[0], sessions)
    assert at_chargers.charger.tolist() == ["CP-0", "CP-2", "CP-1", "CP-1"]
    assert at_chargers.energy_kwh[2] == pytest.approx(11.04 / 2)


def test_sessions_that_the_chargers_cannot_serve_are_named():
    site = garage(cars(), ROTATIONS[:2], {"limit_amps": 16}).site
    stays = (8, 12, 5), (11, 13, 5), (13, 14, 5), (14, 15, 5), (15, 16, 5)
    sessions = cars(*stays, charger=["CP-0", "CP-0", "CP-0", "CP-9", "CP-1"], connector=[np.nan] * 4 + [2])
    assert [fault.split(". ")[0] for fault in place_faults(site, "cars", sessions)] == [
        "sessions car-0 and car-1 are on one connector of 'CP-0' at the same time",
        "session car-3 is at charger 'CP-9', which cars does not have",
        "session car-4 is at connector 2 of 'CP-1', which has 1",
    ]
