"""All of a site's Modbus devices, as the link sees them.

Each exchange with a device is a task of its own. A tick of the guard waits only briefly for those tasks, and not at all
for a device that is known to have failed. An answer that comes late is used in the next tick.
"""

import asyncio
import logging
import math
from collections.abc import Iterable, Mapping

from ...models.core.schema.site import Site
from ..clock import Clock
from ..plant import BatterySample, GridSample, PlantSample
from .connection import DeviceFault
from .device import Device, DeviceKind, DeviceReading, devices_of

_PATIENCE_SECONDS = 0.5
"""How long a tick waits for the devices. One on the site's network answers in a tenth of this."""
_FIRST_PATIENCE_SECONDS = 3.0
"""How long the first tick waits, in which each device's registers have to be found."""
_RELEASE_SECONDS = 1.5
"""How long the exit waits for them. A battery that has not answered by then is left to its revert timer."""
_OVERDUE_SECONDS = 5.0
"""A device's last reading stands in for this long while the next is awaited. In real time, as the network is."""
_RETRY_SECONDS = 5.0
"""Between attempts at a device that has failed twice, since each attempt may hold up those that share its socket."""
_DEAD_BAND = 0.005
"""Of a battery's rating. A smaller change of its set-point waits for the next renewal."""
_FOLLOWING_TOLERANCE = 0.15
"""Of a battery's rating. It leaves room for losses, and for tapering near full and empty."""
_FOLLOWING_SECONDS = 20.0
"""A battery that stays further than that from its set-point for this long does not follow it."""
_REST_SECONDS = 300.0
"""It then gets no set-point for this long, so that the guard makes room by other means."""

log = logging.getLogger(__name__)


class _Driver:
    """What is known of one device, and the exchanges with it that are under way."""

    def __init__(self, device: Device, clock: Clock) -> None:
        self.device, self._clock = device, clock
        self.reading_task: asyncio.Task[None] | None = None
        self.writing_task: asyncio.Task[None] | None = None
        self.read_fault: str | None = None
        self.write_fault: str | None = None
        self._reading: DeviceReading | None = None
        self._asked_at = self._read_after = self._write_after = self._written_at = -math.inf
        self._written_kw: float | None = None
        self._astray_since = math.inf

    @property
    def reading(self) -> DeviceReading | None:
        is_overdue = self._clock.now() - self._asked_at > _OVERDUE_SECONDS * self._clock.speed
        return None if is_overdue and _is_running(self.reading_task) else self._reading

    def start_reading(self) -> None:
        if not _is_running(self.reading_task) and self._clock.now() >= self._read_after:
            self._asked_at = self._clock.now()
            self.reading_task = asyncio.create_task(self._read())

    def start_writing(self, discharge_kw: float | None) -> None:
        """With None, the battery is released."""
        if _is_running(self.writing_task):
            return
        now = self._clock.now()
        if discharge_kw is not None and self._has_strayed(now):
            assert self._reading and self._written_kw is not None
            self.write_fault = self.named(
                f"it was set to {_in_words(self._written_kw)}, but it is {_in_words(self._reading.kw)}. "
                "Check its own limits and mode, and reverse_setpoint."
            )
            discharge_kw, self._write_after = None, now + _REST_SECONDS
        elif now < self._write_after:
            return
        if self.device.is_held if discharge_kw is None else self._is_due(discharge_kw, now):
            self.writing_task = asyncio.create_task(self._write(discharge_kw))

    def named(self, fault: object) -> str:
        return f"{self.device.keys.where}: {fault}"

    def _is_due(self, discharge_kw: float, now: float) -> bool:
        if self._written_kw is None or now - self._written_at >= self.device.keys.revert_seconds / 2:
            return True
        return abs(discharge_kw - self._written_kw) > _DEAD_BAND * (self.device.rating_kw or 0.0)

    def _has_strayed(self, now: float) -> bool:
        tolerance_kw = _FOLLOWING_TOLERANCE * (self.device.rating_kw or math.inf)
        if self._reading and self._written_kw is not None and abs(self._reading.kw - self._written_kw) > tolerance_kw:
            self._astray_since = min(self._astray_since, now)
        else:
            self._astray_since = math.inf
        return now - self._astray_since >= _FOLLOWING_SECONDS

    async def _read(self) -> None:
        try:
            self._reading, self.read_fault = await self.device.read(), None
        except Exception as error:
            if self.read_fault:
                self._read_after = self._clock.now() + _RETRY_SECONDS
            self._reading, self.read_fault = None, self._explained(error)

    async def _write(self, discharge_kw: float | None) -> None:
        began = self._clock.now()
        try:
            if discharge_kw is None:
                await self.device.release()
            else:
                await self.device.hold(discharge_kw)
                self.write_fault = None
            self._written_kw, self._written_at = discharge_kw, began
        except Exception as error:
            self._written_kw, self.write_fault = None, self._explained(error)
            self._write_after = max(self._write_after, self._clock.now() + _RETRY_SECONDS)

    def _explained(self, error: Exception) -> str:
        if isinstance(error, DeviceFault):
            return self.named(error)
        log.debug("%s", self.device.keys.asset, exc_info=error)
        return self.named(f"its answer was not understood ({error!r}). Check that this is a Modbus TCP port.")


class ModbusPlant:
    """The link's `Plant`, for the devices in a site's [[live.modbus]]."""

    def __init__(self, site: Site, clock: Clock | None = None) -> None:
        devices, self._connections = devices_of(site)
        self._drivers = {device.keys.asset: _Driver(device, clock or Clock()) for device in devices}
        self._patience_seconds = _FIRST_PATIENCE_SECONDS

    @property
    def has_grid_meter(self) -> bool:
        return any(driver.device.kind is DeviceKind.METER for driver in self._drivers.values())

    async def read(self) -> PlantSample:
        for driver in self._drivers.values():
            driver.start_reading()
        healthy = (driver.reading_task for driver in self._drivers.values() if not driver.read_fault)
        await _wait(healthy, self._patience_seconds)
        self._patience_seconds = _PATIENCE_SECONDS
        grid, pv_kw, batteries, faults = None, {}, {}, {}
        for name, driver in self._drivers.items():
            if (reading := driver.reading) is None:
                faults[name] = driver.read_fault or driver.named(
                    "it has not answered yet. Check the network if this lasts."
                )
            elif driver.device.kind is DeviceKind.METER:
                grid = GridSample(reading.kw, reading.amps)
            elif reading.soc is None:
                pv_kw[name] = reading.kw
            else:
                batteries[name] = BatterySample(0.0 - reading.kw, reading.soc)
        return PlantSample(grid, pv_kw, batteries, faults)

    async def write(self, battery_kw: Mapping[str, float]) -> Mapping[str, str]:
        """A battery that is left out is released."""
        for name, driver in self._drivers.items():
            driver.start_writing(0.0 - battery_kw[name] if name in battery_kw else None)
        await _wait((one.writing_task for one in self._drivers.values() if not one.write_fault), _PATIENCE_SECONDS)
        return {name: fault for name in battery_kw if (fault := self._drivers[name].write_fault)}

    async def release(self) -> None:
        drivers = list(self._drivers.values())
        await _cancel(task for driver in drivers for task in (driver.reading_task, driver.writing_task))
        releases = {driver: asyncio.create_task(driver.device.release()) for driver in drivers}
        await _wait(releases.values(), _RELEASE_SECONDS)
        await _cancel(releases.values())
        for keys in (driver.device.keys for driver in drivers if driver.device.is_held):
            until = "you reset it" if keys.write_without_timer else f"its timer of {keys.revert_seconds} s runs out"
            log.warning("%s: it could not be released, and keeps its set-point until %s.", keys.asset, until)
        for connection in self._connections:
            connection.close()


def _in_words(discharge_kw: float) -> str:
    return f"{'discharging' if discharge_kw >= 0 else 'charging'} at {abs(discharge_kw):.1f} kW"


def _is_running(task: asyncio.Task[None] | None) -> bool:
    return task is not None and not task.done()


async def _wait(tasks: Iterable[asyncio.Task[None] | None], seconds: float) -> None:
    if running := [task for task in tasks if task and not task.done()]:
        await asyncio.wait(running, timeout=seconds)


async def _cancel(tasks: Iterable[asyncio.Task[None] | None]) -> None:
    started = [task for task in tasks if task]
    for task in started:
        task.cancel()
    await asyncio.gather(*started, return_exceptions=True)
