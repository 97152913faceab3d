"""PV or wind.

0 ≤ used ≤ available,   cost = curtail cost × Σ Δt (available − used)        (Wang 2022, eq. 14)
"""

import numpy as np

from ...core.schema.asset import Renewable
from ...program.expression import Expr
from ..stage import SecondStage


def add_renewable(stage: SecondStage, source: Renewable) -> Expr:
    """Returns its power, which is negative."""
    available = Expr.of(stage.day.power_kw[source.name]) + stage.errors.get(source.name, 0.0)
    if len(available.column):
        used = stage.power()
        stage.program.at_most(used, available)
        curtailed = available - used
    else:
        curtailed = stage.power(upper=np.maximum(available.constant, 0))
    stage.pay(source.curtail_cost_per_kwh, curtailed)
    stage.avoid(stage.hours * curtailed)
    return curtailed - available
