"""A heat pump's rules, checked without its equations."""

from collections.abc import Iterator

import numpy as np

from ...core.audit import Audit
from ...core.tolerances import AUDIT_TOLERANCE
from .keys import HeatPump, HeatPumpSeries


def audit_heat_pump(pump: HeatPump, audit: Audit) -> Iterator[str]:
    name, hours = pump.name, audit.schedule.timeline.hours
    kw, stored_kwh = audit.schedule.power_kw[name], audit.schedule.stored_kwh[name]
    series = audit.problem.known.of(name, HeatPumpSeries)
    yield from audit.within(name, "power", 0, kw, pump.max_kw)
    yield from audit.within(name, "the buffer's heat", 0, stored_kwh, pump.buffer_kwh)

    before_kwh = np.append(audit.problem.start.stored_kwh[name], stored_kwh[:-1])
    given_kwh = before_kwh * (1 - pump.buffer_loss_per_hour) ** hours + series.cop * kw * hours - stored_kwh
    yield from audit.where(name, "its buffer gains heat that it has not made", ~(given_kwh >= -AUDIT_TOLERANCE))
    unwanted = given_kwh > series.heat_demand_kw * hours + AUDIT_TOLERANCE
    yield from audit.where(name, "it makes heat that neither the demand nor the buffer takes", unwanted)
