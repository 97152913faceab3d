"""What a whole site can do on any day of its uncertainty set: the sum of what each kind says of its assets."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...assets.answers import ProofBounds
from ...assets.registry import with_kinds
from ...core.arrays import Floats
from ...core.commitments import inward_key
from ...core.problem import Problem


@dataclass(frozen=True, eq=False)
class SiteBounds:
    """They hold whatever the missing commitments will be. Unless `priced`, only penalties count."""

    problem: Problem
    commitments: Mapping[str, Floats]
    priced: bool = True

    @cached_property
    def of_assets(self) -> list[ProofBounds]:
        assets = with_kinds(self.problem.site)
        return [kind.bounds(asset, self.problem, self.commitments, priced=self.priced) for asset, kind in assets]

    def total_kw(self, power: Callable[[ProofBounds], Floats | float]) -> Floats:
        return np.asarray(np.zeros(len(self.problem.timeline)) + sum(power(asset) for asset in self.of_assets))

    @cached_property
    def connection_kw(self) -> tuple[Floats, Floats]:
        """The least and the most that the connection can carry, in the direction that it may be locked to."""
        grid = self.problem.known.grid
        inward = self.problem.commitment(inward_key("grid"), self.commitments, np.nan)
        return -grid.export_limit_kw * ~(inward > 0.5), grid.import_limit_kw * ~(inward < 0.5)

    @cached_property
    def grid_price_range(self) -> tuple[Floats, Floats]:
        """The least and the most that one more kWh from the connection can cost, before the peak charge."""
        grid, imbalance = self.problem.known.grid, self.problem.site.grid.imbalance
        buy = grid.import_price
        sell = np.where(grid.export_limit_kw > 0, grid.export_price, grid.import_price)
        discount, premium = (imbalance.long_discount, imbalance.short_premium) if imbalance else (0, 0)
        return np.minimum(buy, sell) - discount * np.abs(buy), np.maximum(buy, sell) + premium * np.abs(buy)

    @cached_property
    def lowest_price(self) -> Floats:
        """Per step: the least that taking one more kWh from the grid or from any asset can cost. At most zero."""
        grid = self.problem.known.grid
        lowest = np.minimum((grid.import_limit_kw + grid.export_limit_kw > 0) * self.grid_price_range[0], 0)
        for asset in self.of_assets:
            lowest = np.minimum(lowest, asset.lowest_price)
        return np.asarray(lowest)


def longest_ramp(problem: Problem) -> int:
    """The most steps that a ramp limit can tie together; 0 if none can bind."""
    import_span_kw = problem.known.grid.import_limit_kw.max()
    of_assets = [kind.ramp_steps(asset, problem) for asset, kind in with_kinds(problem.site)]
    return max([problem.steps_tied_by_ramp(import_span_kw, problem.site.grid.import_ramp_kw_per_hour), *of_assets])


def has_ramps(problem: Problem) -> bool:
    return longest_ramp(problem) > 0


def has_ties(problem: Problem) -> bool:
    """Whether an asset's rules involve other assets. No argument about the worth of a kWh holds then."""
    return any(kind.is_tied_to_others(asset) for asset, kind in with_kinds(problem.site))


def is_flow_network(problem: Problem) -> bool:
    """Whether nothing but the flow of energy, with losses, ties one step's power to another's."""
    return not (has_ramps(problem) or problem.site.grid.charges)
