"""An outlet's limits as the few periods that its charger takes. Limits only ever move toward zero here."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...models.core.arrays import Floats, sum_by
from ...models.core.timeline import Timeline
from .levels import Levels
from .outlets import GRAIN_ROUNDING, Outlet, Visit
from .room import NOISE_KW, Room

_TOLERATED_EXCESS_KW = 100 * NOISE_KW
"""A room that is exceeded by no more than this watt cuts no limit. The noise of many limits adds up."""


@dataclass(frozen=True, eq=False)
class Periods:
    outlet: Outlet
    edges: Floats
    kw: Floats

    def during(self, visit: Visit) -> Floats:
        """The edges, clipped to a visit."""
        return np.clip(self.edges, visit.begin, visit.end)


def outlet_periods(outlet: Outlet, levels: Sequence[Levels], timeline: Timeline) -> Periods:
    """From the first arrival to the last departure, given each visit's levels."""
    begin, end = np.array([(visit.begin, visit.end) for visit in outlet.visits]).T
    last_departure = end.max()
    horizon = np.floor(timeline.end)
    times = np.unique(np.concatenate([begin, end, *(visit_levels.times for visit_levels in levels)]))
    # A vehicle that overstays keeps its transaction and gets nothing. A default profile must not block the next one.
    held = outlet.transaction is not None or last_departure == horizon
    stop = last_departure + np.round(60 * outlet.settings.hold_minutes) * held
    times = times[times < min(stop, horizon)]
    present = (begin[:, None] <= times) & (times < end[:, None])
    lowest_kw = np.where(present, [visit_levels.at(times) for visit_levels in levels], np.inf).min(axis=0)
    return _merged(_distinct(Periods(outlet, np.append(times, stop), np.where(present.any(axis=0), lowest_kw, 0))))


def cut_to_rooms(by_outlet: Sequence[Periods], rooms: Sequence[Room], timeline: Timeline) -> list[Periods]:
    """The outlets' periods, with limits cut until every room holds in both directions.

    Less charging is always safe, unless a vehicle feeds in for another: then cutting either may call for cutting both.
    """
    kw = np.concatenate([periods.kw for periods in by_outlet])
    if not (kw < 0).any():
        return list(by_outlet)
    offsets = np.cumsum([0, *(len(periods.kw) for periods in by_outlet)])
    outlets = [periods.outlet for periods in by_outlet for _ in periods.kw]
    # A piece is one period of one visit.
    pieces = np.concatenate(
        [
            np.column_stack(
                [offset + np.arange(len(periods.kw)), periods.during(visit)[:-1], periods.during(visit)[1:]]
            )
            for offset, periods in zip(offsets, by_outlet, strict=False)
            for visit in periods.outlet.visits
        ]
    )
    edges = np.floor(timeline.edges)
    period = pieces[:, 0].astype(int)
    knots = np.union1d(edges, pieces[:, 1:])
    first, stop = np.searchsorted(knots, pieces[:, 1:]).T
    step = np.searchsorted(edges, knots[:-1], side="right") - 1
    pieces_by_visit = [len(periods.kw) for periods in by_outlet for _ in periods.outlet.visits]
    sides = [
        (sign, limit_kw[step], np.repeat(room.weights, pieces_by_visit))
        for room in rooms
        for sign, limit_kw in ((1, room.draw_kw), (-1, room.feed_kw))
    ]

    def summed(values: Floats) -> Floats:
        """Between each two knots, the sum of the values of the pieces that run then."""
        return np.cumsum(sum_by(first, values, len(knots)) - sum_by(stop, values, len(knots)))[:-1]

    changed = True
    while changed:
        changed = False
        for sign, limit_kw, weights in sides:
            piece_kw = sign * kw[period] * weights
            excess_kw = np.where(summed(1.0 * (piece_kw > 0)) > 0.5, summed(piece_kw) - limit_kw, 0)
            if excess_kw.max() > _TOLERATED_EXCESS_KW:
                changed = True
                worst = np.argmax(excess_kw)
                piece = np.argmax(piece_kw * ((first <= worst) & (worst < stop)))
                largest = period[piece]
                outlet = outlets[largest]
                size_kw = abs(kw[largest]) - excess_kw[worst] / weights[piece]
                size_kw = max(np.floor(size_kw / outlet.grain_kw + GRAIN_ROUNDING), 0) * outlet.grain_kw
                kw[largest] = sign * size_kw if sign < 0 or size_kw >= outlet.least_kw - NOISE_KW else 0.0
    parts = np.split(kw, offsets[1:-1])
    return [_distinct(Periods(old.outlet, old.edges, new)) for old, new in zip(by_outlet, parts, strict=True)]


def _distinct(periods: Periods) -> Periods:
    """With neighbours of the same limit joined."""
    differs = np.append(True, np.abs(np.diff(periods.kw)) > NOISE_KW)
    return Periods(periods.outlet, periods.edges[np.append(differs, True)], periods.kw[differs])


def _merged(periods: Periods) -> Periods:
    """Join the neighbours that lose least energy by it, until few enough are left."""
    max_periods = periods.outlet.settings.max_periods
    while len(periods.kw) > max_periods:
        before_kw, after_kw = periods.kw[:-1], periods.kw[1:]
        seconds = np.diff(periods.edges)
        joint_kw = np.where(
            before_kw * after_kw > 0, np.where(np.abs(before_kw) < np.abs(after_kw), before_kw, after_kw), 0
        )
        lost_kw_seconds = np.abs(before_kw - joint_kw) * seconds[:-1] + np.abs(after_kw - joint_kw) * seconds[1:]
        if max_periods > 2:
            lost_kw_seconds[0] = np.inf  # the first period is the set-point in force; the others will be planned again
        pair = int(np.argmin(lost_kw_seconds))
        kw = periods.kw.copy()
        kw[pair : pair + 2] = joint_kw[pair]
        periods = _distinct(Periods(periods.outlet, periods.edges, kw))
    return periods
