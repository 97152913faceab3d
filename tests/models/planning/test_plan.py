"""Whatever the site and whatever the solver does, there is an audited plan with an honest label."""

from dataclasses import replace

import numpy as np
import pytest
from sites import cars, hourly, plan, problem_of, random_site

from chargeahead.data.store import Store
from chargeahead.models.core.errors import SolverError
from chargeahead.models.core.schema.settings import PlanSettings
from chargeahead.models.network.audit import audit
from chargeahead.models.planning.group_plan import METHODS
from chargeahead.models.planning.methods.outcome import Decision, Outcome
from chargeahead.models.planning.plan import join_plans
from chargeahead.models.planning.solve_day import solve_day
from chargeahead.models.program.highs import Deadline, Highs, OutOfTime
from chargeahead.tasks.plan import join, plan_output

LOAD = [{"name": "building", "forecast_kw": 10}]


def assert_passes_the_audit(result):
    (site,) = result.sites
    assert audit(site.problem, site.problem.forecast, site.schedule) == []


@pytest.mark.parametrize("seed", range(100, 108))
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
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

    monkeypatch.setitem(METHODS, "deterministic", wrong)
    result = plan(problem_of(loads=LOAD))
    assert result.status == "fallback"
    assert_passes_the_audit(result)


@pytest.mark.parametrize("method", ["robust", "hybrid", "reserve"])
def test_a_worst_case_that_was_not_proved_is_not_called_optimal(method, monkeypatch):
    monkeypatch.setattr("chargeahead.models.planning.worst_case.prover._bounds", lambda *_: iter(()))
    pv = [{"name": "roof", "forecast_kw": hourly(0, h12=8), "deviation": 0.5, "budget_hours": 1}]
    result = plan(problem_of(loads=LOAD, pv=pv), method)
    assert result.status == "feasible"
    assert any("proved" in warning for warning in result.warnings)


def stopping_with(monkeypatch, method, answer):
    """The method runs into its time limit on its first call, with what `answer` makes of the problem."""
    real = METHODS[method]

    def stopped(request):
        monkeypatch.setitem(METHODS, method, real)
        with pytest.raises(OutOfTime):
            Highs().solve(request.deadline.share(0))
        return answer(request.problem)

    monkeypatch.setitem(METHODS, method, stopped)


def running_all_day(problem):
    commitments = {"turbine.on": np.ones(24)}
    days = [problem.forecast] if problem.scenarios is None else problem.scenarios.days
    costs = [solve_day(problem, day, commitments, 1e-6, Deadline()).solution.money for day in days]
    return Outcome((Decision(problem, commitments),), np.mean(costs), 1e3)


def with_turbine(load=LOAD[0]):
    unit = {"name": "turbine", "max_kw": 10, "cost_per_kwh": 0.3, "cost_per_hour": 1}
    return problem_of(grid={"import_limit_kw": 12, "import_price": 0.2}, loads=[load], generators=[unit])


@pytest.mark.parametrize("method", METHODS)
def test_a_stopped_plan_that_is_dearer_than_the_fallback_gives_way_to_it(method, monkeypatch):
    stopping_with(monkeypatch, method, running_all_day)
    result = plan(with_turbine(), method)
    assert (result.status, result.objective, result.gap) == ("fallback", pytest.approx(48), None)
    assert "worse than the fallback" in result.warnings[0]
    assert_passes_the_audit(result)


@pytest.mark.parametrize("method", ["robust", "hybrid"])
def test_a_stopped_plan_stays_if_the_fallback_is_cheaper_only_on_the_forecast_day(method, monkeypatch):
    stopping_with(monkeypatch, method, running_all_day)
    result = plan(with_turbine(LOAD[0] | {"deviation": 0.5, "budget_hours": 1}), method)
    assert (result.status, result.objective) == ("feasible", pytest.approx(48 + 24))


def test_a_stopped_plan_that_is_cheap_because_it_leaves_a_car_short_gives_way(monkeypatch):
    def half_served(problem):
        less = replace(problem.forecast, sessions={"cars": cars((8, 14, 10))})
        schedule = solve_day(problem, less, {}, 1e-6, Deadline()).schedule
        vehicles = {"cars": replace(schedule.vehicles["cars"], sessions=problem.forecast.sessions["cars"])}
        return Outcome((Decision(problem, {}, replace(schedule, vehicles=vehicles)),), 2.0, 1e3)

    stopping_with(monkeypatch, "deterministic", half_served)
    result = plan(problem_of(cars((8, 14, 20)), fleets=[{"name": "cars", "charger_kw": 10}]))
    assert (result.status, result.shortfall_kwh, result.objective) == ("fallback", 0, pytest.approx(4))
    assert "worse than the fallback" in result.warnings[0]


def test_a_stopped_plan_is_solved_again_by_the_next_run_and_a_finished_one_is_not(monkeypatch, tmp_path):
    problem, store = with_turbine(LOAD[0] | {"deviation": 0.5, "budget_hours": 1}), Store(root=tmp_path)
    stopping_with(monkeypatch, "robust", running_all_day)
    stopped, finished = (plan_output(store, "site", plan(problem, "robust"), []) for _ in range(2))
    assert (stopped.summary.status, stopped.final) == ("feasible", False)
    assert (finished.summary.status, finished.final) == ("optimal", True)
    assert not join.function(store, "site", ["site"], [finished, stopped], PlanSettings()).final
    assert join.function(store, "site", ["site"], [finished, finished], PlanSettings()).final


def test_a_proof_that_ends_open_in_good_time_is_final_and_asks_for_no_more_time(monkeypatch, tmp_path):
    monkeypatch.setattr("chargeahead.models.planning.worst_case.prover._bounds", lambda *_: iter(()))
    result = plan(problem_of(loads=[LOAD[0] | {"deviation": 0.5, "budget_hours": 1}]), "robust")
    assert (result.status, plan_output(Store(root=tmp_path), "site", result, []).final) == ("feasible", True)
    assert "time_limit" not in result.warnings[0]


@pytest.mark.parametrize(
    ("second", "status", "gap", "advice"),
    [
        ({"objective": 10, "gap": 0.05, "status": "feasible"}, "optimal", 9.5 / 1010, ""),
        (
            {"objective": 10, "gap": 0.0, "status": "feasible", "complete": False, "stopped": True},
            "feasible",
            9 / 1010,
            "time_limit",
        ),
        ({"objective": -900}, "feasible", 17.1 / 100, "smaller plan.gap"),
    ],
)
def test_batches_are_judged_by_their_joint_gap(second, status, gap, advice):
    first = replace(plan(problem_of()), objective=1000, gap=0.009)
    joined = join_plans([first, replace(first, **second)], ["site"], PlanSettings(gap=0.01))
    assert (joined.status, joined.gap) == (status, pytest.approx(gap, rel=1e-4))
    assert advice in "".join(joined.warnings)
    assert bool(joined.warnings) == bool(advice)


@pytest.mark.parametrize(
    ("objective", "gap", "amount", "said"), [(-200, 0.05, 10, "5.00% or 10.00 EUR."), (0.2, 40, 40, "is 40.00 EUR.")]
)
def test_a_gap_is_stated_in_money_too_and_above_100_percent_only_so(objective, gap, amount, said):
    unproved = replace(plan(problem_of(currency="EUR")), objective=objective, gap=gap, status="feasible")
    joined = join_plans([unproved], ["site"], PlanSettings())
    assert joined.gap_amount == pytest.approx(amount, rel=1e-5)
    assert said in joined.warnings[0]
