"""Moves that ask a vehicle to charge and feed in at once, against real vehicles that never do."""

import numpy as np
import pytest
from sites import hourly, large_site, problem_of

from chargeahead.models.assets.fleet.large import pool as vehicle_pool
from chargeahead.models.assets.stage import Detail, FirstStage
from chargeahead.models.planning.dispatch import add_day
from chargeahead.models.planning.solve_day import solve_day
from chargeahead.models.planning.worst_case.budgets import BudgetSet
from chargeahead.models.planning.worst_case.policy_bound import against_moves
from chargeahead.models.planning.worst_case.switches import steps_with_output_to_curtail
from chargeahead.models.program.builder import Program
from chargeahead.models.program.highs import Deadline
from chargeahead.models.program.solution import Goal
from chargeahead.models.program.solve import solve


def windy_island(seed, wind_kw=150, fee=0.2):
    base = large_site(seed)
    wind = {"name": "wind", "forecast_kw": wind_kw, "deviation": 0.1, "budget_hours": 1, "curtail_cost_per_kwh": 0.4}
    return problem_of(
        base.forecast.sessions["cars"],
        grid={"import_limit_kw": 0},
        loads=[{"name": "building", "forecast_kw": 400}],
        fleets=[base.site.fleets[0].model_dump(exclude_unset=True) | {"discharge_fee_per_kwh": fee}],
        generators=[{"name": "unit", "max_kw": 1200, "cost_per_kwh": 0.2, "must_run": True}],
        wind=[wind],
    )


def netted(problem):
    return steps_with_output_to_curtail(BudgetSet.of(problem), {}, priced=True)["cars"]


def test_vehicles_are_netted_only_where_there_is_wind_to_curtail_and_the_saved_fee_pays_for_that():
    """A kWh that is netted saves 0.9 × the fee, and leaves 1 / 0.92 − 0.9 = 0.187 kWh to curtail at 0.4."""
    assert netted(windy_island(0, fee=0.085))[8:14].all()
    assert not netted(windy_island(0, fee=0.08))[8:14].any()
    assert netted(windy_island(0, wind_kw=hourly(150, h10=5)))[9:12].tolist() == [True, False, True]


@pytest.mark.parametrize("seed", range(2))
def test_real_vehicles_follow_netted_moves_at_no_more_cost_and_with_no_other_output_of_the_generator(seed, monkeypatch):
    """The moves are lured into going both ways, and the wind into being curtailed as far as it may be."""
    monkeypatch.setattr(vehicle_pool, "_FEWEST_SLOTS", 100)
    problem = windy_island(seed)
    planned = solve_day(problem, problem.forecast, {}, 1e-3, Deadline())
    commitments = planned.schedule.commitments
    moving = against_moves(BudgetSet.of(problem), commitments, 1e-6, planned.hints).dispatch
    moves = moving.fleets["cars"].moves
    lure = 3 * (moving.power_kw["wind"].sum() + moves.less_kw.sum())
    lured = solve(moving.stage.program, Goal(moving.money - lure, moving.penalty), 0, Deadline(), switches=False)
    assert np.minimum(lured[moves.more_kw], lured[moves.spare_kw]).max() > 3

    real = add_day(FirstStage(Program(), problem, commitments), problem.forecast, detail=Detail(pooled=False))
    output_kw = lured[moving.power_kw["unit"]]
    real.stage.program.between(output_kw - 1e-4, real.power_kw["unit"], output_kw + 1e-4)
    followed = solve(real.stage.program, Goal(real.money, real.penalty), 1e-3, Deadline())
    assert followed.total <= lured[moving.money + moving.penalty][0] + 1e-2
    assert lured[-moving.power_kw["wind"]] == pytest.approx(lured[moves.spare_kw], abs=1e-5)
