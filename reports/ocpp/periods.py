"""An outlet's limits as the few periods that its charger takes. Limits only ever move toward zero here."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...models.core.arrays import Floats, sum_by
from ...models.core.timeline import Timeline
from .levels import Levels
from .outlets import Outlet, Visit
from .room import NOISE_KW, Room


@dataclass(frozen=True, eq=False)
class Periods:
    outlet: Outlet
    edges: Floats
    kw: Floats

    def during(self, visit: Visit) -> Floats:
        """The edges, drawn in to a visit."""
        return np.clip(self.edges, visit.begin, visit.end)


def outlet_periods(outlet: Outlet, levels: Sequence[Levels], timeline: Timeline) -> Periods:
    """From the first arrival to the last departure, given each visit's levels."""
    begin, end = np.array([(visit.begin, visit.end) for visit in outlet.visits]).T
    last, horizon = end.max(), np.floor(timeline.end)
    times = np.unique(np.concatenate([begin, end, *(own.times for own in levels)]))
    # A vehicle that overstays keeps its transaction and gets nothing. A default profile must not block the next one.
    held = outlet.transaction is not None or last == horizon
    stop = last + np.round(60 * outlet.settings.hold_minutes) * held
    times = times[times < min(stop, horizon)]
    there = (begin[:, None] <= times) & (times < end[:, None])
    lowest = np.where(there, [own.at(times) for own in levels], np.inf).min(axis=0)
    return _merged(_distinct(Periods(outlet, np.append(times, stop), np.where(there.any(axis=0), lowest, 0))))


def settled(every: Sequence[Periods], rooms: Sequence[Room], timeline: Timeline) -> list[Periods]:
    """Within every room, in both directions.

    Less charging is always safe, unless a vehicle feeds in for another: then cutting either may call for cutting both.
    """
    kw = np.concatenate([periods.kw for periods in every])
    if not (kw < 0).any():
        return list(every)
    offsets = np.cumsum([0, *(len(periods.kw) for periods in every)])
    outlets = [periods.outlet for periods in every for _ in periods.kw]
    # A piece is one period of one visit.
    pieces = np.concatenate(
        [
            np.column_stack(
                [offset + np.arange(len(periods.kw)), periods.during(visit)[:-1], periods.during(visit)[1:]]
            )
            for offset, periods in zip(offsets, every, strict=False)
            for visit in periods.outlet.visits
        ]
    )
    edges, period = np.floor(timeline.edges), pieces[:, 0].astype(int)
    knots = np.union1d(edges, pieces[:, 1:])
    first, stop = np.searchsorted(knots, pieces[:, 1:]).T
    step = np.searchsorted(edges, knots[:-1], side="right") - 1
    sides = [
        (sign, limit[step], np.array([outlet.fleet.name in room.fleets for outlet in outlets])[period])
        for room in rooms
        for sign, limit in ((1, room.draw_kw), (-1, room.feed_kw))
    ]

    def summed(values: Floats) -> Floats:
        return np.cumsum(sum_by(first, values, len(knots)) - sum_by(stop, values, len(knots)))[:-1]

    changed = True
    while changed:
        changed = False
        for sign, limit, members in sides:
            own = sign * kw[period] * members
            excess = np.where(summed(1.0 * (own > 0)) > 0.5, summed(own) - limit, 0)
            if excess.max() > 100 * NOISE_KW:
                worst, changed = np.argmax(excess), True
                largest = period[np.argmax(own * ((first <= worst) & (worst < stop)))]
                outlet, size = outlets[largest], abs(kw[largest])
                size = max(np.floor((size - excess[worst]) / outlet.grain_kw + 1e-6), 0) * outlet.grain_kw
                kw[largest] = sign * size if sign < 0 or size >= outlet.least_kw - NOISE_KW else 0.0
    parts = np.split(kw, offsets[1:-1])
    return [_distinct(Periods(old.outlet, old.edges, new)) for old, new in zip(every, parts, strict=True)]


def _distinct(periods: Periods) -> Periods:
    differs = np.append(True, np.abs(np.diff(periods.kw)) > NOISE_KW)
    return Periods(periods.outlet, periods.edges[np.append(differs, True)], periods.kw[differs])


def _merged(periods: Periods) -> Periods:
    """Join the neighbours that lose least energy by it, until few enough are left."""
    most = periods.outlet.settings.max_periods
    while len(periods.kw) > most:
        before, after, seconds = periods.kw[:-1], periods.kw[1:], np.diff(periods.edges)
        joint = np.where(before * after > 0, np.where(np.abs(before) < np.abs(after), before, after), 0)
        lost = np.abs(before - joint) * seconds[:-1] + np.abs(after - joint) * seconds[1:]
        if most > 2:
            lost[0] = np.inf  # the first period is the set-point in force; the others will be planned again
        pair, kw = int(np.argmin(lost)), periods.kw.copy()
        kw[pair : pair + 2] = joint[pair]
        periods = _distinct(Periods(periods.outlet, periods.edges, kw))
    return periods
