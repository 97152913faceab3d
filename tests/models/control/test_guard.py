"""The guard, on sites small enough to work out by hand."""

import datetime as dt

import numpy as np
import pytest

from chargeahead.models.control.guard.orders import BATTERIES_FIRST, Level, Order, Orders
from chargeahead.models.control.guard.sharing import lowered
from chargeahead.models.control.guard.tick import guard
from chargeahead.models.control.guard.view import Devices, Limits, View

UNTIL = dt.datetime.fromtimestamp(900, dt.UTC)
BATTERY = ("battery", "")


def view(drawn, *, load_kw=0.0, limit_kw=1e3, now=0.0, window_kwh=0.0, minimum_kw=0.0, due=None, export_kw=1e3):
    """`drawn` is by session, and `battery` for one of 20 kW. Chargers have 11 kW."""
    keys = tuple(BATTERY if name == "battery" else ("cars", name) for name in drawn)
    is_car = np.array([key != BATTERY for key in keys])
    kw = np.array(list(drawn.values()), dtype=float)
    due_kw = np.array([(due or {}).get(name, -np.inf) for name in drawn])
    devices = Devices(keys, kw, -20.0 * ~is_car, np.where(is_car, 11.0, 20.0), minimum_kw * is_car, due_kw)
    limits = Limits(np.ones((1, len(kw))), np.array([load_kw]), np.array([-export_kw]), np.array([limit_kw]))
    return View(now, devices, limits, load_kw + kw.sum(), {15: window_kwh})


def car(session, kw, rank, kept_kw=0.0, spare_kw=None):
    return Order(asset="cars", session=session, kw=kw, kept_kw=kept_kw, spare_kw=spare_kw or kw, rank=rank)


def battery(kw, kept_kw=-20.0, spare_kw=None):
    return Order(asset="battery", kw=kw, kept_kw=kept_kw, spare_kw=spare_kw or kw, rank=BATTERIES_FIRST)


def orders(*devices, level_kw=None, **band):
    levels = () if level_kw is None else (Level(kw=level_kw, window_minutes=15),)
    return Orders(until=UNTIL, devices=devices, levels=levels, **band)


@pytest.mark.parametrize(
    ("load_kw", "expected"),
    [(28, [0, 11, 11]), (40, [-12, 11, 11]), (53, [-20, 6, 11]), (60, [-20, 1.38, 8.62]), (68, [-20, 0, 2])],
)
def test_the_level_is_held_by_the_battery_first_and_then_by_rank(load_kw, expected):
    told = orders(battery(0), car("late", 11, rank=1), car("soon", 11, rank=2), level_kw=50)
    assert guard(told, view({"battery": 0, "late": 11, "soon": 11}, load_kw=load_kw)).kw == pytest.approx(expected)


def test_what_a_window_drew_too_much_is_made_up_by_its_end():
    # 10 minutes at 60 kW are 10 kWh of the 12.5 that 50 kW allow, which leaves 30 kW for 5 minutes.
    shown = view({"battery": 0}, load_kw=45, now=600, window_kwh=10)
    assert guard(orders(battery(0), level_kw=50), shown).kw == pytest.approx([-15])


def test_a_promise_outranks_the_level_and_a_limit_outranks_the_promise():
    told = orders(car("due", 11, rank=1), car("other", 11, rank=2), level_kw=40)
    shown = {"drawn": {"due": 11, "other": 11}, "load_kw": 35, "due": {"due": 9}}
    assert guard(told, view(**shown)).kw == pytest.approx([9, 0])
    assert guard(told, view(**shown, limit_kw=42)).kw == pytest.approx([7, 0])


def test_a_vehicle_that_plugs_in_gets_what_is_spare():
    told = orders(car("there", 11, rank=2), car("", 0, rank=1, spare_kw=11), level_kw=46)
    assert guard(told, view({"there": 11, "new": 0}, load_kw=30)).kw == pytest.approx([11, 5])


@pytest.mark.parametrize("told", [None, orders(car("a", 0, rank=1))], ids=["none", "stale"])
def test_without_fresh_orders_vehicles_share_the_limit_evenly(told):
    shown = view({"a": 0, "b": 0, "c": 0}, load_kw=9, limit_kw=30, now=3600)
    assert guard(told, shown).kw == pytest.approx([7, 7, 7])


def test_a_limit_too_small_for_every_minimum_pauses_whole_vehicles():
    kw = guard(None, view({"a": 0, "b": 0, "c": 0}, limit_kw=10, minimum_kw=4.14)).kw
    assert sorted(kw) == pytest.approx([0, 5, 5])


def test_vehicles_of_equal_rank_do_not_swap_their_pause_in_every_tick():
    commands, paused = None, set()
    for now in (0, 60, 120, 180):
        drawn = dict(zip("abc", commands.kw if commands else (0, 0, 0), strict=True))
        commands = guard(None, view(drawn, limit_kw=10, minimum_kw=4.14, now=now), commands)
        paused.add(int(commands.kw.argmin()))
    assert len(paused) == 1


def test_a_full_vehicle_gives_its_share_back_and_keeps_an_offer():
    told = orders(car("full", 11, rank=2), car("waiting", 0, rank=1, spare_kw=11), level_kw=11)
    commands = None
    for now in (0, 60, 120, 180):
        commands = guard(told, view({"full": 0, "waiting": 0}, now=now, window_kwh=11 * now / 3600), commands)
    assert commands.kw == pytest.approx([1.38, 11])
    assert not commands.pauses.any()


def test_a_battery_follows_the_sun_so_that_nothing_is_bought_or_sold():
    told = orders(battery(10), lowest_import_kw=0, highest_import_kw=0)
    assert [guard(told, view({"battery": 10}, load_kw=kw)).kw[0] for kw in (-14, -3, 6)] == pytest.approx([14, 3, -6])


def test_a_battery_takes_what_may_not_be_exported():
    assert guard(None, view({"battery": 0}, load_kw=-12, export_kw=5)).kw == pytest.approx([7])


@pytest.mark.parametrize("seed", range(10))
def test_lowering_takes_off_the_excess_and_spares_higher_ranks(seed):
    rng = np.random.default_rng(seed)
    kw, rank, weight = rng.uniform(0, 11, 12), rng.integers(3, size=12) * 1.0, rng.choice([0, 1.45, 4.35], 12)
    floor_kw = kw * rng.uniform(0, 1, 12)
    excess = rng.uniform(0, 1) * weight @ (kw - floor_kw)
    after = lowered(kw, floor_kw, rank, weight, excess)
    assert weight @ (kw - after) == pytest.approx(excess)
    assert (after >= floor_kw - 1e-9).all()
    highest_moved = rank[after < kw - 1e-9].max()
    below = (rank < highest_moved) & (weight > 0)
    assert after[below] == pytest.approx(floor_kw[below])
