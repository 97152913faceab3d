"""Meters that count up: how they are recognised, and the energy between their readings."""

import numpy as np
import pandas as pd

from ....models.core.arrays import Floats
from ....models.core.timeline import DAY, HOUR
from ....models.core.trace import Trace
from ....models.core.words import counted
from ..tables.sheet import Sheet
from ..tables.values import ValueColumn
from ..tables.words import listed, words
from .labels import duration_label

_COUNTER_WORDS = {"cumulative", "counter", "reading", "register", "zahlerstand", "meterstand", "index", "lifetime"}
_DIP_ROWS = 4
"""A reading that falls and is back within so many rows is a glitch, and not a reset."""
_MOST_FALLS_PER_RISE = 0.1
"""Values that fall more often than this are no counter, whatever their heading says."""
_SURE_FALLS_PER_RISE = 0.02
"""With no heading to say so, a counter may fall this often at most: a rare reset or glitch."""
_SURE_RISES = 20
"""With no heading to say so, a counter must rise so often, over a day or more. A load may rise for a morning."""
_DOUBTFUL_RISES = 8
"""From so many rises with hardly a fall, energies may be a counter's readings, and the user is asked."""


def counts_up(sheet: Sheet, instants: Floats, readings: Floats, values: ValueColumn) -> bool:
    """Whether the values are a meter's readings. Refused where they may be, but too little shows it."""
    known = ~np.isnan(readings)
    moves = np.diff(readings[known])
    rises, falls = (moves > 0).sum(), (moves < 0).sum()
    if not rises or not (values.unit.per_interval or values.unit_assumed):
        return False
    named_as_counter = bool(_COUNTER_WORDS & {word for heading in values.headings for word in words(heading)})
    if falls > _MOST_FALLS_PER_RISE * rises:
        return False
    long_enough = sheet.format.state_log or np.ptp(instants[known]) >= DAY
    if named_as_counter or (rises >= _SURE_RISES and long_enough and falls <= _SURE_FALLS_PER_RISE * rises):
        if values.unit.per_interval or sheet.format.state_log or named_as_counter:
            return True
    elif rises < _DOUBTFUL_RISES or values.unit_assumed:
        return False
    raise sheet.fault(
        f"the values under {listed(values.headings)} hardly ever fall, like a meter's readings. "
        "Set cumulative = true if they are, and cumulative = false if not."
    )


def between_readings(
    sheet: Sheet, instants: Floats, readings: Floats, longest_seconds: float | None
) -> tuple[Sheet, Trace]:
    """The energy counted from each reading to the next. Readings more than `longest_seconds` apart leave a gap."""
    known = ~np.isnan(readings)
    instants, readings, rows = instants[known], readings[known], sheet.rows[known]
    if sheet.format.state_log:
        # Home Assistant stamps an hour's statistic with the hour's start, but keeps the reading at its end.
        hourly = np.logical_and.accumulate(instants % HOUR == 0)
        instants = instants + HOUR * hourly
        keep = ~hourly | (instants < instants[~hourly].min(initial=np.inf))
        instants, readings, rows = instants[keep], readings[keep], rows[keep]
        if hourly.any():
            sheet = sheet.noting(f"{counted(hourly.sum(), 'hourly statistic')} hold the reading at the hour's end.")
    # A reading that falls and soon comes back is a glitch; taken as a reset, the way back would be a huge load.
    before = pd.Series(readings).rolling(_DIP_ROWS, min_periods=1).max().shift().to_numpy()
    after = pd.Series(readings[::-1]).rolling(_DIP_ROWS, min_periods=1).max().shift().to_numpy()[::-1]
    if (dip := (readings < before) & (after >= before)).any():
        sheet = sheet.warning(f"left out {counted(dip.sum(), 'reading')} that dip, from row {rows[dip][0]}.")
        instants, readings, rows = instants[~dip], readings[~dip], rows[~dip]
    energy, seconds = np.diff(readings), np.diff(instants)
    if (reset := energy < 0).any():
        count, first = counted(reset.sum(), "time"), rows[1:][reset][0]
        sheet = sheet.warning(f"the meter goes back {count}, first in row {first}. Each such interval is a gap.")
    keep = ~reset & (seconds <= (longest_seconds or np.inf))
    if keep.any() and seconds[keep].max() > max(2 * np.median(seconds), HOUR):
        sheet = sheet.noting(
            f"Readings are up to {duration_label(seconds[keep].max())} apart, and the energy between two is spread "
            "evenly. Set step_minutes to make longer stretches gaps."
        )
    sheet = sheet.noting("The values are a meter's readings; each interval has the difference of two.")
    return sheet, Trace(instants[:-1][keep], instants[1:][keep], energy[keep])
