"""A simulated SunSpec meter and battery, behind one Modbus TCP port. Comments give SunSpec's names for the points."""

import math
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from typing import cast

from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from ...models.core.schema.asset import Storage
from ...models.core.timeline import HOUR

METER_UNIT, BATTERY_UNIT = 1, 2
_BASE = 40000
_WATTS_EXPONENT = 1
"""Powers are counted in tens of watts."""


class _SunSpecDevice:
    """Its registers. `lengths` has the length of each model after the common one."""

    def __init__(self, name: str, lengths: dict[int, int]) -> None:
        self.words, self._starts = _text("SunS", 2), {}
        for model, length in {1: 66, **lengths}.items():
            self._starts[model] = len(self.words) + 2
            self.words += [model, length, *[0] * length]
        self.words += [0xFFFF, 0]
        self.put(1, 0, *_text("Simulated", 16), *_text(name, 16))  # Mn, Md

    def put(self, model: int, offset: int, *counts: float) -> None:
        first = self._starts[model] + offset
        self.words[first : first + len(counts)] = [round(count) & 0xFFFF for count in counts]

    def get(self, model: int, offset: int, size: int = 1) -> int:
        first = self._starts[model] + offset
        return int.from_bytes(b"".join(word.to_bytes(2) for word in self.words[first : first + size]), signed=True)

    def written(self, index: int, words: list[int]) -> None:
        self.words[index : index + len(words)] = words

    def served_as(self, unit_id: int) -> SimDevice:
        async def access(_: int, start: int, address: int, __: int, shown: list[int], given: object) -> None:
            if given:
                self.written(address - _BASE, cast(list[int], given))
            shown[_BASE - start : _BASE - start + len(self.words)] = self.words

        return SimDevice(unit_id, [SimData(_BASE, values=list(self.words), datatype=DataType.REGISTERS)], action=access)


class SimulatedMeter(_SunSpecDevice):
    def __init__(self, volts: float) -> None:
        super().__init__("meter", {203: 105})
        self._volts = volts

    def show(self, phase_amps: Sequence[float]) -> None:
        """Import is positive. As on most meters, only the powers have a sign."""
        tenths = [10 * abs(amps) for amps in phase_amps]
        power = [amps * self._volts / 10**_WATTS_EXPONENT for amps in phase_amps]
        self.put(203, 0, sum(tenths), *tenths, -1)  # A, AphA to AphC, A_SF
        self.put(203, 16, sum(power), *power, _WATTS_EXPONENT)  # W, WphA to WphC, W_SF


class SimulatedBattery(_SunSpecDevice):
    """It rests unless model 704 gives it a set-point, and again once that set-point's timer has run out."""

    def __init__(self, storage: Storage, soc: float) -> None:
        super().__init__("battery", {701: 153, 704: 57, 713: 7})
        self._storage, self._stored_kwh = storage, soc * storage.capacity_kwh
        self._held_seconds = 0.0
        self.discharge_kw = 0.0
        self.put(701, 114, _WATTS_EXPONENT)  # W_SF
        self.put(713, 6, -1)  # Pct_SF
        self.advance(0.0)

    def written(self, index: int, words: list[int]) -> None:
        super().written(index, words)
        self._held_seconds = 0.0

    def advance(self, seconds: float) -> None:
        storage, kw = self._storage, self.discharge_kw
        from_cells_kw = kw / storage.discharge_efficiency if kw > 0 else kw * storage.charge_efficiency
        self._stored_kwh -= from_cells_kw * seconds / HOUR
        self._held_seconds += seconds
        if self._held_seconds >= (self.get(704, 29, size=2) or math.inf):  # WSetRvrtTms
            self.put(704, 20, self.get(704, 28))  # WSetEna takes WSetEnaRvrt
        is_set = self.get(704, 20) == self.get(704, 21) == 1  # WSetEna, and WSetMod in watts
        wanted_kw = self.get(704, 22, size=2) / 1000 if is_set else 0.0  # WSet
        most_kw = storage.discharge_kw if self._stored_kwh > 0 else 0.0
        least_kw = -storage.charge_kw if self._stored_kwh < storage.capacity_kwh else 0.0
        self.discharge_kw = min(max(wanted_kw, least_kw), most_kw)
        self.put(701, 8, 1000 * self.discharge_kw / 10**_WATTS_EXPONENT)  # W
        self.put(713, 2, 1000 * max(self._stored_kwh, 0.0) / storage.capacity_kwh)  # SoC


@asynccontextmanager
async def modbus_server(meter: SimulatedMeter, battery: SimulatedBattery, host: str) -> AsyncIterator[int]:
    """Serves both while the block runs, and gives the port."""
    server = ModbusTcpServer([meter.served_as(METER_UNIT), battery.served_as(BATTERY_UNIT)], address=(host, 0))
    await server.serve_forever(background=True)
    try:
        yield server.transport.sockets[0].getsockname()[1]  # type: ignore[attr-defined]
    finally:
        await server.shutdown()  # type: ignore[no-untyped-call]


def _text(text: str, size: int) -> list[int]:
    padded = text.encode().ljust(2 * size, b"\0")
    return [int.from_bytes(padded[index : index + 2]) for index in range(0, len(padded), 2)]
