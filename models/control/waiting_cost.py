"""A small cost on holding a vehicle back, so that `economic` does not start and stop chargers between equal prices."""

from collections.abc import Mapping

import numpy as np

from ..core.sessions import VehicleKey
from ..planning.dispatch import Dispatch
from ..program.expression import Expr

_WAITING_SHARE = 1e-4
"""Of the highest price. A later kWh has to be this much cheaper for a vehicle to wait."""
_SLOWING_SHARE = 1e-3
"""Of the highest price. A later kWh has to be this much cheaper for a vehicle that is charging to be slowed down."""
LEAST_WEIGHT_HOURS = 0.25
"""Choices between equal costs weigh as in a step this long. In the last seconds of one, the solver would miss them."""


def waiting_cost(day: Dispatch, previous_kw: Mapping[VehicleKey, float]) -> Expr:
    """At equal prices a vehicle charges now, and one that is charging goes on as it does."""
    stage = day.stage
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
        for share, wanted_kw in ((_WAITING_SHARE, most_kw), (_SLOWING_SHARE, np.minimum(before_kw, most_kw))):
            if len(wanting := np.flatnonzero(wanted_kw > 0)):
                held_back_kw = stage.program.variables(len(wanting))
                stage.program.at_least(part.slot_kw[slots[wanting]] + held_back_kw, wanted_kw[wanting])
                costs.append(share * highest_cost_per_kw * held_back_kw)
    return Expr.stack(costs).sum()
