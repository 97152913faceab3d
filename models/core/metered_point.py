"""A place in the site's wiring where power has a limit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from .arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class MeteredPoint:
    """A weighted sum of assets' power, with consumption positive, that has to stay within limits in every step.

    A current is written as the power of the balanced load that would draw it. So a one-phase car has a weight of 3.
    """

    name: str
    weights: Mapping[str, float] | None
    """By asset, all positive. None for the connection, through which everything on the site flows."""
    lowest_kw: Floats
    highest_kw: Floats
    taps: Mapping[int, float] = field(default_factory=dict)
    """For a circuit: the weights of vehicles, which depend on where each stands. See `network/circuits.py`."""
    phase: str = ""
    """For a limit on a current: its line, such as "L1"."""
    units_per_kw: float = 1.0
    """Turns the weighted sum and its limits into the point's own unit: amperes if it has a phase, and otherwise kW."""
    balanced_weight: float = 1.0
    """The weight that a balanced load would have behind it. It differs from 1 in a bound on a sum of phasors."""

    def weight(self, row: str) -> float:
        """How much of a schedule row's power flows through this point."""
        return float(row != "grid") if self.weights is None else self.weights.get(row, 0.0)

    def vehicle_weights(self, fleet: str, taps: Ints) -> Floats:
        """The same for each of a fleet's vehicles, given their taps."""
        by_tap = np.full(max(int(taps.max(initial=0)), *self.taps, 0) + 1, self.weight(fleet))
        by_tap[list(self.taps)] = list(self.taps.values())
        return by_tap[taps]
