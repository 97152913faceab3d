"""What flows through the connection beside the chargers, from the grid's meter.

The meter is read every few seconds and a charger's only every ten, so their difference jumps whenever a limit changes.
Taken as load, that would make the limits swing. So each charger counts with the range that it may be drawing, and the
other load is the value nearest to the last one that fits those ranges.
"""

import math
from collections import deque

import numpy as np

from ...models.core.arrays import Floats
from ...models.core.schema.wiring import CONNECTION, THREE_PHASES
from ...models.network.wiring import Rows
from ..plant import GridSample

_CAUTION_SECONDS = 15.0
"""Limits allow for the highest other load of this long. A vehicle that stops looks like a fall until it reports."""
_SILENT_SECONDS = 10.0
"""A meter that has missed its readings for this long is silent."""


class OtherLoad:
    """By row. It is zero in the rows that the grid's meter does not see."""

    def __init__(self) -> None:
        self._recent: deque[tuple[float, Floats]] = deque()
        self._measured_at = -math.inf
        self._metered: Floats = np.array(np.nan)

    def is_silent(self, now: float) -> bool:
        return now - self._measured_at > _SILENT_SECONDS

    @property
    def latest(self) -> Floats:
        return self._recent[-1][1]

    @property
    def highest(self) -> Floats:
        return np.asarray(np.max([by_row for _, by_row in self._recent], axis=0))

    def as_metered(self, estimate: Floats) -> Floats:
        """The whole flow: the meter's last reading in the rows that it sees, and `estimate` in the others."""
        return np.where(np.isnan(self._metered), estimate, self._metered)

    def measure(self, now: float, rows: Rows, grid: GridSample, least: Floats, most: Floats) -> None:
        """`least` and `most` are what the devices that are measured by themselves may be drawing."""
        metered = np.full(len(rows.points), np.nan)
        for row, point in enumerate(rows.points):
            if point.name == CONNECTION and not point.phase:
                metered[row] = grid.kw
            elif point.name == CONNECTION and grid.amps:
                metered[row] = grid.amps[THREE_PHASES.index(point.phase)]
        earlier = metered - least if self.is_silent(now) else self.latest
        by_row = np.clip(earlier, metered - most, metered - least)
        # Without currents from the meter, the other load is taken to be balanced.
        self._recent.append((now, np.where(np.isnan(metered), rows.balanced_at_connection * by_row[0], by_row)))
        self._measured_at, self._metered = now, metered
        while now - self._recent[0][0] > _CAUTION_SECONDS:
            self._recent.popleft()
