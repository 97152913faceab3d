"""How high import has to go on each possible day, worked out for all of them at once and without a solver.

Between any two instants, the connection has to bring what the loads take and what vehicles cannot put off, less what
batteries and generators can give. The need is the highest such mean. It leaves out whatever else might bind, so the
true need is no lower.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ..assets.fleet.keys import Fleet
from ..core.arrays import Floats
from ..core.days import Day, Scenarios
from ..core.problem import Problem
from ..core.schema.site import Site
from ..core.sessions import Sessions
from ..core.timeline import HOUR, Timeline
from .busiest_span import FILLING_HOURS, SAME_KW, Arrivals, Spans
from .situation import Situation, net_load_kw

_AHEAD_HOURS = 18.0
_CAUTION, _CAUTION_PER_HOUR, _LEAST_CAUTION = 0.6, -0.15, -1.0
"""In standard deviations of the energy that is due, by how far off it is due."""


@dataclass(frozen=True, eq=False)
class PeakNeed:
    by_day_kw: Floats
    unfilled_kw: Floats
    """By day, if the batteries get no fuller than they are."""
    level_kw: float
    """What import may rise to now.

    A near deadline is met with room to spare, since a deficit found late must be made up in little time. For a far one
    it aims low, since a peak is never taken back and there is time to learn more.
    """


def lowest_peak_kw(site: Site, timeline: Timeline, day: Day) -> float:
    """The need of a known day that begins with full batteries. A span may end after midnight, but not begin then."""
    edges = timeline.edges
    net_kwh = _running_net_kwh(site, np.atleast_2d(net_load_kw(site, day.power_kw)), edges)
    spans = Spans((edges - edges[0]) / HOUR, net_kwh, _arrivals(site, [day], edges), site.storages, timeline.day_steps)
    return float(spans.highest_by_day_kw()[0])


def peak_need(situation: Situation, scenarios: Scenarios, net_kw: Floats, weights: Floats) -> PeakNeed:
    """`net_kw` is the loads less the sources, by scenario and step."""
    site, timeline, now = situation.day.site, situation.day.timeline, situation.now
    first, month = timeline.step_at(now), timeline.month_index
    stop = first + int(np.count_nonzero(situation.within(_AHEAD_HOURS) & (month == month[first])))
    ends = timeline.edges[first + 1 : stop + 1]
    hours = (ends - now) / HOUR
    net_kwh = _running_net_kwh(site, net_kw[:, first:stop], np.append(now, ends))[:, 1:]
    arrivals = _all_arrivals(situation.day, scenarios, max(timeline.day_end, now))

    # The spans that begin now, by scenario and by the step in which they end.
    # Of this step's arrivals, those before now are among the vehicles that are there.
    gone = (now - timeline.edges[first]) / HOUR / timeline.hours[first]
    with_this_step, after_it = (arrivals.due_kwh[arrivals.row[:, step], first:stop] for step in (first, first + 1))
    due_kwh = net_kwh + with_this_step - gone * (with_this_step - after_it)
    for fleet in site.of(Fleet):
        due_kwh += _due_kwh(fleet, situation.start.vehicles.get(fleet.name, Sessions.of()), now, ends)[0].sum(axis=0)
    helped_kwh = sum(
        np.minimum(battery.usable_kwh(situation.start.stored_kwh[battery.name]), battery.discharge_kw * hours)
        for battery in site.storages
    )
    need_kw = (due_kwh - helped_kwh) / hours

    mean_kw = weights @ need_kw
    caution = np.maximum(_CAUTION + _CAUTION_PER_HOUR * hours, _LEAST_CAUTION)
    level_kw = float(np.max(mean_kw + caution * np.sqrt(weights @ (need_kw - mean_kw) ** 2)))

    # A later span counts on full batteries. Early in a month, the peak so far may be too low to fill them.
    later = Spans(hours, net_kwh, arrivals.during(first + 1, stop), site.storages, len(hours) - 1)
    by_day_kw = unfilled_kw = np.maximum(need_kw.max(axis=1), later.highest_by_day_kw())
    if to_fill_kwh := _to_fill_kwh(situation):
        unfilled_kw = np.maximum(by_day_kw, replace(later, unfilled_kwh=to_fill_kwh).highest_by_day_kw())
    hardest_kw, hardest = later.hardest(weights)
    if hardest_kw > np.max(weights @ need_kw.clip(0)) + SAME_KW:
        demand_kw = weights @ due_kwh[:, hardest] / hours[hardest]
        filling_kw = demand_kw + to_fill_kwh / max(hours[hardest], FILLING_HOURS)
        level_kw = max(level_kw, min(filling_kw, weights @ by_day_kw))
    return PeakNeed(by_day_kw, unfilled_kw, float(level_kw))


def _running_net_kwh(site: Site, net_kw: Floats, edges: Floats) -> Floats:
    """By day and edge: the energy since the first edge, less what generators can give."""
    net_kwh = (net_kw - site.firm_supply_kw) * np.diff(edges) / HOUR
    return np.column_stack([np.zeros(len(net_kwh)), np.cumsum(net_kwh, axis=1)])


def _to_fill_kwh(situation: Situation) -> float:
    stored = situation.start.stored_kwh
    return sum(
        max(battery.ceiling_kwh - stored[battery.name], 0) / battery.charge_efficiency
        for battery in situation.day.site.storages
    )


@lru_cache(maxsize=1)  # a replay asks in every step of a day
def _all_arrivals(problem: Problem, scenarios: Scenarios, latest_now: float) -> Arrivals:
    edges = problem.timeline.edges
    edges = edges[: np.searchsorted(edges, latest_now + _AHEAD_HOURS * HOUR) + 1]  # stays can last weeks
    return _arrivals(problem.site, scenarios.days, edges)


def _arrivals(site: Site, days: Sequence[Day], edges: Floats) -> Arrivals:
    rows, tables, rows_so_far = [], [], 0
    for day in days:
        coming = [
            (fleet, sessions[(sessions.arrival > edges[0]) & (sessions.arrival < edges[-1])])
            for fleet in site.of(Fleet)
            for sessions in [day.sessions[fleet.name]]
        ]
        steps = [np.searchsorted(edges, sessions.arrival) - 1 for _, sessions in coming]
        # A row for each step with an arrival, and an empty one for the time after the last.
        arrival_steps = np.unique(np.concatenate([[len(edges)], *steps]))
        table = np.zeros((2, len(arrival_steps), len(edges) - 1))
        for (fleet, sessions), step in zip(coming, steps, strict=True):
            for total, kwh in zip(table, _due_kwh(fleet, sessions, edges[0], edges[1:]), strict=True):
                np.add.at(total, np.searchsorted(arrival_steps, step), kwh)
        tables.append(np.cumsum(table[:, ::-1], axis=1)[:, ::-1])
        rows.append(rows_so_far + np.searchsorted(arrival_steps, np.arange(len(edges))))
        rows_so_far += len(arrival_steps)
    due_kwh, could_feed_kwh = np.concatenate(tables, axis=1)
    return Arrivals(np.array(rows), due_kwh, could_feed_kwh)


def _due_kwh(fleet: Fleet, sessions: Sessions, now: float, ends: Floats) -> tuple[Floats, Floats]:
    """By vehicle: the least that it must have drawn by each of `ends`, and the most that it could have fed in."""
    rate = np.fmin(sessions.max_kw, fleet.charger_kw)[:, None]
    wanted = sessions.energy_kwh[:, None] / fleet.charge_efficiency
    since, departure = np.maximum(sessions.arrival, now)[:, None], sessions.departure[:, None]
    there, left = np.maximum(np.minimum(ends, departure) - since, 0) / HOUR, np.maximum(departure - ends, 0) / HOUR
    spare = np.nan_to_num((sessions.soc_arrival - fleet.discharge_above_soc) * sessions.capacity_kwh).clip(0)
    fed = np.minimum((spare * (sessions.mode == "v2g"))[:, None], fleet.discharge_kw * there)
    least = np.where((sessions.mode == "rated")[:, None], wanted, wanted - rate * left)
    owed = not fleet.may_decline
    return np.clip(least, -fed, rate * there) * owed, fed * owed
