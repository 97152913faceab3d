"""A shiftable load's rules, checked without its equations."""

from collections.abc import Iterator

import numpy as np

from ...core.audit import Audit
from ...core.tolerances import AUDIT_TOLERANCE
from .keys import Owed, ShiftableLoad, ShiftableSeries


def audit_shiftable_load(load: ShiftableLoad, audit: Audit) -> Iterator[str]:
    name, timeline = load.name, audit.schedule.timeline
    kw, series = audit.schedule.power_kw[name], audit.problem.known.of(name, ShiftableSeries)
    yield from audit.within(name, "power", 0, kw, series.max_kw)
    below_minimum = kw < series.min_kw - AUDIT_TOLERANCE
    yield from audit.where(name, "it is below min_kw though there is room", audit.has_room & below_minimum)
    if audit.whole:
        day = timeline.day_index
        ahead_kwh = np.bincount(day, (kw - series.preferred_kw) * timeline.hours)
        ahead_kwh[0] -= audit.problem.start.state(name, Owed).owed_kwh
        lacked_room = np.bincount(day, ~audit.has_room) > 0
        stayed_at_minimum = np.bincount(day, kw > series.min_kw + AUDIT_TOLERANCE) == 0
        too_much = (ahead_kwh > AUDIT_TOLERANCE) & ~stayed_at_minimum
        too_little = (ahead_kwh < -AUDIT_TOLERANCE) & ~lacked_room & (np.arange(len(ahead_kwh)) == 0)
        yield from audit.where(name, "its day's energy is not the preferred one", (too_much | too_little)[day])
