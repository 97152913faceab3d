"""What `economic` counts beside the bill: energy left in batteries, and energy that is taken early."""

import numpy as np

from ..arrays import Floats, sum_by
from ..assets.dispatch import Dispatch
from ..days import Day
from ..problem import Problem
from ..program.expression import Expr
from ..sessions import Sessions
from ..timeline import HOUR

_LEFT_SHARE = 0.5
"""Of the price of cheap supply. It is high enough to store a surplus, and too low to buy or generate for."""
_EARLY_HOURS = 12.0
_EARLY_SHARE = 7.2e-3
"""Of the peak price, for a kWh that is held through all busy hours.

As if about one strained day in fifteen outgrew all scenarios.
"""


def early_energy_reward(problem: Problem) -> Floats:
    """Per kWh and step: insurance against a day that is heavier than any scenario, and so sets the month's peak.

    Energy that vehicles and batteries hold by then need not come through the connection. The reward fades with the
    square of the expected demand's share of the peak that is paid already, so quiet days follow prices alone. It
    falls as the busy hours pass, and not in the quiet ones before them.
    """
    timeline, site = problem.timeline, problem.site
    if not problem.scenarios or not site.grid.peak_price_per_kw:
        return np.zeros(len(timeline))
    end = timeline.start + _EARLY_HOURS * HOUR
    hours = np.diff(np.minimum(timeline.edges, end)) / HOUR
    days, peak_kw = problem.scenarios, max(problem.start.peak_kw, 1e-6)
    expected_kwh = days.probabilities @ np.array([_demand_kwh(problem, day, hours) for day in days.days])
    strain = np.clip(expected_kwh.sum() / _EARLY_HOURS / peak_kw, 0, 1)
    busy = np.cumsum(np.clip(expected_kwh, 0, peak_kw * hours) ** 2 / np.maximum(hours, 1e-9))
    still_to_come = 1 - busy / max(busy[-1], 1e-9)
    return np.asarray(_EARLY_SHARE * site.grid.peak_price_per_kw * strain**2 * still_to_come)


def _demand_kwh(problem: Problem, day: Day, hours: Floats) -> Floats:
    """By step: the net load in these hours of it, and what the vehicles that arrive in them ask for."""
    site, edges, sessions = problem.site, problem.timeline.edges, Sessions.join(day.sessions.values())
    kw = sum(day.power_kw[load.name] for load in site.loads) - sum(day.power_kw[one.name] for one in site.renewables)
    sessions = sessions[sessions.arrival < edges[0] + hours.sum() * HOUR - 1e-3]
    step = np.maximum(np.searchsorted(edges, sessions.arrival, side="right") - 1, 0)
    return np.asarray(kw * hours + sum_by(step, sessions.energy_kwh, len(hours)))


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
