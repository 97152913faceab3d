"""The simulated site: what it shows a controller, and what a guard makes of it."""

from dataclasses import replace

import numpy as np
import pytest
from sites import at, cars, hourly, problem_of, started

from chargeahead.models.control.decide import decide
from chargeahead.models.control.observation import Outset
from chargeahead.models.core.days import Day
from chargeahead.models.core.schema.settings import ControlSettings
from chargeahead.models.planning.play import play
from chargeahead.models.simulation.replay import Controlled
from chargeahead.models.simulation.site.ticks import Ticks

TABLES = {
    "step_minutes": 30,
    "grid": {"import_limit_kw": 200, "import_price": 0.2, "peak_price_per_kw": 10},
    "loads": [{"name": "building", "forecast_kw": 30}],
    "batteries": [{"name": "battery", "capacity_kwh": 200, "charge_kw": 40, "discharge_kw": 40, "soc_final": 0.5}],
    "fleets": [{"name": "cars", "charger_kw": 10}],
}
STEPS = 6


def played(load_kw, sessions, knowledge="exact", *, guard=False):
    """The first hours, and each decision with its time. The forecast has a load of 30 kW, and 40 kW are paid for."""
    forecast, truth = problem_of(**TABLES), problem_of(sessions, **TABLES)
    building_kw = np.append(load_kw, np.full(len(truth.timeline) - len(load_kw), 30.0))
    truth = replace(truth, forecast=Day({"building": building_kw}, truth.forecast.sessions))
    truth = replace(truth, start=started(truth, peak_kw=40))
    decisions = []

    def recorded(situation):
        control = decide(situation)
        decisions.append(
            (situation.now, {name: kw[0] for name, kw in control.setpoints.power_kw.items()}, control.orders)
        )
        return control

    policy = Controlled(Outset(forecast, None, ControlSettings(guard=guard)), knowledge, controller=recorded)
    return play(truth, policy, STEPS), decisions, policy


@pytest.mark.parametrize("guard", [False, True])
@pytest.mark.parametrize("knowledge", ["none", "stated"])
def test_nothing_at_or_after_now_changes_a_decision_not_even_the_running_step(knowledge, guard):
    stated = {"stated_departure": at(5), "stated_energy_kwh": 30.0}
    before = played([25, 35, 30, 30, 30], cars((0.2, 6, 30), **stated), knowledge, guard=guard)[1]
    # From 01:30 the load is another, the car leaves sooner and is full sooner, and a second one comes.
    after = played([25, 35, 30, 70, 5], cars((0.2, 1.6, 14), (1.51, 3, 9), **stated), knowledge, guard=guard)[1]
    known = sum(now <= at(1.5) for now, *_ in before)
    assert known >= 4
    assert after[:known] == before[:known]
    assert after[known:] != before[known:]


def test_only_a_guard_holds_the_paid_peak_against_a_load_that_jumps_within_a_step():
    peaks_kw = [played([30, 30, 60, 30], None, guard=guard)[0].power_kw["grid"].max() for guard in (False, True)]
    assert peaks_kw[0] == pytest.approx(60, abs=1)
    assert peaks_kw[1] == pytest.approx(40, abs=1.5)


def test_a_car_stops_when_it_is_full_and_gets_nothing_after_it_has_left():
    schedule = played([30], cars((0, 3, 4), (0, 0.75, 50)), "none")[0]
    charging = schedule.vehicles["cars"]
    assert charging.per_vehicle(charging.power_kw / 2) == pytest.approx([4, 7.5])


@pytest.mark.parametrize("guard", [False, True])
def test_a_battery_that_may_not_export_grid_energy_follows_a_load_that_falls(guard):
    battery = TABLES["batteries"][0] | {"may_export_grid_energy": False, "soc_final": 0.1}
    grid = {"import_limit_kw": 200, "export_limit_kw": 200, "import_price": hourly(0.1, h0=0.5, h1=0.5)}
    forecast = problem_of(**TABLES | {"batteries": [battery], "grid": grid | {"export_price": grid["import_price"]}})
    building_kw = np.where(np.arange(48) == 2, 5.0, 30.0)
    truth = replace(forecast, forecast=Day({"building": building_kw}, forecast.forecast.sessions))
    schedule = play(truth, Controlled(Outset(forecast, None, ControlSettings(guard=guard))), 3)
    assert schedule.power_kw["battery"][1] == pytest.approx(-30, abs=0.5)
    assert schedule.power_kw["grid"].min() >= -1e-6


def test_ticks_keep_each_steps_mean_and_stray_by_half_of_the_changes():
    ticks, means_kw = Ticks(0), 100 + 8.0 * (np.arange(600) % 2)
    by_step = np.array([ticks.of_step({"load": kw}, 900 * step, 15, {})["load"] for step, kw in enumerate(means_kw)])
    assert by_step.mean(axis=1) == pytest.approx(means_kw)
    assert np.sqrt(by_step.var(axis=1).mean()) == pytest.approx(4, rel=0.05)


def test_ticks_that_were_measured_are_played_as_they_are():
    measured_kw = np.array([1.0, 5.0, 3.0])
    assert Ticks(0).of_step({"load": 3.0}, 0, 3, {"load": measured_kw})["load"] == pytest.approx(measured_kw)
