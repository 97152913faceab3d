"""Costs on holding a vehicle back: so that `economic` seldom starts and stops chargers, and for later arrivals."""

import numpy as np

from ..core.timeline import HOUR
from ..core.tolerances import SOLVER_NOISE
from ..planning.dispatch import Dispatch
from ..program.expression import Expr
from .guard.commands import STARTING_KW
from .situation import Situation

_WAITING_SHARE = 1e-4
"""Of the highest price. A later kWh has to be this much cheaper for a vehicle to wait."""
_SLOWING_SHARE = 1e-3
"""Of the highest price. A later kWh has to be this much cheaper for a vehicle that is charging to be slowed down."""
_PAUSING_SHARE = 0.02
"""Of the highest price. What a pause has to save on each kWh of the least power, and as much again for each so far."""
MOST_PAUSES = 2
"""After so many, a vehicle is not paused for a price. Some cars give up after five, and a limit may force some more."""
_LAST_PAUSING_SHARE = 2.0
"""Of the highest price: what a further pause has to save. That is more than any price, and less than a new peak."""
LEAST_WEIGHT_HOURS = 0.25
"""Choices between equal costs weigh as in a step this long. In the last seconds of one, the solver would miss them."""


def waiting_cost(day: Dispatch, situation: Situation) -> Expr:
    """At equal prices a vehicle charges now, and one that is charging goes on as it does."""
    stage, previous_kw = day.stage, situation.previous_kw
    highest_cost_per_kw = stage.problem.price_scale * max(float(stage.hours[0]), LEAST_WEIGHT_HOURS)
    costs = []
    for name, part in day.fleets.items():
        terms, stays = part.terms, part.terms.stays
        present = len(stage.problem.start.vehicles.get(name, ()))  # they come first among the sessions
        slots = np.flatnonzero((stays.step == 0) & (stays.vehicle < present))
        vehicles = stays.vehicle[slots]
        filling_kw = terms.request_kwh[vehicles] / (stays.fleet.charge_efficiency * stage.hours[0])
        most_kw = np.minimum(terms.charge_max_kw[slots], filling_kw)
        before_kw = np.array([previous_kw.get((name, session), 0.0) for session in stays.sessions.session[vehicles]])
        pauses = np.array([situation.pauses.get((name, session), 0) for session in stays.sessions.session[vehicles]])
        least_kw = np.minimum(max(STARTING_KW, stays.fleet.min_charge_kw), most_kw) * (
            before_kw >= STARTING_KW - SOLVER_NOISE
        )
        for share, wanted_kw in (
            (np.full(len(slots), _WAITING_SHARE), most_kw),
            (np.full(len(slots), _SLOWING_SHARE), np.minimum(before_kw, most_kw)),
            (np.where(pauses < MOST_PAUSES, _PAUSING_SHARE * (1 + pauses), _LAST_PAUSING_SHARE), least_kw),
        ):
            if len(wanting := np.flatnonzero(wanted_kw > 0)):
                held_back_kw = stage.program.variables(len(wanting))
                stage.program.at_least(part.slot_kw[slots[wanting]] + held_back_kw, wanted_kw[wanting])
                costs.append(share[wanting] * highest_cost_per_kw * held_back_kw)
    return Expr.stack(costs).sum()


def later_arrivals_cost(day: Dispatch, situation: Situation) -> Expr:
    """Vehicles that are yet to come are planned with known departures. Where they won't tell, waiting has a price."""
    problem, costs = day.stage.problem, []
    for name, part in day.fleets.items():
        if lost_share_per_hour := situation.open_share * situation.lost_share_per_hour.get(name, 0.0):
            stays = part.terms.stays
            waited_hours = ((stays.plugged[0] + stays.plugged[1]) / 2 - stays.sessions.arrival[stays.vehicle]) / HOUR
            is_drawn = (stays.sessions.expected & ~stays.sessions.is_open)[stays.vehicle]
            costs.append(
                problem.shortfall_price * lost_share_per_hour * is_drawn * waited_hours * stays.hours * part.slot_kw
            )
    return Expr.stack(costs).sum()
