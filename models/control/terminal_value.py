"""What `economic` counts beside the bill: energy left in batteries, energy that is taken early, and calm chargers."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from ..assets.answers import Role
from ..assets.registry import with_kinds
from ..core.arrays import Floats, sum_by
from ..core.days import Day
from ..core.problem import Problem
from ..core.sessions import Sessions, VehicleKey
from ..core.timeline import HOUR
from ..planning.dispatch import Dispatch
from ..program.expression import Expr
from .situation import Situation, net_load_kw

_LEFT_SHARE = 0.5
"""Of the price of cheap supply. It is high enough to store a surplus, and too low to buy or generate for."""
_CHEAP_QUANTILE = 0.25
_EARLY_HOURS = 12.0
_MOST_EARLY_SHARE, _FULL_RISK = 4e-3, 0.6
"""The reward's share of the peak price grows with the risk, up to this. It only has to cover what the few days miss."""
_NOW_SHARE, _GOING_ON_SHARE = 1e-4, 1e-3
"""Of the highest price. A later kWh has to be this much cheaper for a vehicle to wait, or to be slowed down."""
LEAST_WEIGHT_HOURS = 0.25
"""Choices between equal costs weigh as in a step this long. In the last seconds of one, the solver would miss them."""


def waiting_cost(day: Dispatch, previous_kw: Mapping[VehicleKey, float]) -> Expr:
    """At equal prices a vehicle charges now, and one that is charging goes on as it does."""
    stage, costs = day.stage, []
    scale = stage.problem.price_scale * max(float(stage.hours[0]), LEAST_WEIGHT_HOURS)
    for name, part in day.fleets.items():
        terms, stays = part.terms, part.terms.stays
        slots = np.flatnonzero((stays.step == 0) & (stays.vehicle < len(stage.problem.start.vehicles.get(name, ()))))
        vehicles = stays.vehicle[slots]
        filling_kw = terms.request_kwh[vehicles] / (stays.fleet.charge_efficiency * stage.hours[0])
        most_kw = np.minimum(terms.charge_max_kw[slots], filling_kw)
        before_kw = np.array([previous_kw.get((name, session), 0.0) for session in stays.sessions.session[vehicles]])
        for share, wanted_kw in ((_NOW_SHARE, most_kw), (_GOING_ON_SHARE, np.minimum(before_kw, most_kw))):
            if len(wanting := np.flatnonzero(wanted_kw > 0)):
                held_back_kw = stage.program.variables(len(wanting))
                stage.program.at_least(part.slot_kw[slots[wanting]] + held_back_kw, wanted_kw[wanting])
                costs.append(share * scale * held_back_kw)
    return Expr.stack(costs).sum()


def early_energy_reward(problem: Problem, risk: float) -> Floats:
    """Per kWh and step: insurance against the `risk` that the day sets the month's peak.

    Energy that vehicles and batteries hold by then need not come through the connection. The reward falls as the busy
    hours pass, and not in the quiet ones before them.
    """
    timeline, site = problem.timeline, problem.site
    if not problem.scenarios or not risk:
        return np.zeros(len(timeline))
    end = timeline.start + _EARLY_HOURS * HOUR
    hours = np.diff(np.minimum(timeline.edges, end)) / HOUR
    days, peak_kw = problem.scenarios, max(problem.start.peak_kw, 1e-6)
    expected_kwh = days.probabilities @ np.array([_demand_kwh(problem, day, hours) for day in days.days])
    busy = np.cumsum(np.clip(expected_kwh, 0, peak_kw * hours) ** 2 / np.maximum(hours, 1e-9))
    still_to_come = 1 - busy / busy[-1] if busy[-1] else busy
    return np.asarray(site.grid.peak_price_per_kw * _MOST_EARLY_SHARE * min(risk / _FULL_RISK, 1) * still_to_come)


def _demand_kwh(problem: Problem, day: Day, hours: Floats) -> Floats:
    """By step: the net load in these hours of it, and what the vehicles that arrive in them ask for."""
    site, edges, sessions = problem.site, problem.timeline.edges, Sessions.join(day.sessions.values())
    kw = net_load_kw(site, day.power_kw)
    sessions = sessions[sessions.arrival < edges[0] + hours.sum() * HOUR - 1e-3]
    step = np.maximum(np.searchsorted(edges, sessions.arrival, side="right") - 1, 0)
    return np.asarray(kw * hours + sum_by(step, sessions.energy_kwh, len(hours)))


def value_left(day: Dispatch, early_reward: Floats, per_kwh: Mapping[str, float]) -> Expr:
    """The reward for early energy, and the value of what batteries hold at the horizon."""
    site = day.stage.problem.site
    stores = [asset.name for asset, _ in with_kinds(site, Role.STORAGE, Role.VEHICLES)] if early_reward.any() else []
    values = [early_reward * day.stage.hours * day.power_kw[name] for name in stores]
    return Expr.stack([*values, *(value * day.stored_kwh[name][-1] for name, value in per_kwh.items())]).sum()


def left_per_kwh(situation: Situation) -> dict[str, float]:
    """By battery. Without a surplus tomorrow, a kWh that is left need not be bought in the night."""
    site, price = situation.day.site, _cheap_supply_price(situation.day)
    bought = situation.recent.no_surplus if situation.day.known.grid.import_limit_kw.any() else 0.0
    return {
        battery.name: (1 - bought) * max(_LEFT_SHARE * price * battery.discharge_efficiency - battery.wear_per_kwh, 0.0)
        + bought * max(price, 0.0)
        for battery in site.storages
    }


@lru_cache(maxsize=1)  # a replay asks in every step of a day
def _cheap_supply_price(day: Problem) -> float:
    prices = [price for asset in day.site.assets if (price := asset.data_sheet.supply_price) is not None]
    if day.known.grid.import_limit_kw.any():
        prices.append(float(np.quantile(day.known.grid.import_price, _CHEAP_QUANTILE)))
    return min(prices, default=0.0)
