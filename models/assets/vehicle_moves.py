"""A large fleet on one real schedule, which it can leave only by moves that its vehicles are sure to manage.

A move takes energy out of one step, by charging less or by feeding in, and puts it back a few steps later. It is made
of real vehicles that have room in both steps. The moves out of a step share that step's room, and so do those into it.
So any mix of them keeps every vehicle within its ratings and its battery. As on every day of a budgeted set, the switch
between charging and feeding in is relaxed: a vehicle may do one for one move and the other for another in one step.

Unlike a battery's charge, a move has no memory, and can answer a surprise.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Floats
from ..program.expression import Expr
from .stage import Stage
from .vehicle_terms import Terms

_LONGEST = 12
"""In steps. The policy bound's program grows with it."""


def add_moves(stage: Stage, terms: Terms, change_kwh: Floats) -> Expr:
    """Returns the fleet's power. `change_kwh` is the energy that the schedule gains in each slot."""
    program, stays, fleet, steps = stage.program, terms.stays, terms.stays.fleet, stage.steps
    money, penalty = terms.cost_of(change_kwh)
    stage.costs.append(Expr.of(money.sum()))
    stage.penalise(1.0, Expr.of(penalty.sum()))

    origin, delay = np.divmod(np.arange(steps * _LONGEST), _LONGEST)
    target = origin + delay + 1
    room = _table(terms, np.where(change_kwh > -1e-9, np.maximum(terms.gain_max_kwh - change_kwh, 0), 0))[:, target]
    less_pay, fee = _table(terms, terms.compensation[1]), _table(terms, terms.series("discharge_fee_per_kwh", 0.0))
    waiting = less_pay[:, origin] - less_pay[:, target]
    charged, fed = _spare_kwh(terms, change_kwh)
    eta_in, eta_out = fleet.charge_efficiency, fleet.discharge_efficiency

    power_kw, arriving = Expr.of(stays.per_step(terms.power_kw(change_kwh))), Expr.of(np.zeros(steps))
    for spare, relief, price in ((charged, 1 / eta_in, waiting), (fed, eta_out, waiting + eta_out * fee[:, origin])):
        each = np.minimum(spare[:, origin], room)
        real = np.flatnonzero(each.sum(axis=0) > 1e-3)
        most_kwh, cost = each.sum(axis=0)[real], (each * price).sum(axis=0)[real]
        moved = program.variables(len(real), step=origin[real], lasts=_LONGEST)
        program.at_most((moved / most_kwh).sum_by(origin[real], steps), 1.0)
        arriving += (moved / most_kwh).sum_by(target[real], steps)
        back, out = moved.sum_by(target[real], steps), moved.sum_by(origin[real], steps)
        power_kw += (back / eta_in - relief * out) / stage.hours
        stage.costs.append(cost / most_kwh * moved)
    program.at_most(arriving, 1.0)
    return power_kw


def _spare_kwh(terms: Terms, change_kwh: Floats) -> tuple[Floats, Floats]:
    """What each vehicle can give up in each step by charging less, and by feeding in.

    It stays above its floor even if it gives up both in every step, and gets each back as late as can be.
    """
    stays, change = terms.stays, _table(terms, change_kwh)
    charged = np.maximum(change, 0) * ~terms.rated[:, None]
    behind = sliding_window_view(np.pad(charged, ((0, 0), (_LONGEST - 1, 0))), _LONGEST, axis=1).sum(axis=2)
    left = change.cumsum(axis=1) - behind - np.minimum(terms.threshold_kwh, 0)[:, None]
    left = sliding_window_view(np.pad(left, ((0, 0), (0, _LONGEST - 1)), mode="edge"), _LONGEST, axis=1).min(axis=2)
    loss_max = _table(terms, terms.discharge_max_kw * stays.hours / stays.fleet.discharge_efficiency)
    able = (change < 1e-9) & (terms.threshold_kwh <= 0)[:, None]
    return charged * (left > -1e-6), able * np.clip(left / _LONGEST, 0, np.maximum(loss_max + change, 0))


def _table(terms: Terms, per_slot: Floats) -> Floats:
    """By vehicle and step, and as far past the horizon as a move could reach. Zero where the vehicle is not there."""
    stays = terms.stays
    values = np.zeros((len(stays.sessions), len(stays.timeline) + _LONGEST))
    values[stays.vehicle, stays.step] = per_slot
    return values
