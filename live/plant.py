"""What the link needs of a site's meter, PV and batteries, whatever protocol reaches them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol


@dataclass(frozen=True)
class GridSample:
    kw: float
    """Import is positive."""
    amps: tuple[float, float, float] | None = None
    """On L1, L2 and L3. Import is positive."""


@dataclass(frozen=True)
class BatterySample:
    kw: float
    """Charging is positive."""
    soc: float
    """From 0 to 1."""


@dataclass(frozen=True)
class PlantSample:
    """What answered just now. A device that did not is left out, and has a fault."""

    grid: GridSample | None = None
    pv_kw: Mapping[str, float] = field(default_factory=dict)
    """By asset. Generation is positive."""
    batteries: Mapping[str, BatterySample] = field(default_factory=dict)
    faults: Mapping[str, str] = field(default_factory=dict)
    """By asset, or `grid`: what is wrong, and what to do about it."""


class Plant(Protocol):
    """No method raises because of a device, and each returns within a few seconds."""

    @property
    def has_grid_meter(self) -> bool:
        """Whether one is set up. If so, its silence sends the chargers to their safe currents."""

    async def read(self) -> PlantSample:
        """Called once in each tick of the guard."""

    async def write(self, battery_kw: Mapping[str, float]) -> Mapping[str, str]:
        """Set each battery's power under its revert timer. Called in each tick, also with unchanged values.

        Returns a fault for each battery that did not take its value. Such a battery then counts as load.
        """

    async def release(self) -> None:
        """Hand the batteries back to their own control, and close the connections. Called once, on exit."""


class NoPlant:
    """A site that works from its chargers alone."""

    has_grid_meter = False

    async def read(self) -> PlantSample:
        return PlantSample()

    async def write(self, battery_kw: Mapping[str, float]) -> Mapping[str, str]:
        return {}

    async def release(self) -> None:
        return None
