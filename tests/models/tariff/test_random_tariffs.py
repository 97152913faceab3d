"""On random tariffs, what the optimiser minimises is what an independent clerk bills for its schedule."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pytest
from invoices import demand_bill, random_charges
from sites import ZONE, cars, hourly, plan, problem_of, with_scenarios

from chargeahead.models.assets.stage import FirstStage
from chargeahead.models.assets.states import state_at
from chargeahead.models.core.timeline import HOUR, midnight
from chargeahead.models.planning.dispatch import add_day
from chargeahead.models.planning.site_plan import SitePlan
from chargeahead.models.program.builder import Program
from chargeahead.models.program.highs import Deadline
from chargeahead.models.program.solve import solve
from chargeahead.models.tariff.demand_bill import demand_items

EVES = [(2026, 6, 10), (2026, 6, 12), (2026, 6, 30), (2026, 12, 31), (2026, 3, 28), (2026, 10, 24), (2026, 5, 13)]
"""Of a billing day, a weekend, a month, a year, both clock changes, and Ascension Day."""
GERMAN_HOLIDAYS = {dt.date(2026, 5, 14), dt.date(2027, 1, 1)}


def random_problem(seed, **options):
    """A building, a battery and a van that stays the night, so that every horizon passes a midnight."""
    rng = np.random.default_rng(seed)
    day, step_minutes = dt.date(*EVES[seed % len(EVES)]), int(rng.choice([15, 30, 60]))
    charges = random_charges(rng, step_minutes, **options)
    grid = {"import_limit_kw": 200, "export_limit_kw": 20, "import_price": hourly(rng.uniform(0.1, 0.4, 24).round(3))}
    grid |= {"demand_charges": charges, "billing_day": 11 if day.day == 10 else int(rng.choice([1, 1, 25]))}
    van = cars((18, 33, 150))
    shift = midnight(day, ZONE) + 18 * HOUR - van.arrival
    problem = problem_of(
        replace(van, arrival=van.arrival + shift, departure=van.departure + shift),
        step_minutes,
        day,
        holidays="DE",
        grid=grid,
        loads=[{"name": "building", "forecast_kw": 30, "deviation": 0.2, "budget_hours": 2}],
        batteries=[{"name": "battery", "capacity_kwh": 40, "charge_kw": 20, "discharge_kw": 20, "soc_final": 0.5}],
        fleets=[{"name": "vans", "charger_kw": 50}],
    )
    forecast = replace(problem.forecast, power_kw={"building": rng.uniform(10, 70, len(problem.timeline))})
    usual_kw = {charge["name"]: float(rng.choice([0, 25])) for charge in charges}
    return replace(problem, forecast=forecast, usual_peak_kw=usual_kw), charges


def clerks_rise(problem, charges, grid_kw):
    """What the import adds to the demand charges of the periods that the horizon touches."""
    site, times = problem.site, problem.timeline.times.to_pydatetime()

    def billed(charge, kw):
        readings, usual_kw = list(zip(times, kw, strict=True)), problem.usual_peak_kw[charge["name"]]
        return demand_bill(charge, readings, site.step_minutes, site.grid.billing_day, GERMAN_HOLIDAYS, usual_kw)

    return sum(billed(charge, grid_kw) - billed(charge, 0 * grid_kw) for charge in charges)


@pytest.mark.parametrize("seed", range(84))
def test_the_optimisers_cost_is_the_independent_bill_of_its_schedule(seed):
    problem, charges = random_problem(seed)
    dispatch = add_day(FirstStage(program := Program(), problem, certain=True), problem.forecast)
    solution = solve(program, dispatch.goal, 1e-9, Deadline())
    day = SitePlan(problem, dispatch.schedule(solution))
    grid_kw, bill = day.schedule.power_kw["grid"], day.bill

    demand = clerks_rise(problem, charges, grid_kw)
    energy = np.maximum(grid_kw, 0) @ (problem.known.grid.import_price * problem.timeline.hours)
    assert bill["peak"] == pytest.approx(demand, abs=1e-5)
    assert solution[dispatch.goal.money][0] == pytest.approx(energy + demand + bill.get("ratchet", 0), abs=1e-4)


@pytest.mark.parametrize("seed", range(28))
def test_a_day_that_is_billed_step_by_step_costs_what_it_does_at_once(seed):
    """The state carries each charge's peaks, and its running window, from step to step."""
    problem, charges = random_problem(seed)
    problem = replace(problem, usual_peak_kw=dict.fromkeys(problem.usual_peak_kw, 0.0))
    schedule = plan(problem).sites[0].schedule
    timeline, grid_kw = problem.timeline, schedule.power_kw["grid"]
    for step in (1, 7, len(timeline) // 2 + 1, timeline.day_steps, timeline.day_steps + 3):
        start = state_at(problem, schedule, timeline.edges[step])
        rest = replace(problem.on(timeline.with_edges(timeline.edges[step:])), start=start)
        without_rest = np.where(np.arange(len(timeline)) < step, grid_kw, 0.0)
        expected = clerks_rise(problem, charges, grid_kw) - clerks_rise(problem, charges, without_rest)
        assert demand_items(rest, grid_kw[step:])["peak"] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_the_expected_cost_of_scenarios_is_that_of_their_own_plans(seed):
    """With nothing to commit to, each day may follow its own best plan."""
    problem = with_scenarios(random_problem(seed)[0], np.random.default_rng(seed))
    alone = [plan(replace(problem, forecast=day)).objective for day in problem.scenarios.days]
    assert plan(problem, "stochastic").objective == pytest.approx(problem.scenarios.probabilities @ alone, rel=1e-4)
