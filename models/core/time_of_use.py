"""The values of a time-of-use series on a timeline."""

import datetime as dt

import numpy as np

from .arrays import Floats
from .holidays import public_holidays, weekend
from .schema.base import clock_hours
from .schema.sources import ClockTable, TimeOfUse
from .timeline import Timeline
from .tolerances import ROUNDING

_DECIMALS = 9
"""Of a time-of-use value. The digits beyond are left by averaging over the minutes of a step."""


def sample_time_of_use(series: TimeOfUse, timeline: Timeline, holidays: str | None) -> Floats:
    """The mean over each step. `holidays` is the site's key of that name."""
    # Minute by minute, so that a change within a step is weighed by its share of the step.
    minutes = timeline.with_edges(np.union1d(np.arange(timeline.start, timeline.end, 60.0), timeline.edges))
    hours_by_day = np.split(minutes.clock_hours, np.flatnonzero(np.diff(minutes.day_index)) + 1)
    values = [
        _look_up(_table_of(series, day, holidays), hours)
        for day, hours in zip(minutes.dates, hours_by_day, strict=True)
    ]
    return np.round(minutes.resample(np.concatenate(values), timeline), _DECIMALS)


def _table_of(series: TimeOfUse, day: dt.date, holidays: str | None) -> ClockTable:
    """The table that holds from the day's midnight to the next."""
    tables = series.in_month(day.month)
    if tables.holiday and day in public_holidays(holidays, day.year):
        return tables.holiday
    if tables.weekend and day.weekday() in weekend(holidays):
        return tables.weekend
    return tables.time_of_use


def _look_up(table: ClockTable, hours: Floats) -> Floats:
    """The value at each clock hour. Before the table's first time, its last value holds."""
    starts, values = np.array(sorted((clock_hours(time), value) for time, value in table.items())).T
    return np.asarray(values[np.searchsorted(starts, hours + ROUNDING) - 1])
