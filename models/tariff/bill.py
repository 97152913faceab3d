"""What a schedule costs, by item. Plans, replays and settlements are all billed here."""

import numpy as np

from ..assets.registry import with_kinds
from ..core.arrays import Floats
from ..core.commitments import POSITION
from ..core.days import Day
from ..core.problem import Problem
from ..core.schedule import Schedule
from .demand_bill import demand_items


def bill(problem: Problem, day: Day, schedule: Schedule, imbalance_price: Floats | None = None) -> dict[str, float]:
    """Costs are positive and earnings negative. With `imbalance_price`, it replaces the premiums on the position."""
    items = _grid_costs(problem, schedule, imbalance_price)
    for asset, kind in with_kinds(problem.site):
        for item, amount in kind.costs(asset, problem, day, schedule).items():
            items[item] = items.get(item, 0.0) + amount
    return items


def _grid_costs(problem: Problem, schedule: Schedule, imbalance_price: Floats | None) -> dict[str, float]:
    grid, prices = problem.site.grid, problem.known.grid
    grid_kw = schedule.power_kw["grid"]

    def cost(price: Floats, kw: Floats) -> float:
        return float(np.sum(price * kw * schedule.timeline.hours)) + 0.0

    bought_kw, sold_kw = np.maximum(grid_kw, 0), np.maximum(-grid_kw, 0)
    items = {"import": cost(prices.import_price, bought_kw), "export": cost(-prices.export_price, sold_kw)}
    items |= demand_items(problem, grid_kw)
    if grid.imbalance and POSITION in schedule.commitments:
        excess_kw = np.nan_to_num(grid_kw - schedule.commitments[POSITION])
        premium = np.where(excess_kw > 0, grid.imbalance.short_premium, -grid.imbalance.long_discount)
        price = prices.import_price
        surcharge_per_kwh = np.abs(price) * premium if imbalance_price is None else imbalance_price - price
        items["imbalance"] = cost(surcharge_per_kwh, excess_kw)
    return items
