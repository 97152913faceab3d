"""Reads and writes numbers, in their keys' units, on one Modbus device."""

import asyncio
import math
import struct
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, cast

from pymodbus.client.mixin import ModbusClientMixin

from ...models.core.schema.modbus import ModbusDevice, Register
from .connection import MOST_REGISTERS, DeviceFault, ModbusConnection

_NO_VALUE = {
    **{f"int{bits}": -(2 ** (bits - 1)) for bits in (16, 32, 64)},
    **{f"uint{bits}": 2**bits - 1 for bits in (16, 32, 64)},
}
"""By type: what SunSpec devices, and many others, show for a value that they do not have. Floats show NaN."""
_LARGEST_EXPONENT = 10
"""SunSpec's range for a scale factor, either way."""
_SETTLING_SECONDS = 0.3
"""Some devices acknowledge a write before their registers show it, so a mismatch is read again after this long."""

WordOrder = Literal["big", "little"]


@dataclass(frozen=True)
class RegisterValue:
    """A value to write."""

    register: Register
    value: float
    tolerance: float = 0.0
    """By how much it may read back differently, beyond the register's rounding."""


def decode(words: Sequence[int], register: Register, order: WordOrder) -> float | None:
    """The count that these words hold, or None if they say that the device has no value."""
    kind = ModbusClientMixin.DATATYPE[register.type.upper()]
    count = cast(float, ModbusClientMixin.convert_from_registers(words, kind, order))
    return count if math.isfinite(count) and count != _NO_VALUE.get(register.type) else None


def encode(count: float, register: Register, order: WordOrder) -> list[int]:
    kind = ModbusClientMixin.DATATYPE[register.type.upper()]
    try:
        return ModbusClientMixin.convert_to_registers(count if "float" in register.type else round(count), kind, order)
    except (struct.error, ValueError, OverflowError):
        cause = f"{count:g} does not fit the {register.type} at {register.address}"
        raise DeviceFault(f"{cause}. Check that register's type and scale.") from None


class ModbusUnit:
    """One device behind a connection."""

    def __init__(self, keys: ModbusDevice, connection: ModbusConnection) -> None:
        self._id, self._order, self._connection = keys.unit_id, keys.word_order, connection

    async def words(self, address: int, count: int) -> list[int]:
        """Of holding registers."""
        return await self._connection.read(self._id, address, count)

    async def read(self, registers: Iterable[Register]) -> dict[Register, float | None]:
        registers = list(registers)
        words: dict[tuple[str, int], int] = {}
        for table, first, end in _blocks(registers):
            block = await self._connection.read(self._id, first, end - first, is_input=table == "input")
            words |= {(table, first + offset): word for offset, word in enumerate(block)}
        return {register: self._value(register, words) for register in registers}

    async def write(self, settings: Sequence[RegisterValue]) -> None:
        """Writes them, and reads them back. Neighbours go in one request, so that they change together."""
        worth = {setting: await self._worth_of_a_count(setting.register) for setting in settings}
        requests: list[tuple[int, list[int]]] = []
        for setting in settings:
            words = encode(setting.value / worth[setting], setting.register, self._order)
            if requests and requests[-1][0] + len(requests[-1][1]) == setting.register.address:
                requests[-1][1].extend(words)
            else:
                requests.append((setting.register.address, words))
        for address, words in requests:
            await self._connection.write(self._id, address, words)
        for pause_seconds in (0.0, _SETTLING_SECONDS):
            await asyncio.sleep(pause_seconds)
            found = await self.read(setting.register for setting in settings)
            wrong = [one for one in settings if not _is_taken(one, found[one.register], worth[one])]
            if not wrong:
                return
        register, value = wrong[0].register, found[wrong[0].register]
        raise DeviceFault(
            f"{wrong[0].value:g} was written to register {register.address}, but it reads back "
            f"{'no value' if value is None else f'{value:g}'}. Allow control by Modbus in the device's settings."
        )

    async def _worth_of_a_count(self, register: Register) -> float:
        if register.exponent_address is None:
            return register.scale
        factor = _power_of_ten((await self.words(register.exponent_address, 1))[0])
        if factor is None:
            raise DeviceFault(f"register {register.exponent_address} holds no scale factor. Check its register map.")
        return register.scale * factor

    def _value(self, register: Register, words: dict[tuple[str, int], int]) -> float | None:
        own = [words[register.table, register.address + offset] for offset in range(register.size)]
        count, exponent_address = decode(own, register, self._order), register.exponent_address
        factor = 1.0 if exponent_address is None else _power_of_ten(words[register.table, exponent_address])
        return None if count is None or factor is None else count * factor * register.scale


def _is_taken(setting: RegisterValue, found: float | None, worth_of_a_count: float) -> bool:
    rounding = 0.0 if "float" in setting.register.type else abs(worth_of_a_count) / 2
    # The relative part allows for the seven digits of a float32.
    return found is not None and math.isclose(found, setting.value, rel_tol=1e-6, abs_tol=setting.tolerance + rounding)


def _power_of_ten(word: int) -> float | None:
    exponent = word - 0x10000 if word & 0x8000 else word
    return 10.0**exponent if abs(exponent) <= _LARGEST_EXPONENT else None


def _blocks(registers: Iterable[Register]) -> list[tuple[str, int, int]]:
    """The table, first address and end of each request.

    A value is read together with its scale factor, which may change at any moment. No other gap is read over, since
    many devices refuse a request that touches a register which they do not have.
    """
    spans = []
    for register in registers:
        first, end, exponent = register.address, register.address + register.size, register.exponent_address
        if exponent is not None and max(end, exponent + 1) - min(first, exponent) <= MOST_REGISTERS:
            first, end = min(first, exponent), max(end, exponent + 1)
        elif exponent is not None:
            spans.append((register.table, exponent, exponent + 1))
        spans.append((register.table, first, end))
    blocks: list[tuple[str, int, int]] = []
    for table, first, end in sorted(spans):
        if blocks and blocks[-1][0] == table and first <= blocks[-1][2] and end - blocks[-1][1] <= MOST_REGISTERS:
            blocks[-1] = table, blocks[-1][1], max(end, blocks[-1][2])
        else:
            blocks.append((table, first, end))
    return blocks
