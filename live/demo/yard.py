"""What happens at the simulated site: who comes and goes, what the office draws, and what the meter then shows."""

import asyncio
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from ...models.core.schema.site import Site
from ..clock import Clock
from .charger import SimulatedCharger
from .dialects import ChargerSide16, ChargerSide201
from .outlet import SimulatedOutlet, Vehicle
from .sunspec_devices import SimulatedBattery, SimulatedMeter

_STEP_SECONDS = 0.25
_ROUND_SECONDS = 600.0
"""The story below is told again after this long. Its times are seconds into a round."""


@dataclass(frozen=True)
class _Visit:
    vehicle: Vehicle
    arrival: float
    departure: float


_VISITS = {
    "CP-1": _Visit(Vehicle(), 3, 420),
    "CP-2": _Visit(Vehicle(), 13, 480),
    "CP-5": _Visit(Vehicle(most_amps=16), 23, 360),
    "CP-3": _Visit(Vehicle(phases=1), 33, 540),
    "CP-4": _Visit(Vehicle(most_amps=16), 43, 570),
    "CP-6": _Visit(Vehicle(), 150, 510),
}
_UNRULY_CHARGER, _UNRULY_TIMES = "CP-4", (180.0, 270.0)
_OFFICE_KW, _OFFICE_SWING_KW, _OFFICE_SWING_SECONDS = 12.0, 1.5, 70.0
_HEATER_KW, _HEATER_TIMES = 12.0, (90.0, 240.0)


class Yard:
    """`tell` is given a sentence for each thing that happens."""

    def __init__(self, site: Site, passwords: Mapping[str, str], clock: Clock, tell: Callable[[str], None]) -> None:
        self._site, self._clock, self._tell = site, clock, tell
        self.meter = SimulatedMeter(site.grid.volts)
        self.battery = SimulatedBattery(site.storages[0], site.storages[0].reserve_kwh / site.storages[0].capacity_kwh)
        self.chargers = {
            keys.id: SimulatedCharger(
                keys.id,
                passwords[keys.id],
                ChargerSide201 if number % 2 else ChargerSide16,
                SimulatedOutlet(keys.max_amps or math.inf, site.grid.volts),
                clock,
            )
            for number, keys in enumerate(site.chargers)
        }
        self._office_kw, self._is_heating = _OFFICE_KW, False
        self._show()

    async def run(self, address: str) -> None:
        """Until it is cancelled. The chargers dial `address`."""
        async with asyncio.TaskGroup() as tasks:
            for charger in self.chargers.values():
                tasks.create_task(charger.run(address))
            began = last = self._clock.now()
            while True:
                await self._clock.sleep(_STEP_SECONDS)
                now = self._clock.now()
                self._play((now - began) % _ROUND_SECONDS)
                for charger in self.chargers.values():
                    charger.outlet.advance(now, now - last)
                self.battery.advance(now - last)
                self._show()
                last = now

    def charging_amps(self, circuit: str | None = None) -> list[float]:
        """What the vehicles on one circuit, or on all, truly draw on L1 to L3."""
        amps = dict.fromkeys(("L1", "L2", "L3"), 0.0)
        for keys in (keys for keys in self._site.chargers if circuit in (None, keys.circuit)):
            for phase, drawn in zip(keys.wiring, self.chargers[keys.id].outlet.phase_amps, strict=True):
                amps[phase] += drawn
        return list(amps.values())

    def _play(self, seconds: float) -> None:
        for id, visit in _VISITS.items():
            outlet, vehicle = self.chargers[id].outlet, visit.vehicle
            is_there = visit.arrival <= seconds < visit.departure
            if is_there != bool(outlet.vehicle):
                outlet.vehicle = vehicle if is_there else None
                coming = f"a vehicle plugs in, which can take {vehicle.phases} × {vehicle.most_amps:g} A"
                self._tell(f"{id}: {coming if is_there else 'the vehicle leaves'}.")
        unruly = self.chargers[_UNRULY_CHARGER].outlet
        if unruly.obeys == (_UNRULY_TIMES[0] <= seconds < _UNRULY_TIMES[1]):
            unruly.obeys = not unruly.obeys
            self._tell(f"{_UNRULY_CHARGER}: it {'obeys again' if unruly.obeys else 'begins to ignore its limit'}.")
        if self._is_heating != (_HEATER_TIMES[0] <= seconds < _HEATER_TIMES[1]):
            self._is_heating = not self._is_heating
            self._tell(f"office: a heater of {_HEATER_KW:g} kW switches {'on' if self._is_heating else 'off'}.")
        swing_kw = _OFFICE_SWING_KW * math.sin(math.tau * seconds / _OFFICE_SWING_SECONDS)
        self._office_kw = _OFFICE_KW + swing_kw + _HEATER_KW * self._is_heating

    def _show(self) -> None:
        balanced_amps = 1000 * (self._office_kw - self.battery.discharge_kw) / 3 / self._site.grid.volts
        self.meter.show([balanced_amps + amps for amps in self.charging_amps()])
