"""Whether a stamp names the start or the end of its interval."""

from dataclasses import replace

import numpy as np

from ....models.core.timeline import DAY, HOUR, to_stamps
from ....models.core.trace import Trace
from ..tables.dates import parse_offset
from ..tables.declared import declared_stamp
from ..tables.sheet import Sheet, StampPosition
from ..tables.values import ValueColumn
from ..tables.words import quoted
from .axis import DatedRows
from .columns import TimeColumns
from .counters import stamp_by_counter
from .zones import Zone


def stamp_position(
    dated: DatedRows, time_columns: TimeColumns, values: ValueColumn, stated: StampPosition | None
) -> tuple[DatedRows, StampPosition | None]:
    """What the key `stamp` or the file says, or None if nothing does."""
    sheet = dated.sheet
    if dated.stated_seconds is not None and (dated.stated_seconds > 0).any():
        if stated not in (None, "start") and not time_columns.periods:
            sheet = sheet.warning(f"stamp is {stated!r}, but each row has its own start and end. Remove stamp.")
        return replace(dated, sheet=sheet), "start"
    if known := stated or sheet.format.stamps.get(values.headings[0]):
        return dated, known
    if time_columns.stamp:
        return dated, time_columns.stamp
    if declared := declared_stamp(sheet):
        return replace(
            dated, sheet=sheet.noting(f"The title says that a stamp is its interval's {declared}.")
        ), declared
    if values.unit.kind == "power" and (proof := stamp_by_counter(sheet, dated.stamps.wall, values)):
        stamp, heading = proof
        note = f"Each value is the rise of {quoted(heading)} {'up to' if stamp == 'end' else 'from'} its stamp."
        return replace(dated, sheet=sheet.noting(note)), stamp
    return dated, None


def doubting_starts(sheet: Sheet, trace: Trace, zone: Zone) -> Sheet:
    """Warns if the values begin one step after midnight, as they do where stamps end their intervals.

    With steps of an hour or more that happens by chance too often, so the values must then also end at midnight.
    """
    start = trace.start[~np.isnan(trace.value)]
    step = trace.end[0] - trace.start[0]
    if not len(start) or step >= DAY:
        return sheet
    shift = parse_offset(zone.name) if zone.name and not zone.iana else 0.0
    for name in dict.fromkeys((zone.iana or "UTC", "UTC")):
        edges = to_stamps(np.array([start[0] - step, start[-1]]) + shift, name)
        begins, ends = (edges.hour == 0) & (edges.minute == 0)
        if begins and (ends or step < HOUR):
            return sheet.warning(
                f"its stamps run from one step after midnight{' to midnight' * int(ends)}, as if each ended its "
                'interval, but are taken as starts. Set stamp = "end" or "start".'
            )
    return sheet
