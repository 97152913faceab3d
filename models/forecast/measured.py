"""What really happened, for replay, settlement and backtests."""

import numpy as np

from ..assets.fleet.keys import Fleet
from ..core.arrays import Flags, runs
from ..core.days import Day
from ..core.inputs import Inputs
from ..core.schema.demands import Demands
from ..core.sessions import Sessions
from ..core.timeline import DAY, Timeline
from .clock import dates_of, to_day
from .kinds import SIMILAR_WINDOW_DAYS, Calendar
from .logs import same_stay, weekdays_and_holes
from .result import Remarks
from .sources import lacks, measured_source


def measured_day(site: Demands, inputs: Inputs, timeline: Timeline) -> tuple[Day, list[str]]:
    """The outcome on a timeline of any length, and warnings.

    Power is NaN in long gaps and for assets that are not measured. Sessions are those that arrive within the
    timeline; of one that is both booked and logged, the log tells what happened.
    """
    remarks, power_kw, sessions = Remarks(), {}, {}
    for asset in site.forecast_assets:
        if source := measured_source(site, inputs, asset):
            values = [column.over(timeline.edges[:-1], timeline.edges[1:], remarks) for column in source.columns]
            power_kw[asset.name] = source.convert((timeline.edges[:-1] + timeline.edges[1:]) / 2, values)
            for column, column_values in zip(source.columns, values, strict=True):
                if np.isnan(column_values).any():
                    remarks.warnings.append(f"{lacks(column, column_values, timeline)}.")
        else:
            power_kw[asset.name] = np.full(len(timeline), np.nan)
            remarks.warnings.append(f"{asset.name}: nothing measures it. Give {asset.name}.measured_kw.")
    for fleet in site.of(Fleet):
        booked, log = (inputs.sessions.get(f"{fleet.name}.{key}", Sessions.of()) for key in ("booked", "history"))
        booked = _arriving(booked, timeline)
        arriving = Sessions.join([booked[~same_stay(booked, log)], _arriving(log, timeline)])
        sessions[fleet.name] = arriving[np.argsort(arriving.arrival, kind="stable")]
        if fleet.demand:
            remarks.warnings.append(f"{fleet.name}: it has a demand model and no log, so only its bookings are known.")
        if fleet.history:
            dates = dates_of(timeline.edges[:-1], site.timezone)
            remarks.warnings += [
                f"{fleet.history.file.name}: a hole in the log of {fleet.name} from {to_day(dates[first])} to "
                f"{to_day(dates[stop - 1])}. What was charged then is not known."
                for first, stop in runs(unlogged_steps(site, inputs, fleet, timeline))
            ]
    return Day(power_kw, sessions), list(dict.fromkeys(remarks.warnings))


def unlogged_steps(site: Demands, inputs: Inputs, fleet: Fleet, timeline: Timeline) -> Flags:
    """The steps of days that lie in a hole of the fleet's log, or outside it. All false if it keeps no log."""
    if fleet.history is None:
        return np.zeros(len(timeline), dtype=bool)
    arrival = inputs.sessions[f"{fleet.name}.history"].arrival
    if not len(arrival):
        return np.ones(len(timeline), dtype=bool)
    # From the last sessions before the timeline to the first after it, however far off, with weeks to judge by.
    margin = SIMILAR_WINDOW_DAYS * DAY
    before, after = arrival[arrival < timeline.start], arrival[arrival >= timeline.end]
    start = before.max() if len(before) else timeline.start
    end = after.min() if len(after) else timeline.end
    arrived = dates_of(arrival[(arrival >= start - margin) & (arrival <= end + margin)], site.timezone)
    steps = dates_of(timeline.edges[:-1], site.timezone)
    dates = np.arange(arrived.min(), max(arrived.max(), steps[-1]) + 1)
    _, hole = weekdays_and_holes(Calendar(site.holidays), dates, arrived)
    return np.asarray((steps < dates[0]) | hole[np.maximum(steps - dates[0], 0)])


def _arriving(sessions: Sessions, timeline: Timeline) -> Sessions:
    return sessions[(sessions.arrival >= timeline.start) & (sessions.arrival < timeline.end)]
