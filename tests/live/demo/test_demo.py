import asyncio
import math
import os
import time

import pytest

from chargeahead.live.clock import Clock
from chargeahead.live.demo.outlet import SimulatedOutlet, Vehicle
from chargeahead.live.demo.profiles import ReceivedProfile
from chargeahead.live.demo.running import demo_site
from chargeahead.live.demo.sunspec_devices import SimulatedBattery, SimulatedMeter, modbus_server
from chargeahead.live.modbus.connection import ModbusConnection
from chargeahead.live.modbus.device import Device, DeviceKind
from chargeahead.live.modbus.registers import ModbusUnit
from chargeahead.models.assets.battery.keys import Battery
from chargeahead.models.core.schema.modbus import ModbusDevice


def profile(id, purpose, periods, level=0, unit="A", **schedule):
    given = {"chargingProfilePurpose": purpose, "stackLevel": level, "chargingProfileKind": "Absolute"}
    schedule |= {"startSchedule": "1970-01-01T00:00:00Z", "chargingRateUnit": unit}
    schedule["chargingSchedulePeriod"] = [{"startPeriod": start, "limit": limit} for start, limit in periods]
    return ReceivedProfile.of(id, 1, given, schedule, 230)


def test_a_simulated_charger_keeps_to_its_profiles_by_itself():
    outlet = SimulatedOutlet(32, 230, Vehicle(), transaction=7)

    def amps_at(now):
        outlet.advance(now, 10)
        return outlet.amps

    assert amps_at(0) == 32
    assert outlet.take(profile(1, "TxDefaultProfile", [(0, 6)]), None)
    assert not outlet.take(profile(2, "TxProfile", [(0, 20)]), 8)
    assert outlet.take(profile(2, "TxProfile", [(0, 20), (100, 5.9), (200, 8)], duration=300), 7)
    assert [amps_at(now) for now in (50, 150, 250, 350)] == [20, 0, 8, 6]
    assert outlet.take(profile(3, "TxProfile", [(0, 6900)], level=1, unit="W"), 7)
    assert amps_at(50) == 10
    assert outlet.take(profile(4, "ChargePointMaxProfile", [(0, 9)]), None)
    assert amps_at(50) == 9
    outlet.end_transaction()
    outlet.transaction = 8
    assert amps_at(50) == 6


def test_the_simulated_battery_reverts_when_its_set_point_is_not_renewed():
    keys = Battery(name="store", capacity_kwh=60, charge_kw=20, discharge_kw=20)
    battery = SimulatedBattery(keys.data_sheet.storage, 0.5)

    async def powers():
        async with modbus_server(SimulatedMeter(230), battery, "127.0.0.1") as port:
            keys, connection = (
                ModbusDevice(asset="store", host="127.0.0.1", unit_id=2),
                ModbusConnection("127.0.0.1", port, 10),
            )
            device, found = Device(keys, DeviceKind.BATTERY, 20, 230, ModbusUnit(keys, connection)), []
            await device.read()
            await device.hold(-12.5)
            for seconds in (1, 58, 1):
                battery.advance(seconds)
                found.append((await device.read()).kw)
            connection.close()
            return found

    assert asyncio.run(powers()) == pytest.approx([-12.5, -12.5, 0])


def test_the_link_fills_the_garages_fuse_and_never_exceeds_it(tmp_path, monkeypatch):
    """The currents are the simulated vehicles' own, and not what the link believes."""
    monkeypatch.setattr(os, "environ", dict(os.environ))
    clock, highest_amps = Clock(speed=20), []

    async def play():
        async with demo_site(tmp_path, clock, print) as demo:
            playing, deadline = asyncio.create_task(demo.play()), time.monotonic() + 60
            while not playing.done() and time.monotonic() < deadline:
                await clock.sleep(0.25)
                highest_amps.append(max(demo.yard.charging_amps("garage")))
                status = demo.link.status()
                if status.grid.is_metered:  # also while the chargers' own reports lag behind the meter
                    assert status.limits[0].drawn == status.grid.kw
                true_kw = sum(charger.outlet.watts for charger in demo.yard.chargers.values()) / 1000
                shown_kw = [connector.kw for connector in status.connectors if connector.kw]
                if (
                    len(shown_kw) == 5
                    and highest_amps[-1] > 0.85 * 48
                    and math.isclose(sum(shown_kw), true_kw, abs_tol=0.1)
                ):
                    playing.cancel()
                    return status
            raise AssertionError(playing.exception() if playing.done() else status)

    status = asyncio.run(play())
    assert max(highest_amps) <= 48 + 1e-9
    assert {connector.version for connector in status.connectors} == {"1.6", "2.0.1"}
    assert [(battery.name, round(battery.soc, 1)) for battery in status.batteries] == [("store", 0.7)]
    assert status.grid.is_metered
