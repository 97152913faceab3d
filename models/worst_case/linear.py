"""Duality needs a dispatch with no binaries. This says what becomes of each switch on the days of a budgeted set.

- A battery or the grid has its direction locked tonight in steps where running both ways would pay.
- A battery is locked in all steps if some day might have power that only its losses could absorb.
- A vehicle does not feed in where wasting energy would pay, nor at all if it arrives below its threshold.
- A charger's minimum is relaxed: a mean below it is reached by charging for part of the step.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..arrays import Flags, Floats
from ..assets.grid import both_ways_could_pay
from ..assets.solve_day import solve_day
from ..assets.stage import Detail
from ..days import Day
from ..problem import Problem
from ..program.highs import Deadline
from ..schedule import SURPLUS
from .budgets import BudgetSet
from .marginal_cost import can_have_surplus, lowest_price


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


def locks_against_surplus(days: BudgetSet, commitments: Mapping[str, Floats], deadline: Deadline) -> dict[str, Flags]:
    """The batteries that have to be locked before a proof under these commitments counts.

    A relaxed battery can burn power by charging and discharging at once. No day needs that if real batteries can
    absorb the day on which every asset is at its lowest net load throughout.
    """
    problem, every_step = days.problem, np.ones(len(days.problem.timeline), dtype=bool)
    lossy = [one.name for one in problem.site.batteries if one.charge_efficiency * one.discharge_efficiency < 1]
    unlocked = [name for name in lossy if not np.all(problem.locked.get(name, False))]
    if not unlocked or not can_have_surplus(problem, commitments):
        return {}
    errors, detail = days.errors_at(days.corners[0]), Detail(minimum=False)
    lowest = solve_day(problem, problem.forecast, commitments, 0.1, deadline.at_least(10), detail, errors)
    return dict.fromkeys(unlocked, every_step) if SURPLUS in lowest.schedule.power_kw else {}
