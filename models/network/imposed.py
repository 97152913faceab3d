"""Limits that a state imposes for a while, as a grid operator's dimming does."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..core.arrays import Floats
from ..core.known import CircuitSeries, KnownSeries
from ..core.schema.site import Site
from ..core.schema.state import ImposedLimit
from ..core.schema.wiring import CONNECTION
from ..core.timeline import Timeline
from .circuits import balanced_kw_per_amp

_NO_LIMIT_KW = 1e6
"""Beyond any site. It is finite so that steps can be merged by their mean."""


def with_imposed(
    site: Site, known: KnownSeries, timeline: Timeline, limits: Iterable[ImposedLimit], now: float
) -> KnownSeries:
    """`known`, with each limit held in every step that it touches from `now` on. One on no such circuit is skipped."""
    for limit in limits:
        start = max(limit.start.timestamp(), now) if limit.start else now
        until = limit.until.timestamp() if limit.until else np.inf
        holds = (timeline.edges[1:] > start) & (timeline.edges[:-1] < until) & (start < until)
        most_kw = np.where(holds, limit.limit_kw, np.inf)
        if limit.circuit == CONNECTION:
            import_limit_kw = np.minimum(known.grid.import_limit_kw, most_kw)
            known = replace(known, grid=replace(known.grid, import_limit_kw=import_limit_kw))
        elif series := known.circuits.get(limit.circuit):
            series = replace(series, imposed_kw=np.minimum(_capacity_kw(site, series), most_kw))
            known = replace(known, circuits={**known.circuits, limit.circuit: series})
    return known


def _capacity_kw(site: Site, series: CircuitSeries) -> Floats | float:
    """The most that the circuit can carry in any case."""
    by_amps_kw = None if series.limit_amps is None else series.limit_amps * balanced_kw_per_amp(site)
    limits_kw = [kw for kw in (series.imposed_kw, series.limit_kw, by_amps_kw) if kw is not None]
    return np.asarray(np.min(limits_kw, axis=0)) if limits_kw else _NO_LIMIT_KW
