"""Where a device keeps its readings and takes its set-point, whether SunSpec found that or the site file gave it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from ...models.core.schema.modbus import Register, Registers, SwitchRegister


@dataclass(frozen=True)
class ControlRegisters:
    """How a battery is steered."""

    source: str
    """For reports, such as "SunSpec model 704"."""
    setpoints: tuple[Register, ...]
    """Each is given the same power, with discharge positive."""
    timer: Register | None
    switches: tuple[SwitchRegister, ...]
    """Set after the set-point."""
    modes: tuple[SwitchRegister, ...] = ()
    """Set before it."""
    rating_kw: float = math.inf
    """The most that the registers can ask for."""


@dataclass(frozen=True)
class RegisterMap:
    """The fields are those of the site file's `registers`."""

    power_kw: Register | None = None
    amps: tuple[Register, ...] = ()
    phase_power_kw: tuple[Register, ...] = ()
    soc: Register | None = None
    control: ControlRegisters | None = None
    identity: str = ""
    """What the device says that it is."""

    def overlaid(self, given: Registers) -> RegisterMap:
        """With whatever the site file gives in place of what was found."""
        merged = replace(self, power_kw=given.power_kw or self.power_kw, soc=given.soc or self.soc)
        if given.amps:
            merged = replace(merged, amps=given.amps, phase_power_kw=given.phase_power_kw)
        if setpoint := given.setpoint_kw:
            control = ControlRegisters(
                f"register {setpoint.address}", (setpoint,), given.revert_seconds, given.switches
            )
            merged = replace(merged, control=control)
        return merged
