"""Meters that count up: how they are recognised, and the energy between their readings."""

from contextlib import suppress

import numpy as np
import pandas as pd

from ....models.core.arrays import Floats
from ....models.core.errors import BadInput
from ....models.core.timeline import DAY, HOUR
from ....models.core.trace import Trace
from ....models.core.words import counted
from ..tables.numerals import read_numbers
from ..tables.sheet import Sheet, StampPosition
from ..tables.units import unit_in
from ..tables.values import ValueColumn
from ..tables.words import listed, words
from .labels import duration_label

_COUNTER_WORDS = {"cumulative", "counter", "reading", "register", "meterstand", "index", "lifetime"}
_COUNTER_WORDS |= {"zahlerstand", "zaehlerstand", "tellerstand", "odometer"}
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
_LEAST_RISES = 3
"""Fewer rises than this show nothing."""
_LEVEL_PER_RISE = 10
"""Values that are so many times all that they rise by look like readings: no load is that steady and never falls."""
_SAMPLE_ROWS = 200
"""So many rows are compared with a counter beside them."""
_ROUNDING_SHARE = 0.02
"""By this share, a counter's rise may differ from the energy beside it, as each is rounded."""
_FITTING_SHARE = 0.9
"""The share of rows in which they must agree. The others are gaps and clock changes."""


def counts_up(sheet: Sheet, instants: Floats, readings: Floats, values: ValueColumn) -> tuple[Sheet, bool]:
    """Whether the values are a meter's readings. Where they may be, but too little shows it, the user is asked."""
    known = ~np.isnan(readings)
    instants, readings = instants[known], readings[known]
    moves = np.diff(readings)
    rises, falls = (moves > 0).sum(), (moves < 0).sum()
    if not len(moves) or not readings.any() or not (values.unit.per_interval or values.unit_assumed):
        return sheet, False
    named_as_counter = bool(_COUNTER_WORDS & {word for heading in values.headings for word in words(heading)})
    doubt = (
        f"the values under {listed(values.headings)} {'hardly ever fall' if rises else 'never change'}, like a meter's "
        "readings. Set cumulative = true if they are, and cumulative = false if not."
    )
    if falls > _MOST_FALLS_PER_RISE * rises:
        # A counter that starts again each day falls only to about zero.
        starts_again = (readings[1:][moves < 0] <= readings[:-1][moves < 0] / _LEVEL_PER_RISE).all()
        is_daily = values.unit.per_interval and starts_again and rises >= _LEAST_RISES * falls
        return sheet.warning(doubt) if is_daily else sheet, False
    long_enough = sheet.format.state_log or np.ptp(instants) >= DAY
    is_sure = rises >= _SURE_RISES and long_enough and falls <= _SURE_FALLS_PER_RISE * rises
    if named_as_counter and (rises or values.unit.per_interval):
        return sheet, True
    if is_sure and (values.unit.per_interval or sheet.format.state_log):
        return sheet, True
    if not is_sure and values.unit_assumed:
        return sheet, False
    if not rises and any(_rises_steadily(numbers) for numbers in _other_columns(sheet, values).values()):
        return sheet.noting("The values stand still, beside another register that counts up."), True
    if rises >= _DOUBTFUL_RISES or (rises >= _LEAST_RISES and readings[0] > _LEVEL_PER_RISE * np.ptp(readings)):
        raise sheet.fault(doubt)
    return sheet.warning(doubt) if len(moves) >= _LEAST_RISES else sheet, False


def stamp_by_counter(sheet: Sheet, wall: Floats, values: ValueColumn) -> tuple[StampPosition, str] | None:
    """Which end of its interval a stamp names, and the heading of the meter's readings that prove it.

    If each value is the rise of the readings since the row before, its stamp is its end.
    """
    rows = np.flatnonzero(~np.isnan(values.numbers) & (values.numbers != 0))
    rows = np.arange(max(rows[0] - 1, 0), min(rows[0] + _SAMPLE_ROWS, len(sheet))) if len(rows) else rows
    if len(rows) <= _LEAST_RISES:
        return None
    rows = rows if wall[rows[0]] < wall[rows[-1]] else rows[::-1]
    energies: dict[StampPosition, Floats] = {"end": values.numbers[rows][1:], "start": values.numbers[rows][:-1]}
    for heading, readings in _other_columns(sheet[rows], values).items():
        rise = np.diff(readings)
        fitting = [stamp for stamp, energy in energies.items() if _is_proportional(rise, energy)]
        if len(fitting) == 1:
            return fitting[0], heading
    return None


def _is_proportional(rise: Floats, energy: Floats) -> bool:
    """Whether a counter's rises are the energies, in any unit, as far as rounding and a few odd rows allow."""
    both = (rise > 0) & (energy > 0)
    if both.sum() < _LEAST_RISES or (rise < 0).sum() > _SURE_FALLS_PER_RISE * len(rise):
        return False
    ratio = rise[both] / energy[both]
    return bool(np.isclose(ratio, np.median(ratio), rtol=_ROUNDING_SHARE).mean() > _FITTING_SHARE)


def _other_columns(sheet: Sheet, values: ValueColumn) -> dict[str, Floats]:
    """The numbers of the other columns that may hold a meter's readings, by their unit or their heading."""
    found = {}
    for heading in sheet.cells:
        unit = unit_in(heading)
        may_count = unit.per_interval if unit else (_COUNTER_WORDS - {"index"}) & set(words(heading))
        if may_count and heading not in values.headings:
            # A column that is not asked for must not stop the reading.
            with suppress(BadInput):
                found[heading] = read_numbers(sheet, heading, None).values
    return found


def _rises_steadily(readings: Floats) -> bool:
    moves = np.diff(readings[~np.isnan(readings)])
    return bool((moves >= 0).all() and (moves > 0).sum() >= _DOUBTFUL_RISES)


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
