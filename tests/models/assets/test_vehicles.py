"""Fleets, on days whose best plan is worked out by hand; and large fleets against the same fleets written out."""

from dataclasses import replace

import numpy as np
import pytest
from sites import cars, hourly, large_site, plan, problem_of

from chargeahead.models.assets.fleet.large import pool as vehicle_pool
from chargeahead.models.assets.fleet.large.split import aimed_at
from chargeahead.models.assets.fleet.terms import VehicleTerms
from chargeahead.models.assets.stage import Detail, FirstStage
from chargeahead.models.core.shortfall import total_kwh
from chargeahead.models.network.audit import audit
from chargeahead.models.planning.dispatch import add_day
from chargeahead.models.planning.solve_day import solve_day
from chargeahead.models.program.builder import Program
from chargeahead.models.program.highs import Deadline
from chargeahead.models.program.solution import Goal
from chargeahead.models.program.solve import solve


def solved(sessions, price=0.2, limit=100, step_minutes=60, **keys):
    grid = {"import_limit_kw": limit, "export_limit_kw": 100, "import_price": price, "export_price": price}
    result = plan(problem_of(sessions, step_minutes, grid=grid, fleets=[{"name": "cars", "charger_kw": 10, **keys}]))
    assert result.status == "optimal"
    assert sum(result.sites[0].bill.values()) == pytest.approx(result.objective, abs=1e-4)
    return result, result.sites[0].schedule.power_kw["cars"]


def test_a_vehicle_has_its_share_of_the_steps_in_which_it_comes_and_goes():
    result, power = solved(cars((8.75, 10.5, 30)))
    assert list(power[8:11]) == [2.5, 10, 5]
    assert result.shortfall_kwh == pytest.approx(12.5)


def test_losses_are_bought_but_not_delivered():
    assert solved(cars((8, 14, 18)), charge_efficiency=0.9)[0].objective == pytest.approx(20 * 0.2)


def test_no_more_is_delivered_at_a_negative_price():
    assert solved(cars((8, 14, 18)), price=-1)[1].sum() == pytest.approx(18)


def test_a_stay_of_several_days_is_planned_to_its_end():
    result, power = solved(cars((20, 60, 20)), price=hourly(0.5, h3=0.1))
    assert (len(power), power[27], power[51], result.objective) == (60, 10, 10, pytest.approx(2))


def test_a_fleets_shared_limit_spreads_its_charging():
    assert solved(cars((8, 12, 10), (8, 12, 10)), hourly(0.5, h9=0.1), limit_kw=12)[0].objective == pytest.approx(
        1.2 + 4
    )


def test_a_shortfall_is_shared_in_proportion_to_the_requests():
    result, _ = solved(cars((8, 12, 30), (8, 12, 10)), limit=5)
    assert [one.kwh for one in result.sites[0].shortfalls] == pytest.approx([15, 5])


def test_a_rated_session_that_the_connection_holds_back_catches_up_at_once():
    result, power = solved(cars((8, 16, 20), mode="rated"), hourly(0.5, h15=0.0), limit=8)
    assert (list(power[8:12]), result.shortfall_kwh) == ([8, 8, 4, 0], 0)


def test_a_taper_is_followed():
    assert list(solved(cars((8, 11, 20), mode="rated", taper_kwh=10))[1][8:11]) == pytest.approx([10, 7.5, 2.5])


@pytest.mark.parametrize("energy_kwh", [0.3, 2.7, 5.2])
def test_any_request_is_met_in_full_despite_the_chargers_minimum(energy_kwh):
    assert solved(cars((8, 10, energy_kwh)), step_minutes=15, min_charge_kw=8)[0].shortfall_kwh == 0


def test_v2g_pays_its_fee_and_its_losses():
    sessions = cars((8, 14, 0), mode="v2g", capacity_kwh=50, soc_arrival=0.8)
    keys = {"discharge_kw": 9, "discharge_efficiency": 0.9, "charge_efficiency": 0.8, "discharge_fee_per_kwh": 0.1}
    assert solved(sessions, hourly(0.2, h9=1), **keys)[0].objective == pytest.approx(-9 * 0.9 + 10 / 0.8 * 0.2)


def test_a_vehicle_that_arrives_low_feeds_in_once_it_is_above_its_threshold():
    sessions = cars((8, 14, 30), mode="v2g", capacity_kwh=100, soc_arrival=0.35)
    assert solved(sessions, hourly(0.1, h10=1), discharge_kw=10, discharge_above_soc=0.5)[1][10] == pytest.approx(-5)


def test_orderly_windows_keep_charging_and_discharging_apart():
    sessions = cars((17, 31, 0), mode="v2g", capacity_kwh=50, soc_arrival=0.8)
    windows = {"charge_window": ["00:00", "07:00"], "discharge_window": ["18:00", "19:00"], "discharge_kw": 10}
    _, power = solved(sessions, hourly(0.2, h17=0.9, h18=0.5, h22=0.0, h2=0.1), **windows)
    assert {hour: kw for hour, kw in enumerate(power) if kw} == {18: -10, 26: 10}


def test_compensation_is_nothing_for_charging_at_once_and_grows_with_the_wait():
    assert solved(cars((8, 12, 10)), compensation_price=0.7)[0].sites[0].bill["compensation"] == pytest.approx(0)
    # Charged in the last hour, the energy is held for half an hour on average instead of three and a half.
    result, _ = solved(cars((8, 12, 10)), hourly(2, h11=0), compensation_price=0.7)
    assert result.objective == pytest.approx(7 * (3.5 - 0.5) / 3.5)


@pytest.mark.parametrize(("may_decline", "declined_kwh", "objective"), [(True, 10, -3), (False, 0, -3 + 3)])
def test_sold_charging_is_declined_only_if_allowed_and_is_no_shortfall(may_decline, declined_kwh, objective):
    result, _ = solved(
        cars((8, 10, 20), mode="rated"), hourly(0.2, h9=0.8), sell_price_per_kwh=0.5, may_decline=may_decline
    )
    assert (result.objective, result.shortfall_kwh) == (pytest.approx(objective), 0)
    assert total_kwh(result.sites[0].shortfalls, declined=True) == pytest.approx(declined_kwh)


@pytest.fixture
def pooling(monkeypatch):
    monkeypatch.setattr(vehicle_pool, "_FEWEST_SLOTS", 100)


def test_a_pool_takes_a_vehicle_that_is_there_only_outside_the_charge_window(pooling):
    windows = {"charge_window": ["00:00", "07:00"], "discharge_window": ["18:00", "20:00"], "discharge_kw": 10}
    sessions = cars(*[(0, 6, 10)] * 20, (18, 20, 0), capacity_kwh=60, soc_arrival=0.5)
    result, _ = solved(sessions, charge_efficiency=1, **windows)
    assert result.objective == pytest.approx(20 * 10 * 0.2)


def written_out(problem, gap=1e-6):
    return solve_day(problem, problem.forecast, {}, gap, Deadline(), Detail(pooled=False)).solution


@pytest.mark.parametrize("seed", [0, 1, 3, 4])
def test_a_pool_reaches_the_optimum_of_the_fleet_written_out(seed, pooling):
    problem = large_site(seed)
    pooled, exact = solve_day(problem, problem.forecast, {}, 1e-4, Deadline()), written_out(problem)
    assert pooled.hints
    assert pooled.solution.bound <= exact.total + 1e-3
    assert pooled.solution.total == pytest.approx(exact.total, rel=2e-4)
    assert pooled.solution.gap <= 1e-4
    assert audit(problem, problem.forecast, pooled.schedule) == []


@pytest.mark.parametrize("seed", range(3))
def test_a_pools_bound_holds_with_generators_and_with_vehicles_below_their_threshold(seed, pooling):
    problem = large_site(seed, lowest_soc=0.1)
    pooled, exact = solve_day(problem, problem.forecast, {}, 1e-3, Deadline()), written_out(problem, gap=2e-3)
    assert pooled.solution.bound - 1e-3 <= exact.total
    assert exact.bound <= pooled.solution.total + 1e-3
    assert audit(problem, problem.forecast, pooled.schedule) == []


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("groups", [1, 4])
def test_a_sketch_never_costs_more_than_the_real_fleet(seed, groups, pooling):
    problem = large_site(seed)
    day = add_day(FirstStage(Program(), problem, certain=True), problem.forecast, detail=Detail(merged=groups))
    assert (
        solve(day.stage.program, replace(day.goal, tie_break=None), 1e-6, Deadline()).total
        <= written_out(problem).total + 1e-6
    )


@pytest.mark.parametrize("method", ["robust", "reserve", "stochastic"])
def test_the_gap_proved_with_a_pool_covers_the_true_optimum(method, monkeypatch):
    problem = large_site(2 if method == "stochastic" else 1)
    exact = plan(problem, method, gap=1e-5).objective
    monkeypatch.setattr(vehicle_pool, "_FEWEST_SLOTS", 100)
    pooled = plan(problem, method, gap=1e-2)
    assert abs(pooled.objective - exact) <= pooled.gap * abs(pooled.objective) + 1e-3


@pytest.mark.parametrize("aim_kw", [-500.0, 0.0, 40.0, 500.0])
def test_whatever_a_split_aims_at_every_vehicle_gets_its_energy(aim_kw):
    problem = large_site(0, lowest_soc=0.1)
    terms = VehicleTerms.of(problem, problem.site.fleets[0], problem.forecast.sessions["cars"])
    gained, stays = aimed_at(terms, np.full(24, aim_kw)), terms.stays
    assert stays.per_vehicle(gained) == pytest.approx(np.minimum(stays.sessions.energy_kwh, terms.reachable_kwh))
    assert np.all((gained <= 11 * 0.92 + 1e-9) & (gained >= -7 / 0.9 - 1e-9))
    held = (stays.sessions.soc_arrival * 60)[stays.vehicle] + stays.running_sum(gained)
    assert np.all(held[gained < -1e-9] >= 18 - 1e-9) and np.all(held <= 60 + 1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_real_vehicles_can_follow_whatever_moves_add_up_to_at_no_more_cost(seed, pooling):
    problem = large_site(seed, lowest_soc=0.1 if seed > 3 else 0.3)
    planned = solve_day(problem, problem.forecast, {}, 1e-3, Deadline())
    lure = np.random.default_rng(seed).normal(0, 3, len(problem.timeline))

    def day(detail):
        dispatch = add_day(
            FirstStage(Program(), problem, planned.schedule.commitments), problem.forecast, detail=detail
        )
        return dispatch, dispatch.stage.program, dispatch.fleets["cars"].power_kw

    moving, program, power_kw = day(Detail(hints=planned.hints, moves=True, switches="none"))
    lured = solve(program, Goal(moving.money + (lure * power_kw).sum(), moving.penalty), 0, Deadline())
    moved_kw = lured[power_kw]
    assert np.abs(moved_kw - planned.schedule.power_kw["cars"]).sum() > 100

    real, program, power_kw = day(Detail(pooled=False, switches="none"))
    program.between(moved_kw - 1e-4, power_kw, moved_kw + 1e-4)
    followed = solve(program, Goal(real.money, real.penalty), 0, Deadline())
    assert followed.total <= lured[moving.money + moving.penalty][0] + 1e-2


def test_vehicles_answer_an_error_that_ramps_cannot_and_the_proof_still_covers_the_true_worst_day(monkeypatch):
    base = large_site(0)
    unit = {"name": "unit", "max_kw": 400, "cost_per_kwh": 0.2, "must_run": True}
    unit |= {"ramp_up_kw_per_hour": 8, "ramp_down_kw_per_hour": 8, "quadratic_cost_per_kw2h": 1e-3}
    pv = {"name": "roof", "forecast_kw": 40, "deviation": hourly(0, h10=0.9, h11=0.9, h12=0.9), "budget_hours": 1}
    problem = problem_of(
        base.forecast.sessions["cars"],
        grid={"import_limit_kw": 0},
        loads=[{"name": "building", "forecast_kw": 60}],
        fleets=[base.site.fleets[0].model_dump(exclude_unset=True)],
        generators=[unit],
        pv=[pv],
    )
    exact = plan(problem, "reserve", gap=1e-4).objective
    monkeypatch.setattr(vehicle_pool, "_FEWEST_SLOTS", 100)
    pooled = plan(problem, "reserve", gap=0.02)
    assert pooled.status == "optimal"
    assert abs(pooled.objective - exact) <= pooled.gap * pooled.objective + 1e-3


def test_a_vehicles_running_sum_is_exact_however_many_come_before_it():
    problem = problem_of(cars(*[(0, 24, 1)] * 50_000), fleets=[{"name": "cars", "charger_kw": 11}])
    stays = VehicleTerms.of(problem, problem.site.fleets[0], problem.forecast.sessions["cars"]).stays
    assert stays.running_sum(np.full(len(stays.step), 4.3))[-24:] == pytest.approx(4.3 * np.arange(1, 25), abs=1e-7)
