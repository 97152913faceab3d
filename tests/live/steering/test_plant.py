"""The chargers together with a grid meter, other load and a battery."""

import json

import pytest
from linked import KW_PER_AMP, in_event_loop, yard

from chargeahead.live.plant import BatterySample, GridSample, PlantSample

CONNECTION = {"circuits": [], "charger": {"circuit": None}, "loads": [{"name": "office", "forecast_kw": 5}]}
BATTERY = {"name": "store", "capacity_kwh": 50, "charge_kw": 10, "discharge_kw": 10}
ANY_VEHICLE = {"asset": "cars", "kw": 22, "kept_kw": 0, "spare_kw": 22}


class Building:
    """Its meter sees the vehicles as they are, while the link knows them only from their last meter values."""

    has_grid_meter = True

    def __init__(self, load_amps, has_battery=False):
        self.load_amps, self.battery_kw, self.has_battery = load_amps, 0.0, has_battery
        self.site, self.is_silent, self.is_released, self.imports_kw = None, False, False, []

    async def read(self):
        amps = self.load_amps + (self.site.total if self.site else 0) + self.battery_kw / KW_PER_AMP
        self.imports_kw.append(amps * KW_PER_AMP)
        batteries = {"store": BatterySample(self.battery_kw, 0.5)} if self.has_battery else {}
        return PlantSample(None if self.is_silent else GridSample(amps * KW_PER_AMP, (amps,) * 3), {}, batteries)

    async def write(self, battery_kw):
        self.battery_kw = battery_kw.get("store", 0.0)
        return {}

    async def release(self):
        self.is_released = True


def grid(limit_amps):
    return {"import_limit_kw": 200, "limit_amps": limit_amps, "import_price": 0.2}


@in_event_loop
async def test_vehicles_get_what_the_building_leaves_and_their_safe_current_without_a_meter(tmp_path):
    building = Building(load_amps=20)
    async with yard(tmp_path, building, count=3, grid=grid(63), **CONNECTION) as site:
        building.site = site
        await site.add(*"ABC", lag=4, refuses=["TriggerMessage"])
        for name in "ABC":
            await site.plug(name)
            await site.run(40)
        assert site.amps == pytest.approx(dict.fromkeys("ABC", 43 / 3), abs=0.1) and site.highest <= 43.001
        assert len(await site.calls("A", "SetChargingProfile")) <= 5  # it does not swing

        building.load_amps = 39
        await site.run(10)
        assert site.amps == dict.fromkeys("ABC", 8)
        building.load_amps = 50
        await site.run(30)
        assert sorted(site.amps.values()) == [0, 6.5, 6.5]

        building.load_amps, building.is_silent = 20, True
        await site.run(40)
        assert site.amps == dict.fromkeys("ABC", 6) and "silent" in site.faults("grid")
        building.is_silent = False
        await site.run(300, step=20)  # the vehicle that was paused rests for five minutes
        assert site.amps == pytest.approx(dict.fromkeys("ABC", 43 / 3), abs=0.1)
    assert building.is_released


@in_event_loop
async def test_with_no_meter_a_load_counts_at_its_forecast(tmp_path):
    async with yard(
        tmp_path, count=1, grid={"import_limit_kw": 5 + 10 * KW_PER_AMP, "import_price": 1}, **CONNECTION
    ) as site:
        await site.add("A")
        await site.plug("A")
        await site.until(lambda: site.state()["vehicles"])
        await site.run(4)
        assert site.amps == {"A": 10} and site.state()["measured_kw"] == {}


@in_event_loop
async def test_the_demand_window_holds_its_level_across_a_restart(tmp_path):
    building = Building(load_amps=10)
    async with yard(tmp_path, building, count=1, grid=grid(100), **CONNECTION) as site:
        building.site = site
        await site.add("A")
        await site.plug("A")
        await site.run(8)
        await site.run(290, step=10)  # a third of the window, at 29 kW
        assert site.amps == {"A": 32}
        site.publish([ANY_VEHICLE], [{"kw": 20, "window_minutes": 15}])
        await site.stop()
        await site.start()
        await site.connect("A")
        await site.run(600, step=10)
        charged_kwh = (await site.peers("read", "A"))["register"] / 1000 - 1
        assert 4 * charged_kwh + 10 * KW_PER_AMP == pytest.approx(20, abs=0.3)

        await site.run(22 * 60, step=60)  # no more set-points come
        assert site.amps == {"A": 32} and "stale" in site.faults("control")
    first_step = (site.recorded / "readings-grid.csv").read_text().splitlines()[1].split(",")
    assert first_step[0] == "2026-06-10T08:00:00Z" and float(first_step[1]) == pytest.approx(20, abs=0.3)
    assert float((site.recorded / "readings-office.csv").read_text().splitlines()[1].split(",")[1]) == pytest.approx(
        6.9, abs=0.1
    )


@in_event_loop
async def test_a_limit_that_rests_on_the_battery_ends_when_the_battery_would_revert(tmp_path):
    building = Building(load_amps=10, has_battery=True)
    async with yard(tmp_path, building, count=1, grid=grid(32), batteries=[BATTERY], **CONNECTION) as site:
        building.site = site
        await site.add("A")
        await site.plug("A")
        await site.run(100, step=4)
        assert site.amps == {"A": 32} and building.battery_kw == pytest.approx(-10 * KW_PER_AMP, abs=0.1)
        assert max(building.imports_kw) <= 32 * KW_PER_AMP + 0.01
        await site.stop()
        await site.run(60, step=10)
        assert site.amps == {"A": 6}


@in_event_loop
async def test_the_state_has_the_mean_import_since_the_last_run_and_a_jump_asks_for_another(tmp_path):
    building = Building(load_amps=10)
    async with yard(tmp_path, building, count=1, grid=grid(100), live={"deviation_kw": 10}, **CONNECTION) as site:
        await site.run(60, step=10)
        site.publish([ANY_VEHICLE])
        published = site.clock.time
        await site.until(lambda: site.link.status().orders_until)
        await site.run(100, step=10)
        assert not (site.recorded / "rerun").exists()
        building.load_amps, jumped = 50, site.clock.time + 2
        await site.until((site.recorded / "rerun").exists)
    state = json.loads((site.recorded / "state.json").read_text())
    seconds = (int(state["time"][14:16]) * 60 + int(state["time"][17:19])) - published % 3600
    mean_amps = 10 + 40 * (seconds - (jumped - published)) / seconds
    assert state["measured_kw"] == pytest.approx({"grid": mean_amps * KW_PER_AMP, "office": 50 * KW_PER_AMP}, abs=0.6)
