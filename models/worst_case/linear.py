"""Duality needs a dispatch with no binaries. This says what becomes of each switch on the days of a budgeted set.

- A battery or the grid has its direction locked tonight in steps where running both ways would pay.
- A vehicle does not feed in during such steps, nor at all if it arrives below its threshold. Both only restrict.
- A charger's minimum is relaxed: a mean below it is reached by charging for part of the step.
"""

from dataclasses import replace

import numpy as np

from ..arrays import Flags, Floats
from ..assets.grid import both_ways_could_pay
from ..days import Day
from ..problem import Problem
from .marginal_cost import lowest_price


def made_linear(problem: Problem) -> Problem:
    def burning_pays(eta_in: float, eta_out: float, cost_per_kwh: Floats | float) -> Flags:
        return -lowest_price(problem) * (1 / eta_in - eta_out) > cost_per_kwh + 1e-12

    locks = {"grid": both_ways_could_pay(problem)}
    for battery in problem.site.batteries:
        locks[battery.name] = burning_pays(
            battery.charge_efficiency, battery.discharge_efficiency, 2 * battery.wear_per_kwh
        )
    known, sessions = dict(problem.known), dict(problem.forecast.sessions)
    for fleet in problem.site.fleets:
        own, window = sessions[fleet.name], f"{fleet.name}.discharge_window"
        fee = known[f"{fleet.name}.discharge_fee_per_kwh"] * fleet.discharge_efficiency
        known[window] = known.get(window, 1.0) * ~burning_pays(fleet.charge_efficiency, fleet.discharge_efficiency, fee)
        low = (own.mode == "v2g") & (own.soc_arrival < fleet.discharge_above_soc)
        sessions[fleet.name] = replace(own, mode=np.where(low, "adjustable", own.mode))
    return replace(problem.locking(locks), known=known, forecast=Day(problem.forecast.power_kw, sessions))
