"""One Modbus TCP connection. Devices at the same address share it, since many inverters accept only one."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Sequence

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU

MOST_REGISTERS = 123
"""In one request. The protocol allows 125 to be read and 123 to be written."""

_EXCEPTIONS = {
    1: "it does not have this function",
    2: "it has no such register",
    3: "it does not take this value",
    4: "it has failed",
    6: "it is busy",
    10: "the gateway has no path to this unit_id",
    11: "the gateway gets no answer from this unit_id",
}
"""By Modbus exception code."""
_FROM_A_GATEWAY = (10, 11)

# Each fault is raised and reported once, in the site's words. The library would repeat it at every attempt.
logging.getLogger("pymodbus").addHandler(logging.NullHandler())
logging.getLogger("pymodbus").propagate = False


class DeviceFault(Exception):
    """Its text gives cause and remedy, and follows the device's name in a warning."""


class RequestRefused(DeviceFault):
    """The device answered, with an exception."""


class ModbusConnection:
    def __init__(self, host: str, port: int, timeout_seconds: float) -> None:
        self._host, self._port, self._timeout_seconds = host, port, timeout_seconds
        self._client: AsyncModbusTcpClient | None = None
        self._turn = asyncio.Lock()

    async def read(self, unit_id: int, address: int, count: int, *, is_input: bool = False) -> list[int]:
        def ask(client: AsyncModbusTcpClient) -> Awaitable[ModbusPDU]:
            read = client.read_input_registers if is_input else client.read_holding_registers
            return read(address, count=count, device_id=unit_id)

        words = (await self._answer(ask, f"read {_named(address, count)}")).registers
        if len(words) != count:
            raise DeviceFault(f"it sent {len(words)} values for {_named(address, count)}. Check its register map.")
        return list(words)

    async def write(self, unit_id: int, address: int, words: Sequence[int]) -> None:
        await self._answer(
            lambda client: client.write_registers(address, list(words), device_id=unit_id),
            f"write {_named(address, len(words))}",
        )

    def close(self) -> None:
        if self._client:
            self._client.close()
        self._client = None

    async def _answer(self, ask: Callable[[AsyncModbusTcpClient], Awaitable[ModbusPDU]], doing: str) -> ModbusPDU:
        async with self._turn:
            client = await self._connected()
            try:
                answer = await ask(client)
            except (ModbusException, OSError):
                self.close()  # the socket may be half open, or hold the rest of a broken answer
                cause = f"no answer within {self._timeout_seconds:g} s"
                raise DeviceFault(f"{cause}. Check unit_id, and that no other program holds its connection.") from None
        if not answer.isError():
            return answer
        cause = _EXCEPTIONS.get(answer.exception_code, f"exception {answer.exception_code}")
        if answer.exception_code in _FROM_A_GATEWAY:
            raise DeviceFault(f"{cause}. Check unit_id and the device's wiring.")
        raise RequestRefused(f"it refused to {doing}: {cause}. Check its register map, and what its settings allow.")

    async def _connected(self) -> AsyncModbusTcpClient:
        if self._client is None or not self._client.connected:
            self.close()
            self._client = AsyncModbusTcpClient(
                self._host, port=self._port, timeout=self._timeout_seconds, retries=0, reconnect_delay=0
            )
            if not await self._client.connect():
                raise DeviceFault("no connection. Check host and port, and that Modbus TCP is switched on.")
        return self._client


def _named(address: int, count: int) -> str:
    return f"register {address}" if count == 1 else f"registers {address} to {address + count - 1}"
