"""The span of steps over which the connection has to bring the highest mean power, on each of several days.

    need(first, last) = (net load + charging that cannot be put off − what full batteries can give) / hours

There are as many spans as the square of the steps, so they are searched by branch and bound. A cell holds the
spans that begin in one block of steps and end in another. It is dropped once a bound shows that none of them beats
the best so far, and is divided otherwise. The answer is the one that trying every span would give.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.schema.asset import Storage

FILLING_HOURS = 3.0
"""The peak is not raised to fill batteries any faster than this."""
SAME_KW = 1e-6
"""Needs that differ by less are equal but for rounding, and the earlier span counts."""
_PARTS = 4
"""Into how many parts a block of steps is divided. More parts mean fewer rounds, with more cells in each."""
_MOST_STEPS_TRIED_IN_FULL = 100
"""Up to this many steps, as in 18 hours of quarter hours, trying every span is faster than the search."""


@dataclass(frozen=True, eq=False)
class Arrivals:
    """What the vehicles that arrive in one step or later must have drawn by the end of another."""

    row: Ints
    """By day and first step: the row of the tables. Steps with no arrival between them share one."""
    due_kwh: Floats
    """By row and last step. Negative if they could have fed in."""
    could_feed_kwh: Floats
    """By row and last step. Neither this nor its sum with `due_kwh` falls as a span grows, which bounds a cell."""

    def during(self, first: int, stop: int) -> Arrivals:
        return Arrivals(self.row[:, first:stop], self.due_kwh[:, first:stop], self.could_feed_kwh[:, first:stop])


@dataclass(frozen=True, eq=False)
class Spans:
    """Every run of consecutive steps that begins in one of the first `beginnings` steps."""

    edge_hours: Floats
    net_kwh: Floats
    """By day and edge: the running sum of the loads, less the sources and all that generators can give."""
    arrivals: Arrivals
    batteries: Sequence[Storage]
    beginnings: int
    unfilled_kwh: float = 0.0
    """What the batteries lack, and have to take within the span or within `FILLING_HOURS` if that is longer."""

    def highest_by_day_kw(self) -> Floats:
        if len(self.edge_hours) <= _MOST_STEPS_TRIED_IN_FULL:
            return np.asarray(self._need_of_all_spans_kw.max(axis=(1, 2), initial=-np.inf))
        days = np.arange(len(self.net_kwh))[:, None]
        return self._search(days, np.ones(1), -np.inf)[0]

    def hardest(self, weights: Floats) -> tuple[float, int]:
        """The highest weighted mean of the days' needs, none counting below zero, and that span's first step."""
        if len(self.edge_hours) <= _MOST_STEPS_TRIED_IN_FULL:
            by_first_kw = np.tensordot(weights, self._need_of_all_spans_kw.clip(0), 1).max(axis=1, initial=0)
            highest_kw = float(by_first_kw.max(initial=0))
            return highest_kw, int(np.argmax(np.append(by_first_kw, highest_kw) >= highest_kw - SAME_KW))
        mean_kw, first = self._search(np.arange(len(weights))[None], weights, 0.0)
        return float(mean_kw[0]), int(first[0])

    def _search(self, days: Ints, weights: Floats, floor_kw: float) -> tuple[Floats, Ints]:
        """For each row of `days`, which is a group: the highest weighted need of its days, and where that begins."""
        steps = len(self.edge_hours) - 1
        groups = np.arange(len(days))
        size = _PARTS ** int(np.ceil(np.log(steps) / np.log(_PARTS)))
        cells = _Cells(size, groups, 0 * groups, 0 * groups)
        best_first, best_last = 0 * groups, 0 * groups
        while True:
            cells = cells.divided(self.beginnings, steps)
            # The best spans so far compete with the longest of each cell.
            group, first = np.append(groups, cells.group), np.append(best_first, cells.first)
            last = np.append(best_last, np.minimum(cells.last + cells.size, steps) - 1)
            need_kw = self._need_kw(days[group], first[:, None], last[:, None])
            mean_kw = np.maximum(need_kw, floor_kw) @ weights
            best = _best_of_each_group(group, mean_kw, first)
            best_kw, best_first, best_last = mean_kw[best], first[best], last[best]
            if cells.size == 1:
                return best_kw, best_first
            bound_kw = np.maximum(self._bound_kw(days, cells, need_kw[best]), floor_kw) @ weights
            tie_kw = np.where(cells.first < best_first[cells.group], -SAME_KW, SAME_KW)
            cells = cells.only(np.flatnonzero(bound_kw > best_kw[cells.group] + tie_kw))

    def _need_kw(self, day: Ints, first: Ints, last: Ints) -> Floats:
        hours = self.edge_hours[last + 1] - self.edge_hours[first]
        due_kwh = self.net_kwh[day, last + 1] - self.net_kwh[day, first]
        due_kwh += self.arrivals.due_kwh[self.arrivals.row[day, first], last]
        return due_kwh / hours + self._batteries_kw(hours)

    @cached_property
    def _need_of_all_spans_kw(self) -> Floats:
        """By day, first step and last step."""
        first = slice(self.beginnings)
        hours = self.edge_hours[1:] - self.edge_hours[first, None]
        is_span = hours > 0
        hours = np.where(is_span, hours, 1.0)
        need_kw = self.arrivals.due_kwh[self.arrivals.row[:, first]]
        need_kw += self.net_kwh[:, None, 1:]
        need_kw -= self.net_kwh[:, first, None]
        need_kw /= hours
        need_kw += np.where(is_span, self._batteries_kw(hours), -np.inf)
        return need_kw

    def _batteries_kw(self, hours: Floats) -> Floats:
        """What they take less what they give, as a mean over spans of these lengths."""
        given_kw = sum(np.minimum(battery.usable_kwh() / hours, battery.discharge_kw) for battery in self.batteries)
        return np.asarray(self.unfilled_kwh / np.maximum(hours, FILLING_HOURS) - given_kw)

    def _bound_kw(self, days: Ints, cells: _Cells, level_kw: Floats) -> Floats:
        """By cell and day of its group: no span of the cell needs more. It is tightest near `level_kw`."""
        edges, size = self.edge_hours, cells.size
        steps = len(edges) - 1
        latest_first, latest_last = np.minimum(cells.first + size, steps) - 1, np.minimum(cells.last + size, steps) - 1

        # The energy that is due beyond the level, under each straight line that the batteries' part is made of.
        line_kwh, line_kw = self._battery_lines
        running_excess_kwh = self.net_kwh[days] + (line_kw[..., None, None, None] - level_kw[..., None]) * edges
        blocks = np.arange(0, steps, size)
        at_end_kwh = np.maximum.reduceat(running_excess_kwh[..., 1:], blocks, axis=-1).swapaxes(-1, -2)
        at_start_kwh = np.minimum.reduceat(running_excess_kwh[..., :-1], blocks, axis=-1).swapaxes(-1, -2)
        rise_kwh = (
            at_end_kwh[:, :, cells.group, cells.last // size] - at_start_kwh[:, :, cells.group, cells.first // size]
        )
        excess_kwh = (rise_kwh + line_kwh[..., None, None]).min(axis=1).max(axis=0)

        arrivals, day = self.arrivals, days[cells.group]
        longest = arrivals.row[day, cells.first[:, None]], latest_last[:, None]
        shortest = arrivals.row[day, latest_first[:, None]], cells.last[:, None]
        excess_kwh += arrivals.due_kwh[longest] + arrivals.could_feed_kwh[longest] - arrivals.could_feed_kwh[shortest]

        most_hours = edges[latest_last + 1] - edges[cells.first]
        least_hours = np.maximum(edges[cells.last + 1] - edges[latest_first], np.diff(edges).min())
        hours = np.where(excess_kwh > 0, least_hours[:, None], most_hours[:, None])
        return np.asarray(level_kw[cells.group] + excess_kwh / hours)

    @cached_property
    def _battery_lines(self) -> tuple[Floats, Floats]:
        """What batteries add to a span's energy is the highest over the rows of the lowest of kWh + kW × hours.

        A row says how many of them run empty, while the others give their full power. A column says whether they
        take all that they lack, or as much as the span has time for.
        """
        by_hours = sorted(self.batteries, key=lambda battery: np.arctan2(battery.usable_kwh(), battery.discharge_kw))
        emptied_kwh = np.cumsum([0.0, *map(Storage.usable_kwh, by_hours)])
        spent_kw = np.cumsum([0.0, *(battery.discharge_kw for battery in by_hours)])
        taken = [(self.unfilled_kwh, 0.0), (0.0, self.unfilled_kwh / FILLING_HOURS)][: 2 if self.unfilled_kwh else 1]
        taken_kwh, taken_kw = np.array(taken).T
        return taken_kwh - emptied_kwh[:, None], taken_kw - (spent_kw[-1] - spent_kw)[:, None]


@dataclass(frozen=True, eq=False)
class _Cells:
    """Each holds a group's spans whose first and last step lie in the `size` steps from `first` and `last` on."""

    size: int
    group: Ints
    first: Ints
    last: Ints

    def only(self, cells: Ints) -> _Cells:
        return _Cells(self.size, self.group[cells], self.first[cells], self.last[cells])

    def divided(self, beginnings: int, steps: int) -> _Cells:
        size = self.size // _PARTS
        first_part, last_part = np.divmod(np.arange(_PARTS**2), _PARTS)
        first, last = (self.first[:, None] + size * first_part).ravel(), (self.last[:, None] + size * last_part).ravel()
        parts = _Cells(size, np.repeat(self.group, _PARTS**2), first, last)
        return parts.only(np.flatnonzero((first <= last) & (first < beginnings) & (last < steps)))


def _best_of_each_group(group: Ints, need_kw: Floats, first: Ints) -> Ints:
    """By group: the position of its highest need, and among equal ones of that which begins first."""
    highest_kw = np.full(group.max() + 1, -np.inf)
    np.maximum.at(highest_kw, group, need_kw)
    equal = np.flatnonzero(need_kw >= highest_kw[group] - SAME_KW)
    equal = equal[np.lexsort((first[equal], group[equal]))]
    return equal[np.searchsorted(group[equal], np.arange(len(highest_kw)))]
