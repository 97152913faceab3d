"""Reads one meter, PV inverter or battery, and steers a battery."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from enum import StrEnum

from ...models.core.schema.modbus import ModbusDevice, Register, SwitchRegister
from ...models.core.schema.site import Site
from ...models.core.schema.wiring import CONNECTION
from . import sunspec
from .connection import DeviceFault, ModbusConnection
from .register_map import ControlRegisters, RegisterMap
from .registers import ModbusUnit, RegisterValue

_MOST_OF_RATING = 10.0
"""A power above this multiple of the rating is no overload. It comes from a wrong scale or word order."""
_MOST_SOC = 1.05
"""Some batteries show a little over 100% when they are full."""
_SETPOINT_TOLERANCE = 0.01
"""Of a set-point. Devices round it to their own steps."""


class DeviceKind(StrEnum):
    METER = "meter"
    PV = "PV"
    BATTERY = "battery"


@dataclass(frozen=True)
class DeviceReading:
    kw: float
    """Positive for the grid's import, for PV's output and for a battery's discharge."""
    amps: tuple[float, float, float] | None = None
    """Import is positive."""
    soc: float | None = None


class Device:
    """Every method raises `DeviceFault` if the device does not do as asked."""

    def __init__(
        self, keys: ModbusDevice, kind: DeviceKind, rating_kw: float | None, volts: float, unit: ModbusUnit
    ) -> None:
        self.keys, self.kind, self.rating_kw, self.volts, self._unit = keys, kind, rating_kw, volts, unit
        self.map: RegisterMap | None = None
        """None until it has answered, and again after a fault: an update of its firmware may move its registers."""
        self._held_by: ControlRegisters | None = None

    @property
    def is_held(self) -> bool:
        """Whether it may still be under a set-point of ours."""
        return self._held_by is not None

    async def read(self) -> DeviceReading:
        found, self.map = self.map, None
        found = found or await self._find_map()
        wanted = [found.power_kw, found.soc, *found.amps, *found.phase_power_kw]
        values = await self._unit.read(filter(None, wanted))
        sign = -1.0 if self.keys.reverse_sign else 1.0
        kw = sign * self._required("power_kw", found, found.power_kw, values)
        if self.rating_kw and abs(kw) > _MOST_OF_RATING * self.rating_kw:
            cause = f"it reads {kw:,.0f} kW, against a rating of {self.rating_kw:g} kW"
            raise DeviceFault(f"{cause}. Check word_order, and the type and scale of registers.power_kw.")
        soc = self._required("soc", found, found.soc, values) if self.kind is DeviceKind.BATTERY else None
        if soc is not None and not 0 <= soc <= _MOST_SOC:
            raise DeviceFault(f"its state of charge reads {soc:g}, not 0 to 1. Check the scale of registers.soc.")
        phase_kw = [sign * value for register in found.phase_power_kw if (value := values[register]) is not None]
        amps = _directed([values[register] for register in found.amps], phase_kw, kw, self.volts)
        self.map = found
        return DeviceReading(kw, amps, None if soc is None else min(soc, 1.0))

    def control(self) -> ControlRegisters:
        """How it is steered, or else a fault that says why it is not."""
        if self.keys.read_only:
            raise DeviceFault("it is left to its own control. Remove read_only to have it steered.")
        if self.map is None:
            raise DeviceFault("it gets no set-point while it gives no readings.")
        if self.map.control is None:
            raise DeviceFault("it has no register for a set-point. Give registers.setpoint_kw, or set read_only.")
        if self.map.control.timer is None and not self.keys.write_without_timer:
            raise DeviceFault(
                "it has no revert timer, so it would keep its last set-point if the link died. "
                "Give registers.revert_seconds with setpoint_kw, or accept that with write_without_timer = true."
            )
        return self.map.control

    async def hold(self, discharge_kw: float) -> None:
        """The timer is read back before the set-point is written, so that no set-point is ever without it."""
        control = self.control()
        kw = min(max(discharge_kw, -control.rating_kw), control.rating_kw)
        kw = -kw if self.keys.reverse_setpoint else kw
        if control.timer:
            seconds = self.keys.revert_seconds
            await self._unit.write([RegisterValue(control.timer, seconds, seconds / 4)])  # it may count down at once
        self._held_by = self._held_by or control  # the first knows how the device was set before
        try:
            await self._unit.write(_held(control.modes))
            await self._unit.write([RegisterValue(one, kw, _SETPOINT_TOLERANCE * abs(kw)) for one in control.setpoints])
            await self._unit.write(_held(control.switches))
        except DeviceFault:
            with suppress(DeviceFault):
                await self.release()
            raise

    async def release(self) -> None:
        """Hands it back to its own control. One that has no switch for that is set to 0 kW."""
        if (control := self._held_by) is None:
            return
        switches = (*reversed(control.switches), *control.modes)
        released = [RegisterValue(_register(one), one.released) for one in switches if one.released is not None]
        await self._unit.write(released or [RegisterValue(register, 0.0) for register in control.setpoints])
        self._held_by = None

    async def _find_map(self) -> RegisterMap:
        found = RegisterMap(identity="with the site file's registers")
        if self.keys.sunspec:
            chain = await sunspec.walk(self._unit)
            if self.kind is DeviceKind.METER:
                found = sunspec.meter_map(chain)
            else:
                found = await (sunspec.pv_map if self.kind is DeviceKind.PV else sunspec.battery_map)(chain)
        return found.overlaid(self.keys.registers)

    def _required(
        self, key: str, found: RegisterMap, register: Register | None, values: dict[Register, float | None]
    ) -> float:
        if register is None:
            cause = f"it is {found.identity}, and none of them has a {self.kind}'s own {key}"
            raise DeviceFault(f"{cause}. Check unit_id, or give registers.{key}.")
        if (value := values[register]) is None:
            raise DeviceFault(f"register {register.address} has no value for {key}. Check that the device is running.")
        return value


def _register(switch: SwitchRegister) -> Register:
    return Register(address=switch.address, type=switch.type)


def _held(switches: Iterable[SwitchRegister]) -> list[RegisterValue]:
    return [RegisterValue(_register(switch), switch.held) for switch in switches]


def _directed(
    currents: Sequence[float | None], phase_kw: Sequence[float], total_kw: float, volts: float
) -> tuple[float, float, float] | None:
    """The currents on L1 to L3 with import positive. Most meters give them no sign, so it comes from the power.

    Without each phase's power, they count as import, which is the safe side for a fuse, unless export explains them.
    """
    amps = [abs(current) for current in currents if current is not None]
    if not amps or len(amps) < len(currents):
        return None
    if len(phase_kw) < len(amps):
        # The currents give import + export, and the power gives import - export. Less than half of the weakest
        # phase's power cannot be that of a phase which imports.
        importing_kw = (sum(amps) * volts / 1000 + total_kw) / 2
        phase_kw = [-1.0 if importing_kw < min(amps) * volts / 2000 else 1.0] * len(amps)
    signed = [math.copysign(current, kw or 1.0) for current, kw in zip(amps, phase_kw, strict=True)]
    first, second, third = [*signed, 0.0, 0.0][:3]  # a meter may have fewer phases
    return first, second, third


def _connection_kw(site: Site) -> float | None:
    """The most that may pass the grid's meter in either direction. None if a limit varies."""
    import_kw, export_kw = site.grid.import_limit_kw, site.grid.export_limit_kw
    return max(import_kw, export_kw) if isinstance(import_kw, float) and isinstance(export_kw, float) else None


def devices_of(site: Site) -> tuple[list[Device], list[ModbusConnection]]:
    """To be called in the event loop that will use them."""
    listed = site.live.modbus if site.live else ()
    known: dict[str, tuple[DeviceKind, float | None]] = {
        CONNECTION: (DeviceKind.METER, _connection_kw(site)),
        **{source.name: (DeviceKind.PV, source.rating_kw) for source in site.renewables},
        **{one.name: (DeviceKind.BATTERY, max(one.charge_kw, one.discharge_kw)) for one in site.storages},
    }
    # A shared connection waits as long as the slowest of its devices may take.
    by_timeout = sorted(listed, key=lambda keys: keys.timeout_seconds)
    connections = {
        (keys.host, keys.port): ModbusConnection(keys.host, keys.port, keys.timeout_seconds) for keys in by_timeout
    }
    devices = [
        Device(keys, *known[keys.asset], site.grid.volts, ModbusUnit(keys, connections[keys.host, keys.port]))
        for keys in listed
    ]
    return devices, list(connections.values())
