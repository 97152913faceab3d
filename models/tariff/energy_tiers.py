"""What energy tiers add to a bill, and to the price of one more kWh."""

from collections.abc import Iterator

import numpy as np

from ..core.arrays import Floats
from ..core.billing_periods import periods_of
from ..core.schema.energy_tiers import EnergyTier
from ..core.schema.grid import Grid
from ..core.schema.site import Site
from ..core.schema.sources import TimeOfUse
from ..core.time_of_use import sample_time_of_use
from ..core.timeline import Timeline


def tiers_amount(site: Site, timeline: Timeline, import_kwh: Floats, days: int, demand_kw: float) -> float:
    """For one billing period. The energy above a limit is shared among the steps in proportion to their import."""
    total_kwh, amount = float(import_kwh.sum()), 0.0
    for tier in site.grid.energy_tiers:
        if (above_kwh := total_kwh - tier.limit_kwh(days, demand_kw)) > 0:
            amount += above_kwh / total_kwh * float(import_kwh @ _price_change(site, tier, timeline))
    return amount


def marginal_price_change(site: Site, timeline: Timeline) -> Floats:
    """By step, what the tiers that a period is expected to reach add to the import price."""
    grid, change = site.grid, np.zeros(len(timeline))
    periods, period_of_step = periods_of(timeline, grid.billing_day)
    for tier in grid.energy_tiers:
        is_reached = [_is_reached(grid, tier, period.days) for period in periods]
        change += np.array(is_reached)[period_of_step] * _price_change(site, tier, timeline)
    return change


def tariff_warnings(grid: Grid) -> Iterator[str]:
    """What a plan should say about the tariff that it rests on."""
    yield from grid.tariff_warnings
    if missing := dict.fromkeys(key for tier in grid.energy_tiers for key in _missing_keys(grid, tier)):
        yield (
            "grid.energy_tiers: plans use the first tier's price where they cannot tell which tier a month reaches. "
            f"Set {' and '.join(missing)} from an invoice."
        )


def _missing_keys(grid: Grid, tier: EnergyTier) -> Iterator[str]:
    if grid.expected_monthly_kwh is None:
        yield "grid.expected_monthly_kwh"
    if tier.per == "kw" and grid.expected_demand_kw is None:
        yield "grid.expected_demand_kw"


def _is_reached(grid: Grid, tier: EnergyTier, days: int) -> bool:
    return (grid.expected_monthly_kwh or 0.0) > tier.limit_kwh(days, grid.expected_demand_kw or np.inf)


def _price_change(site: Site, tier: EnergyTier, timeline: Timeline) -> Floats:
    if isinstance(tier.price_change, TimeOfUse):
        return sample_time_of_use(tier.price_change, timeline, site.holidays)
    return np.full(len(timeline), tier.price_change)
