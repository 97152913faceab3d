"""What `economic` counts beside the bill: energy left in batteries, and energy that is taken early."""

import numpy as np

from ..arrays import Floats
from ..assets.dispatch import Dispatch
from ..days import Day
from ..problem import Problem
from ..program.expression import Expr
from ..timeline import HOUR

_LEFT_SHARE = 0.5
"""Of the price of cheap supply. It is high enough to store a surplus, and too low to buy or generate for."""
_EARLY_HOURS = 12.0
_EARLY_SHARE = 6e-4
"""Of the peak price, for each kWh and hour. As if about one strained day in fifteen outgrew all scenarios."""


def early_energy_reward(problem: Problem) -> Floats:
    """Per kWh and step: insurance against a day that is heavier than any scenario, and so sets the month's peak.

    Energy that vehicles and batteries hold by then need not come through the connection. The reward fades with the
    square of the expected demand's share of the peak that is paid already, so quiet days follow prices alone.
    """
    timeline, site = problem.timeline, problem.site
    if not problem.scenarios or not site.grid.peak_price_per_kw:
        return np.zeros(len(timeline))
    end = timeline.start + _EARLY_HOURS * HOUR
    hours = np.diff(np.minimum(timeline.edges, end)) / HOUR

    def demand_kw(day: Day) -> float:
        kwh = sum(float(day.power_kw[load.name] @ hours) for load in site.loads)
        kwh -= sum(float(day.power_kw[source.name] @ hours) for source in site.renewables)
        return float(kwh + sum(own.energy_kwh[own.arrival < end].sum() for own in day.sessions.values())) / _EARLY_HOURS

    expected_kw = problem.scenarios.probabilities @ list(map(demand_kw, problem.scenarios.days))
    strain = np.clip(expected_kw / max(problem.start.peak_kw, 1e-6), 0, 1)
    hours_held = np.maximum(_EARLY_HOURS - np.cumsum(timeline.hours), 0)
    return np.asarray(_EARLY_SHARE * site.grid.peak_price_per_kw * strain**2 * hours_held)


def value_left(day: Dispatch, early_reward: Floats) -> Expr:
    """The reward for early energy, and the value of what batteries hold at the horizon."""
    problem = day.stage.problem
    site, price = problem.site, _LEFT_SHARE * _cheap_supply(problem)
    stores = [asset.name for asset in (*site.batteries, *site.fleets)] if early_reward.any() else []
    values = [early_reward * day.stage.hours * day.power_kw[name] for name in stores]
    values += [
        max(price * battery.discharge_efficiency - battery.wear_per_kwh, 0.0) * day.stored_kwh[battery.name][-1]
        for battery in site.batteries
    ]
    return Expr.stack(values).sum()


def _cheap_supply(problem: Problem) -> float:
    prices = [unit.cost_per_kwh for unit in problem.site.generators]
    if problem.known["grid.import_limit_kw"].any():
        prices.append(float(np.quantile(problem.known["grid.import_price"], 0.25)))
    return min(prices, default=0.0)
