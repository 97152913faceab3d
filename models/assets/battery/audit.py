"""A battery's rules, checked without its equations."""

from collections.abc import Iterator

import numpy as np

from ...core.audit import Audit
from ...core.tolerances import AUDIT_TOLERANCE
from .keys import Battery


def audit_battery(battery: Battery, audit: Audit) -> Iterator[str]:
    name, schedule = battery.name, audit.schedule
    kw, stored_kwh, start_kwh = schedule.power_kw[name], schedule.stored_kwh[name], audit.problem.start.stored_kwh[name]
    into_cells_kw = np.where(kw > 0, kw * battery.charge_efficiency, kw / battery.discharge_efficiency)
    expected_kwh = start_kwh + np.cumsum(into_cells_kw * schedule.timeline.hours)
    follows = np.abs(expected_kwh - stored_kwh) <= AUDIT_TOLERANCE
    yield from audit.where(name, "stored energy does not follow its power", ~follows)
    yield from audit.within(name, "power", -battery.discharge_kw, kw, battery.charge_kw)
    lowest_kwh, highest_kwh = min(start_kwh, battery.floor_kwh), max(start_kwh, battery.ceiling_kwh)
    yield from audit.within(name, "state of charge", lowest_kwh, stored_kwh, highest_kwh)
    yield from audit.direction(name)
