"""A day's import as the intraday runs saw it, averaged over the site's steps as a peak meter does."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..models.core.arrays import Floats
from ..models.core.schema.demand_charges import Peaks
from ..models.core.timeline import HOUR, Timeline
from .documents import ControlRecord
from .published import Published


@dataclass(frozen=True)
class GridReading:
    """What an intraday run says about the grid."""

    time: float
    until: float
    setpoint_kw: float
    measured_kw: float | None
    """The mean import since the run before."""
    peak_kw: float | None
    """The meter's register of the month's peak, if the state gave it."""
    demand_peaks: Mapping[str, Peaks] | None
    """Its registers of the listed demand charges, as far as the state gave them."""
    lists_vehicles: bool

    @classmethod
    def of(cls, run: Published) -> GridReading:
        record = ControlRecord.of(run.document)
        return cls(
            time=record.time.timestamp(),
            until=record.until.timestamp(),
            # What was offered to vehicles that had stopped was most likely not drawn.
            setpoint_kw=record.setpoints_kw["grid"] - record.offered_kw,
            measured_kw=record.state.measured_kw.get("grid"),
            peak_kw=record.state.peak_so_far_kw,
            demand_peaks=record.state.demand_peaks,
            lists_vehicles=record.state.vehicles is not None,
        )


@dataclass(frozen=True)
class MeteredImport:
    by_step_kw: Floats
    """The mean import of each step, as far as runs have covered it. NaN where none has."""
    step_kwh: float | None
    """The import so far in the step under way, if a run has covered any of it. The rest counts at the same power."""


def metered(runs: Sequence[GridReading], timeline: Timeline, now: float, measured_kw: float | None) -> MeteredImport:
    """The import of a day's runs up to `now`.

    A run's period counts at the power that the next run measured for it, or at its set-point if nothing was measured.
    `measured_kw` is the measurement for the last run.
    """
    edges = timeline.edges
    import_kwh, covered_hours = np.zeros(len(timeline)), np.zeros(len(timeline))
    next_readings = [*((run.time, run.measured_kw) for run in runs[1:]), (now, measured_kw)]
    for run, (read_at, read_kw) in zip(runs, next_readings, strict=False):
        end, import_kw = (min(read_at, run.until), run.setpoint_kw) if read_kw is None else (read_at, read_kw)
        run_hours = np.diff(np.clip(edges, run.time, end)) / HOUR
        import_kwh = import_kwh + run_hours * max(import_kw, 0.0)
        covered_hours = covered_hours + run_hours
    by_step_kw = import_kwh / np.where(covered_hours > 0, covered_hours, np.nan)

    step = min(timeline.step_at(now), len(timeline) - 1)
    if covered_hours[step] and now < edges[-1]:
        return MeteredImport(by_step_kw, by_step_kw[step] * (now - edges[step]) / HOUR)
    return MeteredImport(by_step_kw, None)
