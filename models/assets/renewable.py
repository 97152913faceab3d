"""PV or wind.

0 ≤ used ≤ available,   cost = curtail cost × Σ Δt (available − used)        (Wang 2022, eq. 14)
"""

from ..program.expression import Expr
from ..schema.assets import Renewable
from .stage import Stage


def add_renewable(stage: Stage, source: Renewable) -> Expr:
    """Returns its power, which is negative."""
    forecast = stage.day.power_kw[source.name]
    if source.name in stage.errors:
        available, used = forecast + stage.errors[source.name], stage.power()
        stage.program.at_most(used, available)
    else:
        available, used = Expr.of(forecast), stage.power(upper=forecast)
    stage.pay(source.curtail_cost_per_kwh, available - used)
    stage.avoid(stage.hours * (available - used))
    return -used
