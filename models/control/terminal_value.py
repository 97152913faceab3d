"""What the energy is worth that `economic` leaves in batteries at the end of its horizon."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from ..core.problem import Problem
from ..planning.dispatch import Dispatch
from ..program.expression import Expr
from .situation import Situation

_SHARE_BEFORE_A_SURPLUS = 0.5
"""Of the price of cheap supply. It is high enough to store a surplus, and too low to buy or generate for."""
_CHEAP_QUANTILE = 0.25
"""Of the day's import prices. It stands for the cheap hours in which a battery would be filled."""


def terminal_value(day: Dispatch, value_per_kwh: Mapping[str, float]) -> list[Expr]:
    """By battery: the value of what it holds at the horizon's end."""
    return [value * day.stored_kwh[name][-1] for name, value in value_per_kwh.items()]


def terminal_value_per_kwh(situation: Situation) -> dict[str, float]:
    """By battery. Without a surplus tomorrow, a kWh that is left need not be bought in the night."""
    price = _cheap_supply_price(situation.day)
    chance_of_buying = situation.recent.no_surplus if situation.day.known.grid.import_limit_kw.any() else 0.0
    values = {}
    for battery in situation.day.site.storages:
        before_surplus = max(_SHARE_BEFORE_A_SURPLUS * price * battery.discharge_efficiency - battery.wear_per_kwh, 0.0)
        values[battery.name] = (1 - chance_of_buying) * before_surplus + chance_of_buying * max(price, 0.0)
    return values


@lru_cache(maxsize=1)  # a replay asks in every step of a day
def _cheap_supply_price(day: Problem) -> float:
    """Per kWh: the lowest of the generators' fuel and the grid's cheap hours."""
    prices = [price for asset in day.site.assets if (price := asset.data_sheet.supply_price) is not None]
    if day.known.grid.import_limit_kw.any():
        prices.append(float(np.quantile(day.known.grid.import_price, _CHEAP_QUANTILE)))
    return min(prices, default=0.0)
