"""The Modbus plant against a server that we did not write."""

import asyncio
import time

import pytest
from sunspec_maps import SunSpec, words_of

from chargeahead.data.site_file import load_portfolio
from chargeahead.live.clock import Clock
from chargeahead.live.modbus.plant import ModbusPlant

GRID, ROOF, STORE = ({"asset": asset, "unit_id": id} for id, asset in enumerate(("grid", "roof", "store"), 1))
METER = {"AphA": 301, "AphB": 200, "AphC": 50, "A_SF": -1, "W": 1035, "WphA": 690, "WphB": 460, "WphC": -115, "W_SF": 1}
SET_POINT = {"WSetEna": 0, "WSetMod": 0, "WSet": 0, "WSetEnaRvrt": 1, "WSetRvrtTms": 0, "WSet_SF": 1}
DER = {701: {"W": 0, "W_SF": 0}, 704: SET_POINT, 713: {"SoC": 625, "Pct_SF": -1}}
RATES = {"WChaMax": 2500, "WChaMax_SF": 1, "StorCtl_Mod": 0, "OutWRte": 10000, "InWRte": 10000, "InOutWRte_SF": -2}
STORAGE = RATES | {"ChaState": 4000, "ChaState_SF": -2, "ChaGriSet": 0}


class SteppedClock(Clock):
    seconds = 0.0

    def now(self):
        return self.seconds


@pytest.fixture
def run():
    with asyncio.Runner() as runner:
        yield runner.run


@pytest.fixture
def clock():
    return SteppedClock()


@pytest.fixture
def plant_of(peer, site_file, clock, run):
    plants = []

    def make(*devices):
        plants.append(ModbusPlant(load_portfolio(site_file(peer.port, *devices)).sites[0], clock))
        return plants[-1]

    yield make
    for plant in plants:
        run(plant.release())


def settled(run, ask, is_done):
    """The first answer that is as wanted. On a busy machine a device may miss a tick, as it may on a site."""
    deadline = time.monotonic() + 10
    while not is_done(answer := run(ask())) and time.monotonic() < deadline:
        run(asyncio.sleep(0.02))
    return answer


def sample_of(run, plant):
    return settled(run, plant.read, lambda sample: "not answered yet" not in str(sample.faults))


def write(run, plant, kw):
    """The faults, once the exchange has ended."""

    async def once():
        await plant.write({"store": kw})
        await asyncio.gather(*(asyncio.all_tasks() - {asyncio.current_task()}))
        return await plant.write({"store": kw})

    return run(once())


def test_a_meter_pv_and_a_battery_are_found_and_read_over_one_connection(peer, plant_of, run):
    peer(1, holding=SunSpec({203: METER}).holding)
    peer(2, holding=SunSpec({103: {"W": 1234, "W_SF": 1}}, base=50000).holding)
    peer(3, holding=SunSpec(DER | {701: {"W": -4500, "W_SF": 0}}, base=0).holding)
    sample = sample_of(run, plant_of(GRID, ROOF, STORE))
    assert sample.faults == {}
    assert (sample.grid.kw, *sample.grid.amps) == pytest.approx((10.35, 30.1, 20, -5))
    assert sample.pv_kw == pytest.approx({"roof": 12.34})
    assert (sample.batteries["store"].kw, sample.batteries["store"].soc) == pytest.approx((4.5, 0.625))
    assert peer()["connections"] == 1
    assert [peer(id)["writes"] for id in (1, 2, 3)] == [[], [], []]


@pytest.mark.parametrize(
    ("models", "keys", "kw", "amps"),
    [
        ({203: METER}, {"reverse_sign": True}, -10.35, (-30.1, -20, 5)),
        ({201: {"AphA": 10, "A_SF": 0, "W": 2300, "WphA": 2300, "W_SF": 0}}, {}, 2.3, (10, 0, 0)),
        ({203: {"W": 7, "W_SF": 3}}, {}, 7, None),
        # With no power by phase: export that explains all currents, and export that hides an import on one phase.
        ({213: {"AphA": 10, "AphB": 10, "AphC": 10, "W": -6700}}, {}, -6.7, (-10, -10, -10)),
        ({213: {"AphA": 20, "AphB": 20, "AphC": 30, "W": -2300}}, {}, -2.3, (20, 20, 30)),
    ],
)
def test_meters_of_other_kinds(peer, plant_of, run, models, keys, kw, amps):
    peer(1, holding=SunSpec(models).holding)
    grid = sample_of(run, plant_of(GRID | keys)).grid
    assert (grid.kw, grid.amps) == (pytest.approx(kw), amps and pytest.approx(amps))


def test_a_scale_factor_that_changes_is_read_with_its_value(peer, plant_of, run):
    meter, plant = SunSpec({203: METER}), plant_of(GRID)
    peer(1, holding=meter.holding)
    sample_of(run, plant)
    peer(1, holding=meter.changed(203, "W", 25000) | meter.changed(203, "W_SF", -1))
    assert settled(run, plant.read, lambda sample: sample.grid.kw < 10).grid.kw == pytest.approx(2.5)


def test_a_hybrid_inverters_total_is_not_taken_for_its_batterys_power(peer, plant_of, run):
    hybrid = {113: {"W": 9000.0}, 160: {}, 124: STORAGE}
    peer(3, holding=SunSpec(hybrid).holding)
    assert "give registers.power_kw" in sample_of(run, plant_of(STORE)).faults["store"]
    peer(3, holding=SunSpec(hybrid | {802: {"W": 2000, "W_SF": 0}}).holding)
    battery = sample_of(run, plant_of(STORE)).batteries["store"]
    assert (battery.kw, battery.soc) == pytest.approx((-2, 0.4))


def test_a_set_point_follows_its_timer_and_is_renewed_and_released(peer, plant_of, run, clock):
    battery, plant = SunSpec(DER), plant_of(STORE)
    peer(3, holding=battery.holding)
    sample_of(run, plant)

    def points():
        return [battery.value(peer(3)["holding"], 704, name) for name in SET_POINT][:5]

    assert write(run, plant, 2.5) == {}
    assert points() == [1, 1, -250, 0, 60]
    writes = peer(3)["writes"]
    assert [writes[0][0], writes[-1][0]] == [battery.address(704, name) for name in ("WSetRvrtTms", "WSetEna")]
    clock.seconds = 29
    write(run, plant, 2.51)
    assert peer(3)["writes"] == writes
    clock.seconds = 30
    write(run, plant, 2.5)
    assert peer(3)["writes"] == 2 * writes
    write(run, plant, -1.0)
    assert points()[2] == 100
    run(plant.release())
    assert points()[0] == 0


def test_model_124_is_held_between_its_two_limits_and_left_as_it_was_found(peer, plant_of, run):
    battery, plant = SunSpec({103: {"W": 0, "W_SF": 0}, 124: STORAGE | {"InOutWRte_RvrtTms": 0}}), plant_of(STORE)
    peer(3, holding=battery.holding)
    sample_of(run, plant)

    def points():
        names = "InWRte", "OutWRte", "StorCtl_Mod", "ChaGriSet", "InOutWRte_RvrtTms"
        return [battery.value(peer(3)["holding"], 124, name) for name in names]

    assert write(run, plant, 5.0) == {}
    assert points() == [2000, -2000, 3, 1, 60]  # 20% of 25 kW
    assert [battery.address(124, "OutWRte"), [65536 - 2000, 2000]] in peer(3)["writes"]
    # Its registers are found anew after a fault, when they show our values and no longer its own.
    peer(3, holding=battery.changed(124, "ChaState", 0xFFFF))
    settled(run, plant.read, lambda sample: sample.faults)
    peer(3, holding=battery.changed(124, "ChaState", 4000))
    settled(run, plant.read, lambda sample: sample.batteries)
    assert write(run, plant, -5.0) == {}
    run(plant.release())
    assert points()[2:4] == [0, 0]


def test_a_free_map_with_the_low_word_first(peer, plant_of, run):
    power = dict(enumerate(words_of(-3500.0, "f32")[::-1], 10))
    peer(3, input=power | {20: 81}, holding={100: 0, 101: 0, 110: 0, 120: 7})
    registers = {
        "power_kw": {"address": 10, "type": "float32", "table": "input", "scale": 0.001},
        "soc": {"address": 20, "type": "uint16", "table": "input", "scale": 0.01},
        "setpoint_kw": {"address": 100, "type": "int32", "scale": 0.001},
        "revert_seconds": {"address": 110, "type": "uint16"},
        "switches": [{"address": 120, "held": 802, "released": 803}],
    }
    plant = plant_of(
        STORE | {"sunspec": False, "word_order": "little", "reverse_setpoint": True, "registers": registers}
    )
    battery = sample_of(run, plant).batteries["store"]
    assert (battery.kw, battery.soc) == pytest.approx((3.5, 0.81))
    assert write(run, plant, 4.0) == {}
    run(plant.release())
    assert peer(3)["writes"] == [[110, [60]], [100, [4000, 0]], [120, [802]], [120, [803]]]


@pytest.mark.parametrize(
    ("keys", "remedy"),
    [({}, "write_without_timer"), ({"read_only": True, "write_without_timer": True}, "read_only")],
)
def test_nothing_is_written_without_leave(peer, plant_of, run, keys, remedy):
    peer(3, holding=SunSpec({103: {"W": 0, "W_SF": 0}, 124: STORAGE}).holding)
    plant = plant_of(STORE | keys)
    sample_of(run, plant)
    assert remedy in write(run, plant, 5.0)["store"]
    run(plant.release())
    assert peer(3)["writes"] == []


@pytest.mark.parametrize("point", ["WSetRvrtTms", "WSet"])
def test_a_write_that_does_not_read_back_leaves_the_battery_to_itself(peer, plant_of, run, point):
    battery, plant = SunSpec(DER), plant_of(STORE)
    peer(3, holding=battery.holding, ignored=[battery.address(704, point) + word for word in (0, 1)])
    sample_of(run, plant)
    assert f"register {battery.address(704, point)}, but it reads back 0" in write(run, plant, 5.0)["store"]
    assert battery.value(peer(3)["holding"], 704, "WSetEna") == 0


def test_a_battery_that_takes_its_set_point_and_ignores_it_is_released_and_tried_later(peer, plant_of, run, clock):
    battery, plant = SunSpec(DER), plant_of(STORE)
    peer(3, holding=battery.holding)
    sample_of(run, plant)
    assert write(run, plant, -10.0) == {}
    clock.seconds = 21
    assert "set to discharging at 10.0 kW, but it is discharging at 0.0 kW" in write(run, plant, -10.0)["store"]
    assert battery.value(peer(3)["holding"], 704, "WSetEna") == 0
    clock.seconds = 322
    assert write(run, plant, -10.0) == {}


@pytest.mark.parametrize(
    ("unit", "words"),
    [
        ({"silent": True}, "no answer within 0.5 s"),
        (None, "no answer from this unit_id"),
        ({"holding": {40000: 1, 40001: 2}}, "no SunSpec marker"),
        ({"holding": SunSpec({203: METER}).holding}, "models 1, 203, and none of them has a PV's own power_kw"),
        ({"holding": SunSpec({103: {"W_SF": 0}}).holding}, "has no value"),
        ({"holding": SunSpec({103: {"W": 5, "W_SF": 300}}).holding}, "has no value"),
        ({"holding": SunSpec({113: {"W": 4e9}}).holding}, "Check word_order"),
    ],
)
def test_a_bad_device_has_a_fault_and_the_meter_behind_the_same_socket_goes_on(peer, plant_of, run, clock, unit, words):
    peer(1, holding=SunSpec({203: METER}).holding)
    if unit:
        peer(2, **unit)
    plant = plant_of(*(keys | {"timeout_seconds": 0.5} for keys in (GRID, ROOF)))
    sample = sample_of(run, plant)
    assert words in sample.faults["roof"]
    assert (sample.grid.kw, sample.pv_kw) == (pytest.approx(10.35), {})
    peer(2, silent=False, holding=SunSpec({103: {"W": 500, "W_SF": 0}}).holding)
    clock.speed, clock.seconds = 100, 11
    assert settled(run, plant.read, lambda sample: not sample.faults).pv_kw == {"roof": 0.5}


def test_a_tick_does_not_wait_for_a_timeout_and_an_overdue_reading_is_not_passed_on(peer, plant_of, run, clock):
    peer(1, holding=SunSpec({203: METER}).holding)
    plant = plant_of(GRID | {"timeout_seconds": 10})
    sample_of(run, plant)
    peer(1, silent=True)
    assert run(plant.read()).grid.kw == pytest.approx(10.35)
    clock.seconds = 6
    assert run(plant.read()).grid is None


def test_a_dropped_connection_is_dialled_again_and_a_dead_address_named(peer, plant_of, run, free_port):
    meter = SunSpec({203: METER})
    peer(1, holding=meter.holding)
    plant = plant_of(GRID, ROOF | {"port": free_port})
    assert sample_of(run, plant).faults["roof"].startswith(f"127.0.0.1:{free_port}, unit 2: no connection")
    peer(1, hangUp=True, holding=meter.changed(203, "W", 2000))
    run(asyncio.sleep(0.05))
    assert settled(run, plant.read, lambda sample: sample.grid and sample.grid.kw > 11).grid.kw == pytest.approx(20)


@pytest.mark.parametrize(
    ("export_limit", "kw", "is_read"),
    [("300", -250, True), ('{ time_of_use = { "00:00" = 300 } }', -250, True), ("20", -250, False), ("0", 150, True)],
)
def test_the_meter_is_rated_by_the_higher_of_the_connections_limits(peer, site_file, run, export_limit, kw, is_read):
    peer(1, holding=SunSpec({203: {"W": kw, "W_SF": 3}}).holding)
    file = site_file(peer.port, GRID)
    limits = f"import_limit_kw = 20, export_limit_kw = {export_limit}, export_price = 0.1"
    file.write_text(file.read_text().replace("import_limit_kw = 100", limits))
    plant = ModbusPlant(load_portfolio(file).sites[0])
    sample = sample_of(run, plant)
    run(plant.release())
    if is_read:
        assert (sample.grid.kw, sample.faults) == (kw, {})
    else:
        assert "-250 kW, against a rating of 20 kW" in sample.faults["grid"]
