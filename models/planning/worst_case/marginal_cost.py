"""How cheap and how dear a kWh can be at a site. This is the big-M of the worst-case search."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...assets.stage import DUMPED, UNSERVED
from ...core.arrays import Floats
from ...core.problem import Problem
from ...core.tolerances import ROUNDING
from ...tariff.paid_level import highest_cost_per_kw
from .site_bounds import SiteBounds, has_ramps, longest_ramp


@dataclass(frozen=True, eq=False)
class MarginalCost:
    """Bounds on what one more kW of load costs in each step."""

    low: Floats
    high: Floats
    high_without_peak: Floats
    """What is left of it after that step's part of the peak charge."""
    high_anywhere: Floats
    """Also behind an inverter, where the connection's price is no bound."""

    def between_corners(self, lightest: Floats, heaviest: Floats) -> MarginalCost:
        """Narrowed to the marginal costs on the days of the lowest and the highest net load, in a flow network.

        There the optimal duals form a lattice and rise with the load (Topkis 1978). So any day's optimal duals stay
        optimal when they are clipped to those of the two corners.
        """
        low, high = (np.maximum(np.minimum(bound, heaviest), lightest) for bound in (self.low, self.high))
        rounding = ROUNDING * (1 + np.abs(low) + np.abs(high))
        return MarginalCost(low - rounding, high + rounding, high + rounding, self.high_anywhere)


def marginal_cost_range(
    problem: Problem, commitments: Mapping[str, Floats], *, short: bool, excess: bool, priced: bool = True
) -> MarginalCost:
    """`short` and `excess` say whether any day can lack power, or have too much of it.

    Unless `priced`, only penalties count.
    """
    site = SiteBounds(problem, commitments)
    hours = problem.timeline.hours
    low, high = (priced * bound for bound in _while_promises_hold(site))
    if excess:
        low = np.full(len(low), -DUMPED * problem.penalty_per_kwh)
    if short:
        high = np.full(len(high), UNSERVED * problem.penalty_per_kwh)
    # Where the connection can always take or give one more kWh, its price is a bound whatever else goes on.
    least_kw, most_kw = site.total_kw(lambda asset: asset.least_kw), site.total_kw(lambda asset: asset.most_kw)
    if problem.site.grid.import_ramp_kw_per_hour is not None:
        least_kw, most_kw = least_kw - np.inf, most_kw + np.inf
    cheapest, dearest = (priced * price for price in site.grid_price_range)
    low = np.where(least_kw > site.connection_kw[0], np.maximum(low, cheapest), low)
    capped = np.where(most_kw < site.connection_kw[1], np.minimum(high, dearest), high)
    with_peak = np.minimum(high, capped + priced * highest_cost_per_kw(problem) / hours)
    return MarginalCost(hours * low, hours * with_peak, hours * capped, hours * high)


def _while_promises_hold(site: SiteBounds) -> tuple[Floats, Floats]:
    """One more kWh is in the end bought, made or turned away somewhere.

    On its way it may pay every fee, pass twice through every battery, and drag along the neighbouring steps that a ramp
    limit ties to it. One kWh less pays fees only if there is power that has to go somewhere.
    """
    problem = site.problem
    fees = sum(asset.fees_per_kwh for asset in site.of_assets)
    kept_share = np.prod([asset.kept_share for asset in site.of_assets])
    can_have_surplus = np.any(site.total_kw(lambda asset: asset.turned_up_kw) < site.connection_kw[0] - ROUNDING)
    pays_fees_for_less = can_have_surplus or has_ramps(problem) or any(asset.pays_for_less for asset in site.of_assets)
    # A kWh for any step may be bought in the step in which the demand charges are dearest.
    peak_price = np.full(len(problem.timeline), np.max(highest_cost_per_kw(problem) / problem.timeline.hours))
    low = np.full(len(peak_price), (site.lowest_price.min() - fees * pays_fees_for_less) / kept_share**2)
    high = (problem.price_scale + fees + peak_price) / kept_share**2
    dragged = 2 * longest_ramp(problem) * (high - low)
    return low - dragged, high + dragged
