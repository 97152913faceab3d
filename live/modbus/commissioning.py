"""`check --live`: reads each Modbus device once, and says in words what it shows. Nothing is written."""

import asyncio
from collections.abc import Iterator
from dataclasses import dataclass, field

from ...models.core.errors import BadInput
from ...models.core.schema.modbus import Register
from ...models.core.schema.site import Portfolio, Site
from .connection import DeviceFault
from .device import Device, DeviceKind, DeviceReading, devices_of

_STANDBY_KW = 0.2
"""What a PV inverter may draw at night."""
_LEAST_AMPS = 3.0
"""In all. Below it, reactive current is too large a part for currents and power to be compared."""
_POWER_FACTORS = (0.2, 1.3)
"""The range that power over current × voltage can have, with room for a voltage above the nominal one."""
_MOST_OF_RATING = 1.2
"""No device runs further above its rating than this."""


@dataclass
class Findings:
    lines: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    """One for each device that gave no reading."""


def check_devices(portfolio: Portfolio) -> Findings:
    sites = [site for site in portfolio.sites if site.live]
    if not sites:
        raise BadInput(f"{portfolio.name}: --live needs a [live] table. Add one, with [[live.modbus]] for each device.")
    findings = Findings()
    for site in sites:
        asyncio.run(_check_site(site, findings))
    return findings


async def _check_site(site: Site, findings: Findings) -> None:
    devices, connections = devices_of(site)
    readings = await asyncio.gather(*(device.read() for device in devices), return_exceptions=True)
    for connection in connections:
        connection.close()
    findings.lines.append(f"{site.name}: Modbus devices")
    if all(device.kind is not DeviceKind.METER for device in devices):
        findings.lines.append("  grid: no meter, so the link sees only what the chargers and the other devices report")
    for device, reading in zip(devices, readings, strict=True):
        place = f"{device.keys.asset} at {device.keys.where}"
        if isinstance(reading, DeviceFault):
            findings.faults.append(f"{place}: {reading}")
        elif isinstance(reading, BaseException):
            raise reading
        else:
            assert device.map
            findings.lines += [f"  {place}: {device.map.identity}", *(f"    {one}" for one in _lines(device, reading))]
            findings.warnings += [f"{place}: {doubt}" for doubt in _doubts(device, reading)]


def _lines(device: Device, reading: DeviceReading) -> Iterator[str]:
    found = device.map
    assert found and found.power_kw
    positive, negative = {
        DeviceKind.METER: ("importing", "exporting"),
        DeviceKind.PV: ("generating", "consuming"),
        DeviceKind.BATTERY: ("discharging", "charging"),
    }[device.kind]
    doing, opposite = (positive, negative) if reading.kw >= 0 else (negative, positive)
    yield f"power      {doing} {abs(reading.kw):,.2f} kW ({_source(found.power_kw, 'kW')})"
    if reading.kw:
        yield f"sign       if it is in fact {opposite}, set reverse_sign = {str(not device.keys.reverse_sign).lower()}"
    else:
        yield "sign       cannot be told at 0 kW: check again while power flows"
    if reading.amps:
        phases = ", ".join(f"L{phase} {amps:z.1f} A" for phase, amps in enumerate(reading.amps, 1))
        yield f"currents   {phases}, with import positive ({_source(found.amps[0], 'A')})"
    elif device.kind is DeviceKind.METER:
        yield "currents   not given"
    if reading.soc is not None and found.soc:
        yield f"charge     {reading.soc:.1%} ({_source(found.soc, 'of full')})"
        try:
            control = device.control()
        except DeviceFault:
            yield "set-point  none"
        else:
            timer = f"a revert timer of {device.keys.revert_seconds} s" if control.timer else "no revert timer"
            yield f"set-point  by {control.source}, with {timer}; not tried, since this check writes nothing"


def _source(register: Register, unit: str) -> str:
    factor = "" if register.exponent_address is None else f" × 10^register {register.exponent_address}"
    return f"{register.table} register {register.address}, {register.type}, in {register.scale:g} {unit}{factor}"


def _doubts(device: Device, reading: DeviceReading) -> Iterator[str]:
    if device.kind is DeviceKind.PV and reading.kw < -_STANDBY_KW:
        yield f"PV does not consume {-reading.kw:.1f} kW. Change reverse_sign."
    if device.rating_kw and abs(reading.kw) > _MOST_OF_RATING * device.rating_kw:
        cause = f"{abs(reading.kw):,.1f} kW is above the site file's {device.rating_kw:g} kW"
        yield f"{cause}. Check that rating, and the scale of registers.power_kw."
    if reading.amps and (amps := sum(map(abs, reading.amps))) >= _LEAST_AMPS:
        apparent_kw, net_kw = amps * device.volts / 1000, abs(sum(reading.amps)) * device.volts / 1000
        least, most = _POWER_FACTORS
        if not least * net_kw <= abs(reading.kw) <= most * apparent_kw:
            cause = (
                f"its currents come to {net_kw:,.1f} kW at {device.volts:g} V, but its power is {reading.kw:,.2f} kW"
            )
            yield f"{cause}. Check grid.volts, and the scale of both."
    if device.kind is DeviceKind.BATTERY and not device.keys.read_only:
        try:
            device.control()
        except DeviceFault as fault:
            yield str(fault)
