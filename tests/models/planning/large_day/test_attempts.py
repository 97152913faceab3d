"""The quick ways for large fleets, on fleets small enough for a mixed-integer program that is written here."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp
from sites import cars, hourly, large_site, plan, problem_of

from chargeahead.models.assets.fleet.large import pool
from chargeahead.models.assets.stage import Detail
from chargeahead.models.network.audit import audit
from chargeahead.models.planning import solve_day as solving
from chargeahead.models.planning.known_day import KnownDay
from chargeahead.models.planning.large_day import attempts, by_blocks
from chargeahead.models.program.highs import Deadline

RATING_KW, EFFICIENCY, FEE, PEAK_PRICE, CAPACITY_KWH, ARRIVAL_KWH, FLOOR_KWH = 11, 0.9, 0.01, 0.2, 60, 24, 18
COUNT, PANELS, HOURS = 12, 3, 12


@pytest.fixture(autouse=True)
def every_fleet_is_large(monkeypatch):
    monkeypatch.setattr(pool, "_FEWEST_SLOTS", 10)
    monkeypatch.setattr(attempts, "_FEWEST_WIRED_SLOTS", 10)
    monkeypatch.setattr(by_blocks, "_BLOCK_VEHICLES", 4)


class CarPark:
    """Stays of whole hours before noon. Car n stands on panel n % 3."""

    def __init__(self, seed, *, limit_kw, panel_kw=None, minimum_kw=4.14, feed_in_kw=0):
        rng = np.random.default_rng(seed)
        self.limit_kw, self.panel_kw, self.minimum_kw, self.feed_in_kw = limit_kw, panel_kw, minimum_kw, feed_in_kw
        self.arrival, self.departure = rng.integers(0, 4, COUNT), rng.integers(8, HOURS + 1, COUNT)
        self.energy_kwh, self.price = rng.uniform(5, 30, COUNT), rng.uniform(0.1, 0.5, 24).round(2)

    def problem(self):
        price = hourly(self.price)
        fleet = {"name": "cars", "charger_kw": RATING_KW, "min_charge_kw": self.minimum_kw}
        fleet |= {"charge_efficiency": EFFICIENCY, "discharge_efficiency": EFFICIENCY, "discharge_kw": self.feed_in_kw}
        fleet |= {"discharge_fee_per_kwh": FEE, "discharge_above_soc": FLOOR_KWH / CAPACITY_KWH}
        grid = {"import_limit_kw": self.limit_kw, "export_limit_kw": self.limit_kw, "peak_price_per_kw": PEAK_PRICE}
        tables = {"grid": grid | {"import_price": price, "export_price": price}, "fleets": [fleet]}
        columns = {"mode": "v2g", "capacity_kwh": CAPACITY_KWH, "soc_arrival": ARRIVAL_KWH / CAPACITY_KWH}
        if self.panel_kw:
            tables["circuits"] = [{"name": f"panel {n}", "limit_kw": self.panel_kw} for n in range(PANELS)]
            tables["chargers"] = [
                {"id": f"CP-{n}", "fleet": "cars", "circuit": f"panel {n % PANELS}"} for n in range(COUNT)
            ]
            columns["charger"] = [f"CP-{n}" for n in range(COUNT)]
        return problem_of(cars(*zip(self.arrival, self.departure, self.energy_kwh, strict=True), **columns), **tables)

    def least_cost(self):
        """The ends of an interval that holds it. The variables are charge, feed-in, on or off, and last the peak."""
        slots, hour = COUNT * HOURS, np.arange(HOURS)
        there = ((hour >= self.arrival[:, None]) & (hour < self.departure[:, None])).ravel()
        charge, feed_in, on = (np.eye(slots, 3 * slots + 1, part * slots) for part in range(3))
        peak = np.eye(1, 3 * slots + 1, 3 * slots)
        net = (charge - feed_in).reshape(COUNT, HOURS, -1)
        gained = (EFFICIENCY * charge - feed_in / EFFICIENCY).reshape(COUNT, HOURS, -1).cumsum(axis=1)
        rules = [
            LinearConstraint(charge - RATING_KW * on, ub=0),
            LinearConstraint(charge - self.minimum_kw * on, lb=0),
            LinearConstraint(feed_in + self.feed_in_kw * on, ub=self.feed_in_kw),
            LinearConstraint(gained.reshape(slots, -1), FLOOR_KWH - ARRIVAL_KWH, CAPACITY_KWH - ARRIVAL_KWH),
            LinearConstraint(gained[:, -1], self.energy_kwh, self.energy_kwh),
            LinearConstraint(net.sum(axis=0), -self.limit_kw, self.limit_kw),
            LinearConstraint(net.sum(axis=0) - peak, ub=0),
        ]
        for panel in range(PANELS if self.panel_kw else 0):
            rules.append(LinearConstraint(net[panel::PANELS].sum(axis=0), -self.panel_kw, self.panel_kw))
        result = milp(
            self.price[:HOURS] @ net.sum(axis=0) + FEE * feed_in.sum(axis=0) + PEAK_PRICE * peak[0],
            constraints=rules,
            integrality=on.sum(axis=0),
            bounds=Bounds(0, [*RATING_KW * there, *self.feed_in_kw * there, *there, np.inf]),
            options={"mip_rel_gap": 1e-3},
        )
        return result.mip_dual_bound, result.fun


def tried(problem, gap):
    known = KnownDay(problem, problem.forecast, {}, gap)
    return list(attempts.quick_attempts(known, {}, Detail(), Deadline()))


@pytest.mark.parametrize(
    "park",
    [
        CarPark(0, limit_kw=200),
        CarPark(1, limit_kw=26),
        CarPark(2, limit_kw=40, feed_in_kw=7),
        CarPark(3, limit_kw=200, panel_kw=12),
        CarPark(4, limit_kw=32, panel_kw=13),
        CarPark(5, limit_kw=45, panel_kw=18, feed_in_kw=7),
        CarPark(6, limit_kw=35, panel_kw=14, minimum_kw=0),
    ],
    ids=["roomy", "tight", "v2g", "tight panels", "both tight", "v2g on panels", "panels with no minimum"],
)
def test_every_attempt_is_a_real_schedule_whose_bound_and_cost_enclose_the_optimum(park):
    problem, (lowest, highest) = park.problem(), park.least_cost()
    days = tried(problem, 0.005)
    for day in days:
        kw = day.schedule.vehicles["cars"].power_kw
        assert audit(problem, problem.forecast, day.schedule) == []
        assert not np.any((kw > 1e-3) & (kw < park.minimum_kw - 1e-3))
        assert day.solution.bound <= highest + 1e-4
        assert day.solution.total >= lowest - 1e-4
    best = min(days, key=lambda day: day.solution.total)
    charging, grid_kw = best.schedule.vehicles["cars"], best.schedule.power_kw["grid"]
    gained_kwh = np.where(charging.power_kw > 0, EFFICIENCY, 1 / EFFICIENCY) * charging.power_kw
    assert charging.per_vehicle(gained_kwh) == pytest.approx(park.energy_kwh, abs=1e-3)
    bill = park.price @ grid_kw + PEAK_PRICE * grid_kw.max() - FEE * np.minimum(charging.power_kw, 0).sum()
    assert best.solution.total == pytest.approx(bill, abs=1e-2)
    assert bill <= 1.02 * highest


@pytest.mark.parametrize("seed", [22, 23])
def test_cars_that_others_crowd_out_of_a_panel_with_room_for_one_at_a_time_still_get_their_energy(seed):
    park = CarPark(seed, limit_kw=200, panel_kw=11, minimum_kw=6)
    park.energy_kwh = 0.8 * park.energy_kwh + 4
    charging = tried(park.problem(), 0.5)[0].schedule.vehicles["cars"]
    assert EFFICIENCY * charging.per_vehicle(charging.power_kw) == pytest.approx(park.energy_kwh, abs=1e-3)
    # Only a request of more than one hour at 11 kW, and less than two at 6 kW, ends below the minimum.
    is_low = (charging.power_kw > 1e-3) & (charging.power_kw < 6 - 1e-3)
    metered_kwh = park.energy_kwh[charging.vehicle[is_low]] / EFFICIENCY
    assert np.all((metered_kwh > 11) & (metered_kwh < 12))


def test_a_gap_that_no_attempt_proves_is_left_to_one_program():
    park = CarPark(0, limit_kw=200)
    assert min(day.solution.gap for day in tried(park.problem(), 1e-4)) > 1e-4
    result, (lowest, highest) = plan(park.problem(), gap=1e-4), park.least_cost()
    assert result.status == "optimal"
    assert lowest - 1e-4 <= result.objective <= highest * (1 + 1e-4)


def test_a_fleet_too_large_for_one_program_gets_its_best_attempt_and_says_that_it_is_unproved(monkeypatch):
    monkeypatch.setattr(solving, "_MOST_SLOTS_IN_ONE_PROGRAM", 10)
    park = CarPark(0, limit_kw=200)
    result = plan(park.problem(), gap=1e-4)
    assert result.status == "feasible"
    assert result.objective * (1 - result.gap) <= park.least_cost()[1]


def test_a_shortfall_is_still_shared_in_proportion_to_the_requests():
    fleet = {"name": "cars", "charger_kw": 10, "min_charge_kw": 1}
    problem = problem_of(cars((0, 8, 60), (0, 8, 20)), grid={"import_limit_kw": 5, "import_price": 0.2}, fleets=[fleet])
    assert [one.kwh for one in plan(problem).sites[0].shortfalls] == pytest.approx([30, 10], abs=1e-3)


def test_chargers_that_are_only_on_or_off_give_each_car_its_small_last_charge_last():
    fleet = {"name": "cars", "charger_kw": 4, "min_charge_kw": 4}
    grid = {"import_limit_kw": 100, "import_price": hourly(0.5, h0=0.11, h1=0.1, h2=0.1)}
    problem = problem_of(cars(*[(0, 6, 10)] * 4), grid=grid, fleets=[fleet])
    for day in tried(problem, 0.005):
        assert day.schedule.vehicles["cars"].power_kw == pytest.approx([4, 4, 2, 0, 0, 0] * 4, abs=1e-3)


def test_a_small_request_does_not_fill_the_part_of_a_step_that_would_leave_it_less_than_the_minimum():
    fleet = {"name": "cars", "charger_kw": 10, "min_charge_kw": 4}
    grid = {"import_limit_kw": 100, "import_price": hourly(0.5, h0=0.1)}
    problem = problem_of(cars(*[(0.7, 5, 4.5)] * 3), grid=grid, fleets=[fleet])
    assert tried(problem, 0.005)[-1].schedule.power_kw["cars"].sum() == pytest.approx(3 * 4.5)


@pytest.mark.parametrize("seed", [1, 2])
def test_rated_cars_paid_drivers_low_batteries_and_generators_pass_the_audit_with_the_minimum_restored(seed):
    base = large_site(seed, lowest_soc=0.2)
    problem = problem_of(
        base.forecast.sessions["cars"],
        grid={"import_limit_kw": 160, "export_limit_kw": 40, "import_price": hourly(0.3, h9=0.1, h12=0.6)},
        fleets=[base.site.fleets[0].model_dump(exclude_unset=True) | {"min_charge_kw": 4.14}],
        generators=[unit.model_dump(exclude_unset=True) for unit in base.site.generators],
    )
    days = tried(problem, 0.02)
    assert [audit(problem, problem.forecast, day.schedule) for day in days] == [[]] * len(days)
    assert min(day.solution.gap for day in days) <= 0.02
