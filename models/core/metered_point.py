"""A place in the site's wiring where power has a limit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from .arrays import Floats


@dataclass(frozen=True, eq=False)
class MeteredPoint:
    """A weighted sum of assets' power, with consumption positive, that has to stay within limits in every step."""

    name: str
    weights: Mapping[str, float] | None
    """By asset, all positive. None for the connection, through which everything on the site flows."""
    lowest_kw: Floats
    highest_kw: Floats

    def weight(self, row: str) -> float:
        """How much of a schedule row's power flows through this point."""
        return float(row != "grid") if self.weights is None else self.weights.get(row, 0.0)
