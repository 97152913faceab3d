"""What was read for a site, and its values on a timeline."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from .arrays import Floats, runs
from .errors import BadInput
from .schema.sources import FileSeries, Series, SeriesOrSum, TimeOfUse, WebSeries, terms_of
from .sessions import Sessions
from .time_of_use import sample_time_of_use
from .timeline import DAY, Timeline, to_seconds
from .trace import Trace


@dataclass(frozen=True)
class Inputs:
    """A site's files and feeds, under the keys of `Site.terms` and `Site.session_files`."""

    traces: Mapping[str, Trace] = field(default_factory=dict)
    sessions: Mapping[str, Sessions] = field(default_factory=dict)

    def sample(self, key: str, series: SeriesOrSum, timeline: Timeline, holidays: str | None) -> Floats:
        """The mean of a series over each step, NaN where it or one of its terms is not known.

        `holidays` is the site's key of that name. It says on which days a time-of-use series takes which table.
        """
        if isinstance(series, tuple):
            terms = [self.sample(name, term, timeline, holidays) for name, term in terms_of(key, series).items()]
            return np.asarray(np.sum(terms, axis=0))
        if isinstance(series, FileSeries | WebSeries):
            return self.traces[key].mean(timeline.edges[:-1], timeline.edges[1:])
        if isinstance(series, TimeOfUse):
            return sample_time_of_use(series, timeline, holidays)
        return np.full(len(timeline), float(series))

    def sample_or_repeat(
        self, key: str, series: SeriesOrSum, timeline: Timeline, holidays: str | None
    ) -> tuple[Floats, list[str]]:
        """As `sample`, but an unknown step takes the same clock time of the latest day that has it, with a warning.

        Of a sum, only the term that is unknown is repeated, so Monday's network fee is not taken from Sunday.
        """
        terms = [self._term_or_repeat(name, term, timeline, holidays) for name, term in terms_of(key, series).items()]
        total = np.sum([values for values, _ in terms], axis=0)
        return total, [warning for _, warnings in terms for warning in warnings]

    def _term_or_repeat(
        self, key: str, series: Series, timeline: Timeline, holidays: str | None
    ) -> tuple[Floats, list[str]]:
        values = self.sample(key, series, timeline, holidays)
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


def source_name(series: SeriesOrSum) -> str:
    """Where a series comes from, for messages."""
    if isinstance(series, tuple):
        return " + ".join(dict.fromkeys(map(source_name, series)))
    if isinstance(series, FileSeries):
        return series.file.name
    return series.service if isinstance(series, WebSeries) else "site file"
