"""Currents that chargers can follow: from a controller, from the guard, and in charging profiles."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pytest
from sites import at, cars, hourly, plan, problem_of, started
from wired_sites import excess, line_waves, place_of, random_tree, rms

from chargeahead.models.control.decide import decide
from chargeahead.models.control.guard.metering import limits_now
from chargeahead.models.control.guard.orders import Level, Order, Orders
from chargeahead.models.control.guard.tick import guard
from chargeahead.models.control.guard.view import Devices, View
from chargeahead.models.control.situation import Situation
from chargeahead.models.core.schema.state import ImposedLimit
from chargeahead.models.network.imposed import with_imposed
from chargeahead.models.network.wiring import Plug, Wired
from chargeahead.reports.ocpp import charging_profiles

NEVER = dt.datetime(2100, 1, 1, tzinfo=dt.UTC)


def garage(*stays, limit_amps=16, count=3, phases=np.nan, **charger):
    chargers = [
        {"id": f"CP-{n}", "fleet": "cars", "circuit": "garage", "max_amps": 16, **charger} for n in range(count)
    ]
    sessions = cars(*stays, charger=[f"CP-{number}" for number in range(len(stays))], phases=phases)
    fleets, circuits = [{"name": "cars", "charger_kw": 22, "ocpp": {}}], [{"name": "garage", "limit_amps": limit_amps}]
    grid = {"import_limit_kw": 100, "import_price": hourly(0.2)}
    return problem_of(sessions, grid=grid, fleets=fleets, circuits=circuits, chargers=chargers)


def decided(problem, hour=0.0):
    sessions = problem.forecast.sessions["cars"]
    there = sessions[sessions.departure > at(hour)]
    return decide(Situation(problem, float(at(hour)), started(problem, vehicles={"cars": there})))


def kw_per_amp(site, legs):
    return 1 / rms(line_waves(legs, site.grid.volts)).max()


def ticks(problem, plugs, orders, minutes, others_kw=lambda minute: {}):
    """The guard's offers in each minute, to devices that draw what they are offered."""
    wired, commands = Wired.of(problem.site, problem.known, plugs), None
    keys = tuple((plug.asset, plug.charger) for plug in plugs)
    is_car, kw = wired.connectors.is_listed, np.zeros(len(plugs))
    most_kw = np.where(is_car, wired.connectors.most_kw, 20.0)
    for minute in range(minutes):
        others = others_kw(minute)
        grid_kw = kw.sum() + sum(others.values())
        devices = Devices(keys, kw, -20.0 * ~is_car, most_kw, 0 * kw, np.full(len(kw), -np.inf))
        commands = guard(
            orders, View(60.0 * minute, devices, limits_now(wired, 0, kw, others, grid_kw), grid_kw), commands
        )
        yield (kw := commands.kw)


def test_three_cars_that_cannot_all_have_their_minimum_get_all_that_the_fuse_allows():
    control = decided(garage(*[(0, 3, 11.04)] * 3, whole_amps=True))
    amps = sorted(setpoint.amps for setpoint in control.connectors)
    assert sum(amps) == 16
    assert all(value == 0 or value >= 6 for value in amps)
    assert sorted(control.setpoints.vehicles["cars"].power_kw) == pytest.approx(0.69 * np.array(amps))


def test_a_last_small_charge_gets_the_minimum_and_counts_only_for_its_energy():
    control = decided(garage((0, 1, 0.5)))
    assert [setpoint.amps for setpoint in control.connectors] == [6]
    assert control.setpoints.power_kw["grid"] == pytest.approx([0.5])


@pytest.mark.parametrize("circuit", ["garage", "grid"])
def test_a_limit_that_the_state_imposes_holds_until_its_end(circuit):
    problem = garage((0, 2, 22))
    dimming = ImposedLimit(circuit=circuit, limit_kw=4.2, until=dt.datetime.fromtimestamp(at(0.5), dt.UTC))
    dimmed = replace(problem, known=with_imposed(problem.site, problem.known, problem.timeline, [dimming], at(0)))
    control = decided(dimmed)
    assert [setpoint.amps for setpoint in control.connectors] == [6]
    assert control.ahead.power_kw["cars"][1] == pytest.approx(11.04)


@pytest.mark.parametrize("seed", range(6))
def test_a_controllers_currents_hold_every_limit_at_once(seed):
    problem, _ = random_tree(2 * seed, with_assets=False)
    site, sessions = problem.site, problem.forecast.sessions["cars"]
    control = decided(problem, 11.0)
    phases = dict(zip(sessions.session, sessions.phases, strict=True))
    places = [place_of(site, "cars", one.charger, phases[one.session]) for one in control.connectors]
    amps = np.array([one.amps for one in control.connectors])
    assert control.controller == "economic"
    assert amps.any()
    assert ((amps == 0) | (amps >= 6)).all()
    assert (
        excess(site, [(*place, a * kw_per_amp(site, place[1])) for place, a in zip(places, amps, strict=True)]) < 1e-3
    )


@pytest.mark.parametrize("seed", range(12))
def test_the_guard_holds_every_limit_in_currents_that_chargers_accept(seed):
    problem, rng = random_tree(seed, count=10)[0], np.random.default_rng(seed)
    site = problem.site
    plugs = [Plug("cars", charger.id, int(rng.integers(1, 4))) for charger in site.chargers]
    plugs += [Plug(battery.name) for battery in site.batteries]
    told = [
        Order(
            asset=plug.asset,
            session=plug.charger,
            kw=rng.uniform(0, 15),
            kept_kw=0,
            spare_kw=22,
            rank=rng.integers(2) * 1.0,
        )
        if plug.charger
        else Order(asset=plug.asset, kw=rng.uniform(-20, 20), kept_kw=-20, spare_kw=0, rank=-1)
        for plug in plugs
    ]
    orders = Orders(until=NEVER, devices=told, levels=[Level(kw=20, window_minutes=15)]) if seed % 2 else None
    lights_kw = rng.uniform(0, 4, 40)
    kw = np.array(list(ticks(problem, plugs, orders, 40, lambda minute: {Plug("lights"): lights_kw[minute]})))
    places = [place_of(site, plug.asset, plug.charger, plug.phases or 3) for plug in plugs]
    devices = [(*place, own_kw) for place, own_kw in zip(places, kw.T, strict=True)]
    assert excess(site, [*devices, (*place_of(site, "lights"), lights_kw)]).max() < 1e-3
    assert kw[:, :10].any(axis=1).mean() > 0.8
    for charger, (_, legs, own_kw) in zip(site.chargers, devices, strict=False):
        steps = own_kw / kw_per_amp(site, legs) * (1 if charger.whole_amps else 10)
        assert steps == pytest.approx(steps.round())
        assert not ((own_kw > 0) & (own_kw < 5.999 * kw_per_amp(site, legs))).any()


def test_cars_take_turns_of_half_an_hour():
    plugs = [Plug("cars", f"CP-{number}") for number in range(3)]
    is_on = np.array(list(ticks(garage(limit_amps=14), plugs, None, 180))) > 0
    assert (is_on.sum(axis=1) == 2).all()
    assert is_on.sum(axis=0).min() >= 90
    for own in is_on.T:
        assert np.diff(np.flatnonzero(np.diff(own))).min() >= 5
        assert (own[:-1] & ~own[1:]).sum() <= 3


def test_a_paused_car_stays_off_for_five_minutes():
    problem = garage(count=1)
    problem = replace(
        problem, known=replace(problem.known, grid=replace(problem.known.grid, import_limit_kw=np.full(24, 9.0)))
    )
    wavering = list(ticks(problem, [Plug("cars", "CP-0")], None, 8, lambda minute: {Plug("cars"): 6.0 * (minute == 1)}))
    assert [kw[0] > 0 for kw in wavering] == [True, False, False, False, False, False, True, True]


def test_the_guard_makes_up_for_rounding_with_few_changes():
    orders = Orders(until=NEVER, devices=[Order(asset="cars", kw=7.4 * 0.69, kept_kw=0, spare_kw=0)])
    amps = np.array(list(ticks(garage(whole_amps=True), [Plug("cars", "CP-0")], orders, 240))).ravel() / 0.69
    assert set(amps.round(6)) == {7, 8}
    assert amps.mean() == pytest.approx(7.4, abs=0.03)
    assert np.count_nonzero(np.diff(amps)) <= 240 / 5


def test_a_tapering_car_gives_its_amperes_to_the_other():
    problem, plugs = garage(limit_amps=24), [Plug("cars", "CP-0"), Plug("cars", "CP-1")]
    wired, commands, drawn_kw = Wired.of(problem.site, problem.known, plugs), None, np.zeros(2)
    for minute in range(6):
        devices = Devices(
            (("cars", "a"), ("cars", "b")), drawn_kw, np.zeros(2), np.full(2, 11.04), np.zeros(2), np.zeros(2)
        )
        limits = limits_now(wired, 0, drawn_kw, {}, drawn_kw.sum())
        commands = guard(None, View(60.0 * minute, devices, limits, drawn_kw.sum()), commands)
        drawn_kw = np.minimum(commands.kw, [2.0, np.inf])
    assert wired.connectors.amps(commands.kw).tolist() == [6, 16]


def test_a_one_phase_car_gets_its_own_amperes_in_its_profile():
    (profile,) = charging_profiles(plan(garage((0, 2, 2 * 2.3), limit_amps=10, phases=1)).sites[0]).profiles
    schedule = profile.payload["csChargingProfiles"]["chargingSchedule"]
    assert schedule["chargingRateUnit"] == "A"
    assert schedule["chargingSchedulePeriod"] == [{"startPeriod": 0, "limit": 10, "numberPhases": 3}]


@pytest.mark.parametrize("seed", range(6))
def test_profiles_hold_every_limit_in_every_second(seed):
    problem, _ = random_tree(2 * seed, with_assets=False)
    site, sessions = problem.site, problem.forecast.sessions["cars"]
    devices = []
    for profile in charging_profiles(plan(problem).sites[0]).profiles:
        schedule, amps = profile.payload["csChargingProfiles"]["chargingSchedule"], np.zeros(9 * 3600)
        start = int(dt.datetime.fromisoformat(schedule["startSchedule"]).timestamp() - at(8))
        for period in schedule["chargingSchedulePeriod"]:
            assert period["limit"] == 0 or period["limit"] >= 6
            amps[start + period["startPeriod"] : start + schedule["duration"]] = period["limit"]
        circuit, legs = place_of(site, "cars", profile.charger, sessions.phases[sessions.charger == profile.charger][0])
        devices.append((circuit, legs, amps * kw_per_amp(site, legs)))
    assert len(devices) == len(sessions)
    assert excess(site, devices).max() < 1e-3
