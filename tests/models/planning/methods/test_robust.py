"""`robust` against brute force: every vertex of the set written into one program, with no duality and no search."""

from dataclasses import replace

import numpy as np
import pytest
from brute_force import errors_of_the_set
from sites import hourly, plan, problem_of, random_site

from chargeahead.models.assets.stage import FirstStage
from chargeahead.models.core.schema.settings import PlanSettings
from chargeahead.models.planning.dispatch import add_day
from chargeahead.models.planning.plan import make_plan
from chargeahead.models.planning.worst_case.adversary import Adversary
from chargeahead.models.planning.worst_case.budgets import BudgetSet
from chargeahead.models.planning.worst_case.physical import PhysicalAdversary
from chargeahead.models.planning.worst_case.prover import Prover
from chargeahead.models.program.builder import Program
from chargeahead.models.program.expression import Expr
from chargeahead.models.program.highs import Deadline


def min_max(problem, days, fixed=None, *, switches=True):
    """Every entry of every switch has its binary from the start."""
    program = Program()
    first_stage, worst = FirstStage(program, problem, fixed or {}), program.variables(1, -np.inf)
    for errors in days:
        day = add_day(first_stage, problem.forecast, {name: Expr.of(kw) for name, kw in errors.items()})
        program.at_least(worst, day.money + day.penalty)
    for switch in program.switches if switches else ():
        program.enforce(switch, ~switch.enforced)
    highs = program.highs()
    highs.set_cost(*program.coefficients(first_stage.money + worst))
    highs.set_integer(program.integer)
    return highs.solve(Deadline(), gap=1e-7).objective


def small(problem, seed):
    """With two of its assets uncertain, for an hour each, so that the vertices can be listed."""
    kept = np.random.default_rng(seed).permutation(list(problem.bands))[:2]
    return replace(
        problem, bands={name: replace(band, budget_hours=float(name in kept)) for name, band in problem.bands.items()}
    )


@pytest.mark.parametrize(("seed", "lock_modes"), [(seed, seed % 3 == 0) for seed in range(16)])
@pytest.mark.slow
def test_robust_equals_brute_force_over_the_vertices(seed, lock_modes):
    problem = small(random_site(seed, uncertain_hours=2), seed)
    result = plan(problem, "robust", lock_modes=lock_modes)
    assert result.status == "optimal"
    # The real optimum lies between the relaxed one and the real worst day of any commitments.
    posed, days = problem.locking_all() if lock_modes else problem, errors_of_the_set(problem)
    real_worst = max(min_max(posed, [errors], result.sites[0].schedule.commitments) for errors in days)
    assert [min_max(posed, days, switches=False), real_worst] == pytest.approx([result.objective] * 2, 1e-5, 2e-3)


@pytest.mark.parametrize("seed", range(45))
def test_the_proof_alone_finds_the_worst_relaxed_day_of_a_wild_site(seed):
    """Ascent is given no start but the forecast, so a big-M that was too small would show as a false bound."""
    problem = small(random_site(seed, wild=True, uncertain_hours=2), seed)
    problem = problem.locking_all() if seed >= 30 else problem
    fixed = plan(problem, gap=1e-2).sites[0].schedule.commitments
    adversary = Adversary(BudgetSet.of(problem), fixed, 1e-7)
    adversary._usual_suspects = lambda: [np.zeros(len(adversary.days.choices.step))]
    adversary.search(Deadline())
    bound = Prover(adversary).prove(1e-3, Deadline())
    expected = max(min_max(problem, [errors], fixed, switches=False) for errors in errors_of_the_set(problem))
    assert adversary.worst.solution.total == pytest.approx(expected, rel=1e-5, abs=5e-3)
    assert bound == pytest.approx(expected, rel=1e-4, abs=5e-3)


@pytest.mark.parametrize("seed", range(12))
def test_the_bounds_enclose_the_real_worst_day_of_a_wild_site(seed, monkeypatch):
    """With ramps, fees and the like, which `brute_force` does not know, and as if the set were too large to list."""
    monkeypatch.setattr("chargeahead.models.planning.worst_case.physical._MOST_DAYS_LISTED", 0)
    problem = small(random_site(seed, wild=True, uncertain_hours=1), seed)
    fixed = plan(problem, gap=1e-2).sites[0].schedule.commitments
    adversary = PhysicalAdversary(BudgetSet.of(problem), fixed, 1e-6)
    adversary.search(Deadline())
    bound = adversary.prove(1e-3, Deadline())
    expected = max(min_max(problem, [errors], fixed) for errors in errors_of_the_set(problem))
    rounding = 5e-3 + 1e-6 * abs(expected)
    assert adversary.lower_bound - rounding <= expected <= bound + rounding


def test_sites_that_share_one_gap_are_together_within_it_of_brute_force():
    problems = [small(random_site(seed, uncertain_hours=2, name=f"site-{seed}"), seed) for seed in (0, 3, 6, 9)]
    expected = sum(min_max(problem.locking_all(), errors_of_the_set(problem)) for problem in problems)
    for gap in (1e-5, 2e-3, 0.02):
        result = make_plan(problems, PlanSettings(method="robust", gap=gap, lock_modes=True))
        assert result.status == "optimal"
        assert abs(result.objective - expected) <= result.gap * result.objective + 5e-3


def test_at_a_negative_price_the_worst_day_has_less_load():
    load = {"name": "building", "forecast_kw": 10, "deviation": 0.5, "budget_hours": 1}
    result = plan(problem_of(grid={"import_limit_kw": 50, "import_price": hourly(0.1, h3=-1)}, loads=[load]), "robust")
    assert result.objective == pytest.approx(23 * 10 * 0.1 - 5)
    assert result.sites[0].worst_errors_kw["building"][3] == -5


def test_a_budget_counts_hours_not_steps():
    load = {"name": "building", "forecast_kw": 10, "deviation": 0.5, "budget_hours": 1.5}
    assert plan(problem_of(step_minutes=15, loads=[load]), "robust").objective == pytest.approx(0.2 * (240 + 7.5))


def test_a_budget_between_steps_is_rounded_up_and_said():
    load = {"name": "building", "forecast_kw": 10, "deviation": 0.5, "budget_hours": 1.5}
    result = plan(problem_of(loads=[load]), "robust")
    assert result.objective == pytest.approx(0.2 * (240 + 10))
    assert "rounded up to 2" in result.warnings[0]


@pytest.mark.parametrize("method", ["robust", "hybrid"])
def test_a_day_that_nothing_can_serve_is_named_with_its_size(method):
    load = {"name": "building", "forecast_kw": hourly(10, h18=90), "deviation": 0.3, "budget_hours": 1}
    unit = {"name": "turbine", "max_kw": 5, "cost_per_kwh": 0.3, "start_cost": 2}
    result = plan(problem_of(loads=[load], generators=[unit]), method)
    assert result.shortfall_kwh == 0
    assert result.sites[0].schedule.commitments["turbine.on"][18] == 1
    (warning,) = result.warnings
    assert "building high 2026-06-10 18:00 to 19:00" in warning
    assert "12.0 kWh" in warning


@pytest.mark.parametrize("method", ["robust", "hybrid"])
def test_a_surplus_that_only_a_battery_running_both_ways_could_absorb_is_named(method):
    load = {"name": "building", "forecast_kw": 50, "deviation": hourly(0, h12=0.2), "budget_hours": 1}
    unit = {"name": "turbine", "min_kw": 50, "max_kw": 70, "cost_per_kwh": 0.3, "must_run": True}
    battery = {"name": "battery", "capacity_kwh": 2, "charge_kw": 200, "discharge_kw": 200}
    result = plan(problem_of(grid={"import_limit_kw": 0}, loads=[load], generators=[unit], batteries=[battery]), method)
    # The battery dumps its 0.95 kWh beforehand, and then takes 2 / 0.95 of the 10 kWh too many.
    assert "building low 2026-06-10 12:00 to 13:00, about 8.8 kWh has no taker" in result.warnings[0]
