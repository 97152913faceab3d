"""What the guard is shown of a site at one instant. All of it is measured, or comes from a data sheet or a promise."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import scipy

from ...assets.fleet.connectors import Connectors
from ...core.arrays import Floats, Ints

DeviceKey = tuple[str, str]
"""A battery's name and an empty string, or a vehicle's fleet and session."""


@dataclass(frozen=True, eq=False)
class Devices:
    """The batteries and vehicles that the guard can move, with an entry for each. Consumption is positive.

    Leave out a device that does not obey. Its power then counts as load.
    """

    keys: tuple[DeviceKey, ...]
    drawn_kw: Floats
    """As last measured."""
    least_kw: Floats
    most_kw: Floats
    """With `least_kw`, what it can do now: by its rating, and a battery also by its state of charge."""
    minimum_kw: Floats
    """A charger gives nothing between zero and this. It is zero for a battery."""
    due_kw: Floats
    """What a vehicle has to draw now to keep a promise, whatever the level. Minus infinity where nothing is due."""


@dataclass(frozen=True, eq=False)
class Limits:
    """The metered points, with a row for each. Rows are in the point's own unit: kW, or amperes on one phase."""

    weights: Floats | scipy.sparse.csr_array
    """By row and device: what one kW of the device adds to the row. None is negative."""
    other: Floats
    """What flows through the point beside the devices: its meter's reading less theirs, or else a cautious bound."""
    lowest: Floats
    highest: Floats
    connectors: Connectors | None = None
    """By device, at a site that lists its chargers: the currents that each accepts."""

    def behind(self, row: int) -> tuple[Ints, Floats]:
        """The devices that load a row, and their weights."""
        if isinstance(self.weights, np.ndarray):
            devices = np.flatnonzero(self.weights[row])
            return devices, self.weights[row, devices]
        entries = slice(*self.weights.indptr[row : row + 2])
        return self.weights.indices[entries], self.weights.data[entries]


@dataclass(frozen=True, eq=False)
class View:
    now: float
    devices: Devices
    limits: Limits
    grid_kw: float
    """The import, as last measured."""
    window_kwh: Mapping[int, float] = field(default_factory=dict)
    """By length in minutes of a demand window: the import since it began. If that is not known, leave it out."""
    utc_offset_seconds: float = 0.0
    """Of the site's clock, to which the windows are fixed."""
    delay_seconds: float = 0.0
    """How long devices take to obey."""
