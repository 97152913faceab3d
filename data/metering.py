"""A day's import as the intraday runs saw it, averaged over the site's steps as a peak meter does."""

from __future__ import annotations

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..models.core.timeline import HOUR, Timeline
from .published import Published


@dataclass(frozen=True)
class GridReading:
    """What an intraday run says about the grid."""

    time: float
    until: float
    setpoint_kw: float
    measured_kw: float | None
    """The mean since the run before."""
    peak_kw: float | None
    lists_vehicles: bool

    @classmethod
    def of(cls, run: Published) -> GridReading:
        facts, state = run.document, run.document["state"]
        time, until = (dt.datetime.fromisoformat(facts[key]).timestamp() for key in ("time", "until"))
        measured = state.get("measured_kw", {}).get("grid")
        # What was offered to vehicles that had stopped was most likely not drawn.
        setpoint_kw = facts["setpoints_kw"]["grid"] - facts.get("offered_kw", 0.0)
        return cls(time, until, setpoint_kw, measured, state.get("peak_so_far_kw"), state.get("vehicles") is not None)


@dataclass(frozen=True)
class MeteredImport:
    peak_kw: float
    """Of the steps that are over."""
    step_kwh: float | None
    """Of the step under way, if a run has covered any of it. The rest counts at the same power."""


def metered(
    runs: Sequence[GridReading], timeline: Timeline, now: float, measured_kw: float | None, since: float = -np.inf
) -> MeteredImport:
    """Each set-point gives way to the next reading of what came of it, the last to `measured_kw`.

    Steps that ended by `since` do not count towards the peak.
    """
    edges, kwh, hours = timeline.edges, np.zeros(len(timeline)), np.zeros(len(timeline))
    following = [*((run.time, run.measured_kw) for run in runs[1:]), (now, measured_kw)]
    for run, (end, kw) in zip(runs, following, strict=False):
        own = np.diff(np.clip(edges, run.time, min(end, run.until) if kw is None else end)) / HOUR
        kwh, hours = kwh + own * max(run.setpoint_kw if kw is None else kw, 0.0), hours + own
    counts = (hours > 0) & (edges[1:] <= now) & (edges[1:] > since)
    step = min(timeline.step_at(now), len(timeline) - 1)
    so_far_kwh = kwh[step] / hours[step] * (now - edges[step]) / HOUR if hours[step] and now < edges[-1] else None
    return MeteredImport(float(np.max(kwh[counts] / hours[counts], initial=0.0)), so_far_kwh)
