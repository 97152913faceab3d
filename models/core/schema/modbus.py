"""The keys of [[live.modbus]]: how the grid's meter, PV and batteries are reached."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from .base import Flag, Name, Number, Positive, Table, require
from .wiring import CONNECTION

Address = Annotated[int, Field(strict=True, ge=0, le=65535)]
RegisterType = Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]


class Register(Table):
    address: Address
    """As it is sent, counted from 0. A manual's 40001 or 30001 is often address 0."""
    type: RegisterType = "int16"
    """A 32-bit value takes two registers, and a 64-bit value four."""
    table: Literal["holding", "input"] = "holding"
    """Holding registers are read with function 3, and input registers with function 4."""
    scale: Number = 1.0
    """What one count is worth in the key's unit: 0.001 for a power in W. Negative turns the sign."""
    exponent_address: Address | None = None
    """A register with a power of ten that multiplies the value too, as a SunSpec scale factor does."""

    @property
    def size(self) -> int:
        """In registers of 16 bits."""
        return int(self.type[-2:]) // 16

    @model_validator(mode="after")
    def _usable(self) -> Self:
        require(
            (self.scale != 0, "scale is 0. Give what one count is worth, such as 0.001 for a power in W."),
            (self.address + self.size <= 65536, f"a {self.type} at {self.address} ends beyond the last register."),
        )
        return self


class SwitchRegister(Table):
    address: Address
    """A holding register that must have a certain value for the set-point to act, such as a mode."""
    type: RegisterType = "uint16"
    """A 32-bit value takes two registers."""
    held: Number
    """Written after each set-point."""
    released: Number | None = None
    """Written on exit. When absent, the register is left as it is."""


PerPhase = Annotated[tuple[Register, ...], Field(max_length=3)]


class Registers(Table):
    power_kw: Register | None = None
    """Positive for the grid's import, for PV's output and for a battery's discharge."""
    amps: PerPhase = ()
    """Of the grid's meter: the current on L1, L2 and L3. Its sign is not used."""
    phase_power_kw: PerPhase = ()
    """Of the grid's meter: the power on L1, L2 and L3, which gives each current its direction."""
    soc: Register | None = None
    """A battery's state of charge from 0 to 1, so a percentage has `scale = 0.01`."""
    setpoint_kw: Register | None = None
    """Written: a battery's power, with discharge positive. Keys as for `power_kw`, like all of these."""
    revert_seconds: Register | None = None
    """Written: the time without a new set-point after which the device goes back to its own control."""
    switches: tuple[SwitchRegister, ...] = ()

    @model_validator(mode="after")
    def _writable(self) -> Self:
        written = {"setpoint_kw": self.setpoint_kw, "revert_seconds": self.revert_seconds}
        require(
            *(
                (register.table == "holding", f"{key}: an input register cannot be written. Remove its table.")
                for key, register in written.items()
                if register
            ),
            (
                bool(self.setpoint_kw) or not (self.revert_seconds or self.switches),
                "revert_seconds and switches go with a set-point. Add setpoint_kw, or remove them.",
            ),
            (
                len(self.phase_power_kw) in (0, len(self.amps)),
                "phase_power_kw must list as many phases as amps. Give both for the same phases.",
            ),
        )
        return self


class ModbusDevice(Table):
    asset: Name
    """`"grid"` for the connection's meter, or the name of a PV plant or a battery."""
    host: Name
    """Its address or name on the site's network."""
    port: Annotated[int, Field(strict=True, ge=1, le=65535)] = 502
    """Its Modbus TCP port."""
    unit_id: Annotated[int, Field(strict=True, ge=0, le=255)] = 1
    """Also called slave id. It tells apart the devices behind one address."""
    sunspec: Flag = True
    """Whether its registers are found by SunSpec. Any that `registers` gives take the place of those found."""
    reverse_sign: Flag = False
    """True if its readings are positive for export or for a battery's charging, or negative for PV's output."""
    reverse_setpoint: Flag = False
    """True if a positive set-point makes the battery charge."""
    word_order: Literal["big", "little"] = "big"
    """Of values that take several registers: `big` has the high word first."""
    timeout_seconds: Annotated[Positive, Field(le=10)] = 2.0
    """How long an answer may take."""
    read_only: Flag = False
    """If true, the battery is left to its own control. Nothing is ever written to a meter or to PV."""
    revert_seconds: Annotated[int, Field(strict=True, ge=2, le=3600)] = 60
    """A set-point lapses after this long. It is renewed after half of it."""
    write_without_timer: Flag = False
    """Whether to steer a device that has no revert timer. If the link dies, it then keeps its last set-point."""
    registers: Registers = Registers()

    @property
    def where(self) -> str:
        return f"{self.host}:{self.port}, unit {self.unit_id}"


def modbus_faults(devices: Sequence[ModbusDevice], pv: Collection[str], batteries: Collection[str]) -> Iterator[str]:
    """What is wrong with these devices at a site that has this PV and these batteries."""
    known = [CONNECTION, *pv, *batteries]
    for name, count in Counter(device.asset for device in devices).items():
        if name not in known:
            yield f"live.modbus: the site has no PV or battery named {name!r}. Use one of {', '.join(known)}."
        elif count > 1:
            yield f"live.modbus: {name!r} is listed {count} times. Give each inverter an asset of its own."
    for device in devices:
        registers, place = device.registers, f"live.modbus, {device.asset!r}"
        needed = {"power_kw": registers.power_kw} | ({"soc": registers.soc} if device.asset in batteries else {})
        for key in (key for key, register in needed.items() if not (register or device.sunspec)):
            yield f"{place}: with sunspec = false it needs registers.{key}. Add it."
        if device.asset not in batteries and (registers.setpoint_kw or registers.soc):
            yield f"{place}: only a battery has registers.setpoint_kw and registers.soc. Remove them."
        if device.asset != CONNECTION and registers.amps:
            yield f"{place}: only the grid's meter has registers.amps. Remove them."
    inverters = [device for device in devices if device.asset != CONNECTION]
    for device in (device for device in inverters if not device.registers.power_kw):
        if others := [other.asset for other in inverters if other is not device and other.where == device.where]:
            yield (
                f"live.modbus, {device.asset!r}: it shares {device.where} with {others[0]!r}, and SunSpec gives only "
                "that inverter's total power. Give registers.power_kw."
            )
