"""What was read for a site, and its values on a timeline."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from .arrays import Floats, runs
from .errors import BadInput
from .schema.base import clock_hours
from .schema.sources import FileSeries, Series, TimeOfUse, WebSeries
from .sessions import Sessions
from .timeline import DAY, Timeline, to_seconds
from .tolerances import ROUNDING
from .trace import Trace

_DECIMALS = 9
"""Of a time-of-use value. The digits beyond are left by averaging over the minutes of a step."""


@dataclass(frozen=True)
class Inputs:
    """A site's files and feeds, under the keys of `Site.series` and `Site.session_files`."""

    traces: Mapping[str, Trace] = field(default_factory=dict)
    sessions: Mapping[str, Sessions] = field(default_factory=dict)

    def sample(self, key: str, series: Series, timeline: Timeline) -> Floats:
        """The mean of a series over each step, NaN where it is not known."""
        if isinstance(series, FileSeries | WebSeries):
            return self.traces[key].mean(timeline.edges[:-1], timeline.edges[1:])
        if isinstance(series, TimeOfUse):
            return _time_of_use(series, timeline)
        return np.full(len(timeline), float(series))

    def sample_or_repeat(self, key: str, series: Series, timeline: Timeline) -> tuple[Floats, list[str]]:
        """As `sample`, but an unknown step takes the same clock time of the latest day that has it, with a warning."""
        values = self.sample(key, series, timeline)
        missing = np.isnan(values)
        if not missing.any():
            return values, []
        trace, source = self.traces[key], source_name(series)
        wall_clock = timeline.times.tz_localize(None)
        step_seconds = np.diff(timeline.edges)
        fewest_days_back = max(1, int((timeline.start - trace.end[-1]) // DAY)) if len(trace) else 1
        most_days_back = int((timeline.end - trace.start[0]) // DAY) + 1 if len(trace) else 0
        for days in range(fewest_days_back, most_days_back + 1):
            earlier = to_seconds(
                (wall_clock - pd.Timedelta(days=days)).tz_localize(
                    timeline.timezone, ambiguous=np.ones(len(wall_clock), bool), nonexistent="shift_forward"
                )
            )
            values = np.where(np.isnan(values), trace.mean(earlier, earlier + step_seconds), values)
            if not np.isnan(values).any():
                spans = ", ".join(timeline.span(*run) for run in runs(missing))
                source_day = "the day before" if days == 1 else f"up to {days} days before"
                return values, [f"{source}: no {key} for {spans}. It is estimated from {source_day}."]
        first = timeline.label(timeline.edges[np.argmax(np.isnan(values))])
        raise BadInput(
            f"{source}: no {key} from {first}, and no earlier day to estimate from. Extend the data or set {key}."
        )


def source_name(series: Series) -> str:
    """Where a series comes from, for messages."""
    if isinstance(series, FileSeries):
        return series.file.name
    return series.service if isinstance(series, WebSeries) else "site file"


def _time_of_use(series: TimeOfUse, timeline: Timeline) -> Floats:
    # Minute by minute, so that a change within a step is weighed by its share of the step.
    minutes = timeline.with_edges(np.union1d(np.arange(timeline.start, timeline.end, 60.0), timeline.edges))

    def lookup(table: Mapping[dt.time, float]) -> Floats:
        starts, values = np.array(sorted((clock_hours(time), value) for time, value in table.items())).T
        return np.asarray(values[np.searchsorted(starts, minutes.clock_hours + ROUNDING) - 1])

    values = np.where(
        minutes.times.day_of_week >= 5, lookup(series.weekend or series.time_of_use), lookup(series.time_of_use)
    )
    return np.round(minutes.resample(values, timeline), _DECIMALS)
