"""A large fleet on one real schedule, which it can leave only by moves that its vehicles are sure to manage.

A move takes energy out of one step, by charging less or by feeding in, and puts it back a few steps later. It is made
of real vehicles that have room in both steps. The moves out of a step share that step's room, and so do those into it
and those that are under way. So any mix of them keeps every vehicle within its ratings and its battery. In each step
a vehicle either may feed in or may take energy back, so that none ever does both at once. In the steps of
`Detail.netted` it may be asked for both, and then does only the difference.

Unlike a battery's charge, a move carries no level from step to step, so it can answer a forecast error.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ....core.arrays import Flags, Floats, ranges
from ....core.tolerances import NOTICEABLE_KWH, SOLVER_NOISE
from ....program.expression import Expr
from ...stage import SecondStage
from ..terms import VehicleTerms

_LONGEST_MOVE_STEPS = 12
"""How many steps later a move may put its energy back. The policy bound's program grows with it."""
_FEEDS_AT_ONCE = 4
"""How many steps' feed-in a vehicle may be owed. Each is at most that part of what its battery can spare."""
_IDLE_KWH = 1e-9
"""A smaller change in a step is rounding."""


@dataclass(frozen=True, eq=False)
class Moves:
    """By step: what moves add to the fleet's power, and what they take from it."""

    more_kw: Expr
    less_kw: Expr
    spare_kw: Expr
    """The most by which the fleet draws less than that, if vehicles that are asked for both do only the difference."""


def add_moves(stage: SecondStage, terms: VehicleTerms, change_kwh: Floats) -> tuple[Floats, Moves]:
    """Returns the power of the schedule, which gains `change_kwh` in each slot, and the moves from it."""
    program, fleet, steps = stage.program, terms.stays.fleet, stage.steps
    eta_in, eta_out = fleet.charge_efficiency, fleet.discharge_efficiency
    money, penalty = terms.cost_of(change_kwh)
    stage.costs.append(Expr.of(money.sum()))
    stage.penalise(1.0, Expr.of(penalty.sum()))

    origin, waited = np.divmod(np.arange(steps * _LONGEST_MOVE_STEPS), _LONGEST_MOVE_STEPS)
    target = origin + waited + 1
    reach = steps + _LONGEST_MOVE_STEPS
    # All fleets make a move to the same share of what they could, so that the program does not grow with their number.
    stage.moves = stage.moves or [
        program.variables(len(origin), step=origin, lasts=_LONGEST_MOVE_STEPS) for _ in range(2)
    ]
    paused, fed = stage.moves
    # A step's feed-in takes only this much of a step's room to win back.
    feed_share = min(fleet.discharge_kw / eta_out / (fleet.charger_kw * eta_in), 1.0)
    move, owing = ranges(origin, waited + 1)
    program.at_most(Expr.stack([paused.sum_by(origin, steps), fed.sum_by(origin, steps)]), 1.0)
    program.at_most((paused + feed_share * fed).sum_by(target, reach), 1.0)
    program.at_most(fed[move].sum_by(owing, reach), _FEEDS_AT_ONCE)

    netted = stage.detail.netted.get(fleet.name, np.zeros(steps, dtype=bool))
    feeding, both_ways = _may_feed_in(terms, change_kwh), netted[terms.stays.step]
    taking_back = np.where(both_ways, change_kwh >= -_IDLE_KWH, ~feeding)
    room_kwh = _table(terms, np.maximum(terms.gain_max_kwh - change_kwh, 0) * taking_back)[:, target]
    saved_pay = _table(terms, terms.compensation.saved_per_kwh)
    fee = _table(terms, terms.by_slot(terms.series.discharge_fee_per_kwh))
    waiting_pay = saved_pay[:, origin] - saved_pay[:, target]
    can_pause_kwh, can_feed_kwh = _spare_kwh(terms, change_kwh)
    can_feed_kwh = can_feed_kwh * _table(terms, 1.0 * (feeding | both_ways))

    def moved_kwh(share: Expr, vehicles_kwh: Floats, price: Floats) -> Expr:
        """The energy of each move, if it takes `share` of what the vehicles could move. This adds its cost too."""
        vehicles_kwh = vehicles_kwh * (vehicles_kwh.sum(axis=0) > NOTICEABLE_KWH)
        stage.costs.append((vehicles_kwh * price).sum(axis=0) * share)
        return share * np.asarray(vehicles_kwh.sum(axis=0))

    paused_kwh = moved_kwh(paused, np.minimum(can_pause_kwh[:, origin], room_kwh), waiting_pay)
    fed_kwh = moved_kwh(
        fed, np.minimum(can_feed_kwh[:, origin], feed_share * room_kwh), waiting_pay + eta_out * fee[:, origin]
    )
    return terms.stays.per_step(terms.power_kw(change_kwh)), Moves(
        more_kw=(paused_kwh + fed_kwh).sum_by(target, reach)[:steps] / eta_in / stage.hours,
        less_kw=(paused_kwh / eta_in + eta_out * fed_kwh).sum_by(origin, steps) / stage.hours,
        spare_kw=netted * (1 / eta_in - eta_out) * fed_kwh.sum_by(origin, steps) / stage.hours,
    )


def _may_feed_in(terms: VehicleTerms, change_kwh: Floats) -> Flags:
    """By slot: those that the schedule has feeding in, and idle vehicles by turns."""
    stays = terms.stays
    able = (terms.discharge_max_kw > 0) & (terms.threshold_kwh <= 0)[stays.vehicle]
    has_its_turn = (stays.vehicle + stays.step) % 2 == 0
    return np.asarray((change_kwh < -_IDLE_KWH) | ((change_kwh <= _IDLE_KWH) & able & has_its_turn))


def _spare_kwh(terms: VehicleTerms, change_kwh: Floats) -> tuple[Floats, Floats]:
    """What each vehicle can give up in each step by charging less, and by feeding in.

    It stays above its floor even if it pauses in every step, gets that back as late as can be, and is owed all the
    feed-in that it may be.
    """
    stays, change = terms.stays, _table(terms, change_kwh)
    charged_kwh = np.maximum(change, 0) * ~terms.rated[:, None]
    behind_kwh = sliding_window_view(
        np.pad(charged_kwh, ((0, 0), (_LONGEST_MOVE_STEPS - 1, 0))), _LONGEST_MOVE_STEPS, axis=1
    ).sum(axis=2)
    above_floor_kwh = change.cumsum(axis=1) - behind_kwh - np.minimum(terms.threshold_kwh, 0)[:, None]
    above_floor_kwh = sliding_window_view(
        np.pad(above_floor_kwh, ((0, 0), (0, _LONGEST_MOVE_STEPS - 1)), mode="edge"), _LONGEST_MOVE_STEPS, axis=1
    ).min(axis=2)
    loss_max_kwh = _table(terms, terms.discharge_max_kw * stays.hours / stays.fleet.discharge_efficiency)
    unused_kwh = np.maximum(loss_max_kwh + np.minimum(change, 0), 0) * (terms.threshold_kwh <= 0)[:, None]
    return charged_kwh * (above_floor_kwh > -SOLVER_NOISE), np.clip(above_floor_kwh / _FEEDS_AT_ONCE, 0, unused_kwh)


def _table(terms: VehicleTerms, per_slot: Floats) -> Floats:
    """By vehicle and step, and as far past the horizon as a move could reach. Zero where the vehicle is not there."""
    stays = terms.stays
    values = np.zeros((len(stays.sessions), len(stays.timeline) + _LONGEST_MOVE_STEPS))
    values[stays.vehicle, stays.step] = per_slot
    return values
