"""Whatever the site and whatever the solver does, there is an audited plan with an honest label."""

from dataclasses import replace

import numpy as np
import pytest
from sites import cars, hourly, plan, problem_of, random_site

from chargeahead.models import planning
from chargeahead.models.audit import audit
from chargeahead.models.errors import SolverError
from chargeahead.models.planning import METHODS, join_plans
from chargeahead.models.program.highs import Highs
from chargeahead.models.schema.settings import PlanSettings

LOAD = [{"name": "building", "forecast_kw": 10}]


def assert_passes_the_audit(result):
    (site,) = result.sites
    assert audit(site.problem, site.problem.forecast, site.schedule) == []


@pytest.mark.parametrize("seed", range(100, 108))
@pytest.mark.parametrize("method", METHODS)
def test_every_method_plans_a_wild_site(seed, method):
    result = plan(
        random_site(seed, wild=True, uncertain_hours=3),
        method,
        gap=0.05,
        lock_modes=seed % 5 == 0,
        time_limit_seconds=20,
    )
    assert result.status != "fallback"
    assert_passes_the_audit(result)


@pytest.mark.parametrize("seed", range(25))
def test_the_bill_of_a_deterministic_plan_is_its_objective(seed):
    result = plan(random_site(seed, wild=True), gap=1e-3)
    assert sum(result.sites[0].bill.values()) == pytest.approx(result.objective, rel=2e-4, abs=0.02)


@pytest.mark.parametrize("seed", range(21))
def test_with_no_time_the_plan_is_a_labelled_safe_fallback(seed):
    result = plan(random_site(seed, wild=True), list(METHODS)[seed % 7], time_limit_seconds=1e-9)
    assert (result.status, result.gap) == ("fallback", None)
    assert "fallback" in result.warnings[0]
    assert_passes_the_audit(result)


def test_the_fallback_serves_the_vehicle_with_the_least_slack_first():
    grid, fleet = {"import_limit_kw": 10, "import_price": 0.2}, [{"name": "cars", "charger_kw": 10}]
    result = plan(problem_of(cars((8, 14, 20), (8, 10, 20)), grid=grid, fleets=fleet), time_limit_seconds=1e-9)
    assert (result.shortfall_kwh, result.objective) == (0, pytest.approx(8))


def test_a_solver_that_errs_gives_the_fallback(monkeypatch):
    def err(*_, **__):
        raise SolverError("HiGHS stopped with: Solve error")

    monkeypatch.setattr(Highs, "solve", err)
    result = plan(problem_of(loads=LOAD))
    assert (result.status, result.objective) == ("fallback", pytest.approx(48))
    assert "Solve error" in result.warnings[0]


def test_a_schedule_that_fails_the_audit_is_not_the_plan(monkeypatch):
    def wrong(request):
        outcome = METHODS["robust"](request)
        (decision,) = outcome.decisions
        schedule = replace(decision.schedule, power_kw={**decision.schedule.power_kw, "grid": np.zeros(24)})
        return replace(outcome, decisions=(replace(decision, schedule=schedule),))

    monkeypatch.setitem(planning.METHODS, "deterministic", wrong)
    result = plan(problem_of(loads=LOAD))
    assert result.status == "fallback"
    assert_passes_the_audit(result)


@pytest.mark.parametrize("method", ["robust", "hybrid", "reserve"])
def test_a_worst_case_that_was_not_proved_is_not_called_optimal(method, monkeypatch):
    monkeypatch.setattr("chargeahead.models.worst_case.prover._bounds", lambda *_: iter(()))
    pv = [{"name": "roof", "forecast_kw": hourly(0, h12=8), "deviation": 0.5, "budget_hours": 1}]
    result = plan(problem_of(loads=LOAD, pv=pv), method)
    assert result.status == "feasible"
    assert any("proved" in warning for warning in result.warnings)


@pytest.mark.parametrize(("kw", "unit"), [(40_000, "in W,"), (0.04, "in MW,")])
def test_a_load_that_is_a_thousand_times_off_is_doubted_first(kw, unit):
    assert unit in plan(problem_of(loads=[{"name": "building", "forecast_kw": kw}])).warnings[0]


@pytest.mark.parametrize(
    ("second", "status", "gap", "advice"),
    [
        ({"objective": 10, "gap": 0.05, "status": "feasible"}, "optimal", 9.5 / 1010, ""),
        ({"objective": 10, "gap": 0.0, "status": "feasible", "complete": False}, "feasible", 9 / 1010, "time_limit"),
        ({"objective": -900}, "feasible", 17.1 / 100, "smaller plan.gap"),
    ],
)
def test_batches_are_judged_by_their_joint_gap(second, status, gap, advice):
    first = replace(plan(problem_of()), objective=1000, gap=0.009)
    joined = join_plans([first, replace(first, **second)], ["site"], PlanSettings(gap=0.01))
    assert (joined.status, joined.gap) == (status, pytest.approx(gap, rel=1e-4))
    assert advice in "".join(joined.warnings)
    assert bool(joined.warnings) == bool(advice)
