"""The battery bound, and the proof that no switch binds, against every day of small sets."""

from dataclasses import replace

import numpy as np
import pytest
from brute_force import day_costs, days_of_the_set
from sites import cars, hourly, plan, problem_of, random_site, switching_site

from chargeahead.models.planning.worst_case import battery_bound
from chargeahead.models.planning.worst_case.adversary import Adversary
from chargeahead.models.planning.worst_case.battery_bound import battery_bounds
from chargeahead.models.planning.worst_case.budgets import BudgetSet
from chargeahead.models.planning.worst_case.one_battery import OneBattery
from chargeahead.models.planning.worst_case.switches import never_burns_energy
from chargeahead.models.program.highs import Deadline

BATTERY = {"name": "battery", "capacity_kwh": 40, "charge_kw": 12, "discharge_kw": 15, "wear_per_kwh": 0.01}


def bounds_and_worst(problem, commitments, aim="cost"):
    """The bounds start from the forecast day alone, so that no search hides one that is too low."""
    days = BudgetSet.of(problem)
    adversary, listing = (Adversary(days, commitments, 1e-7, aim=aim) for _ in range(2))
    forecast = np.zeros(len(days.choices.step))
    adversary.climb(forecast, Deadline())
    bounds = list(battery_bounds(adversary, 1e-4, Deadline()))
    return bounds, max(listing.evaluate(z, Deadline())[0].total for z in days.choices.all_allowed())


def with_small_budgets(problem):
    hours = {"building": 2.0, "roof": 1.0}
    bands = {name: replace(band, budget_hours=hours.get(name, 0.0)) for name, band in problem.bands.items()}
    return replace(problem, bands=bands)


@pytest.mark.parametrize("seed", range(12))
def test_no_bound_is_below_the_worst_day_of_a_wild_site(seed):
    batteries = [BATTERY | {"standby_loss_per_hour": 0.01 * (seed % 2)}, BATTERY | {"name": "small", "capacity_kwh": 9}]
    problem = with_small_budgets(
        random_site(seed, wild=True, uncertain_hours=2, batteries=batteries[: 1 + seed % 3 // 2])
    )
    problem = problem.locking_all() if seed % 4 == 3 else problem
    bounds, worst = bounds_and_worst(problem, plan(problem, gap=0.05).sites[0].schedule.commitments)
    assert worst - 1e-4 - 1e-7 * abs(worst) <= min(bounds) < np.inf


@pytest.mark.parametrize("seed", range(6))
def test_with_a_battery_alone_the_bound_is_the_worst_day(seed):
    rng = np.random.default_rng(seed)
    price, uncertain = hourly(rng.uniform(-0.05, 0.4, 24).round(2)), np.isin(np.arange(24), [8, 9, 13, 19])
    grid = {"import_limit_kw": 60, "export_limit_kw": 5, "import_price": price, "export_price": price}
    load = {"name": "building", "forecast_kw": hourly(rng.uniform(10, 30, 24)), "deviation": hourly(0.7 * uncertain)}
    roof = {"name": "roof", "forecast_kw": 20, "deviation": hourly(0, h13=0.9), "curtail_cost_per_kwh": 0.1}
    problem = problem_of(
        grid=grid | {"imbalance": {"short_premium": 0.8, "long_discount": 0.9}},
        loads=[load],
        pv=[roof],
        batteries=[BATTERY | {"standby_loss_per_hour": 0.02 * (seed % 2)}],
    )
    problem = with_small_budgets(problem)
    bounds, worst = bounds_and_worst(problem, plan(problem).sites[0].schedule.commitments)
    assert min(bounds) == pytest.approx(worst, abs=2e-4)


@pytest.mark.parametrize("seed", range(4))
def test_the_bound_is_exact_too_where_days_miss_the_reserve_by_different_amounts(seed):
    """A car that needs nothing takes the horizon past midnight, so that there are two reserves."""
    rng = np.random.default_rng(seed)
    load = {"name": "building", "forecast_kw": hourly(rng.uniform(10.5, 13, 24)), "budget_hours": 2}
    problem = problem_of(
        cars((22, 27, 0)),
        grid={"import_limit_kw": hourly(10, h0=25, h1=25), "import_price": 0.2},
        loads=[load | {"deviation": hourly(0, h2=0.6, h22=0.7)}],
        batteries=[BATTERY | {"standby_loss_per_hour": 0.01 * (seed % 2)}],
        fleets=[{"name": "cars", "charger_kw": 7}],
    )
    bounds, worst = bounds_and_worst(problem, {})
    assert worst > problem.penalty_per_kwh
    assert min(bounds) == pytest.approx(worst, abs=1e-3)


def with_a_shiftable_load(seed):
    """The pump gives way only in an hour that has an error, and several are about as dear.

    A car that needs nothing takes the horizon past midnight, so that the pump has two days' energy to keep.
    """
    rng = np.random.default_rng(seed)
    uncertain = np.isin(np.arange(24), [1, 9, 13, 19])
    price = hourly((rng.uniform(0.2, 0.21, 24) + 0.15 * uncertain).round(3))
    grid = {"import_limit_kw": 90, "import_price": price, "imbalance": {"short_premium": 4, "long_discount": 0.9}}
    load = {"name": "building", "forecast_kw": 30, "deviation": hourly(0.7 * uncertain), "budget_hours": 2}
    pump = {"name": "pump", "preferred_kw": 10, "min_kw": 2, "max_kw": 25, "shift_cost_per_kwh": 0.1}
    problem = problem_of(
        cars((22, 27, 0)),
        grid=grid,
        loads=[load],
        batteries=[BATTERY | {"charge_kw": 4, "discharge_kw": 4}],
        shiftable_loads=[pump],
        fleets=[{"name": "cars", "charger_kw": 7}],
    )
    return problem, plan(problem).sites[0].schedule.commitments


@pytest.mark.parametrize("seed", range(3))
def test_a_shiftable_load_answers_errors_too_so_that_the_bound_is_the_worst_day(seed, monkeypatch):
    problem, commitments = with_a_shiftable_load(seed)
    listing = Adversary(BudgetSet.of(problem), commitments, 1e-7)
    worst = max(listing.evaluate(z, Deadline())[0].total for z in listing.days.choices.all_allowed())

    def bound():
        adversary = Adversary(BudgetSet.of(problem), commitments, 1e-7)
        adversary.climb(np.zeros(len(adversary.z)), Deadline())
        return min(battery_bounds(adversary, 0.05, Deadline()))

    assert worst - 1e-4 <= bound() <= worst + 0.05 + 1e-4
    monkeypatch.setattr(battery_bound, "_MOST_LOAD_PARTINGS", 0)
    monkeypatch.setattr(battery_bound, "_MOST_RATIOS", 0)
    assert bound() > worst + 0.5


@pytest.mark.parametrize("worth", [0.1, 0.9, 1.4])
def test_the_two_sides_of_any_worth_together_cover_every_day(worth):
    problem, commitments = with_a_shiftable_load(0)
    adversary = Adversary(BudgetSet.of(problem), commitments, 1e-7)
    adversary.search(Deadline())
    site, days = OneBattery(adversary), list(adversary.days.choices.all_allowed())[::7]
    for z in days:
        by_side = [site.best_hold([z], (), side, Deadline()).total for side in site.loads.unlimited.parted(0, worth)]
        assert max(by_side) == pytest.approx(adversary.evaluate(z, Deadline())[0].total, abs=1e-5)


def test_a_car_that_has_to_charge_early_on_one_day_and_late_on_another_is_proved_to_be_served(monkeypatch):
    """With the generator's 10 kW, the battery has 2 kWh to spare in whichever of hours 6 and 18 the load is high.

    The car needs 6 kWh in either of those hours. That fits in the other hour, and fits nowhere if it is chosen ahead.
    """
    load_kw = hourly(0, h6=12, h18=12)
    problem = problem_of(
        cars((6, 19, 6)),
        grid={"import_limit_kw": 0},
        loads=[{"name": "building", "forecast_kw": load_kw, "deviation": 0.5, "budget_hours": 1}],
        generators=[{"name": "unit", "max_kw": 10, "cost_per_kwh": 0.3}],
        batteries=[
            {"name": "battery", "capacity_kwh": 10, "charge_kw": 20, "discharge_kw": 20, "soc_min": 0, "soc_initial": 1}
            | {"charge_efficiency": 1, "discharge_efficiency": 1, "soc_final": 0}
        ],
        fleets=[{"name": "cars", "charger_kw": 7, "limit_kw": hourly(0, h6=7, h18=7), "charge_efficiency": 1}],
    )
    running = {"unit.on": np.ones(24)}
    bounds, worst = bounds_and_worst(problem, running, "penalty")
    assert [worst, min(bounds)] == pytest.approx([0, 0], abs=1e-3)
    monkeypatch.setattr(battery_bound, "_MOST_RATIOS", 0)
    # Held to 3 kWh in each hour, it is 1 kWh short on both days.
    assert min(bounds_and_worst(problem, running, "penalty")[0]) > problem.penalty_per_kwh


def test_where_the_lightest_day_burns_no_energy_every_day_costs_its_relaxation_at_the_real_site():
    verdicts = []
    for seed in range(14):
        problem = switching_site(seed)
        commitments = plan(problem, gap=0.05).sites[0].schedule.commitments
        days = BudgetSet.of(problem)
        adversary = Adversary(days, commitments, 1e-7)
        verdicts.append(never_burns_energy(adversary))
        if verdicts[-1]:
            relaxed = [adversary.evaluate(z, Deadline())[0].total for z in days.choices.all_allowed()]
            real = day_costs(problem, days_of_the_set(problem), commitments).sum(axis=1)
            assert sorted(relaxed) == pytest.approx(sorted(real), rel=1e-6, abs=1e-3)
    assert 2 <= sum(verdicts) < len(verdicts)


@pytest.mark.parametrize("aim", ["cost", "penalty"])
@pytest.mark.parametrize(("capacity_kwh", "never_burns"), [(40, True), (2, False)])
def test_a_generator_s_surplus_is_burnt_only_if_the_battery_cannot_hold_it(aim, capacity_kwh, never_burns):
    load = {"name": "building", "forecast_kw": 50, "deviation": hourly(0, h12=0.2), "budget_hours": 1}
    unit = {"name": "unit", "min_kw": 50, "max_kw": 70, "cost_per_kwh": 0.3}
    battery = BATTERY | {"capacity_kwh": capacity_kwh, "charge_kw": 200, "discharge_kw": 200}
    problem = problem_of(grid={"import_limit_kw": 0}, loads=[load], generators=[unit], batteries=[battery])
    assert never_burns_energy(Adversary(BudgetSet.of(problem), {"unit.on": np.ones(24)}, 1e-7, aim=aim)) == never_burns
