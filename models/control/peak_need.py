"""How high import has to go on each possible day, worked out for all of them at once and without a solver.

Between any two instants, the connection has to bring what the loads take and what vehicles cannot put off, less what
batteries and generators can give. The need is the highest such mean. It leaves out whatever else might bind, so the
true need is no lower.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..arrays import Floats
from ..days import Day, Scenarios
from ..problem import Problem
from ..schema.assets import Fleet
from ..schema.site import Site
from ..sessions import Sessions
from ..timeline import HOUR, Timeline
from .situation import Situation, net_load_kw

_AHEAD_HOURS = 18.0
_FILLING_HOURS = 3.0
"""The peak is not raised to fill batteries any faster than this."""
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
    """The need of a known day that begins with full batteries. A stretch may end after midnight, but not begin then."""
    edges = timeline.edges
    due = _between(site, net_load_kw(site, day.power_kw), edges) + _arrivals_kwh(site, day, edges)[:-1]
    return float(_need_kw(site, due, edges, {})[: timeline.day_steps].max())


def peak_need(situation: Situation, scenarios: Scenarios, net_kw: Floats, weights: Floats) -> PeakNeed:
    """`net_kw` is the loads less the sources, by scenario and step."""
    site, timeline, now = situation.day.site, situation.day.timeline, situation.now
    first, month = timeline.step_at(now), timeline.month_index
    steps = np.flatnonzero(situation.within(_AHEAD_HOURS) & (month == month[first]))
    ends = timeline.edges[steps + 1]
    edges, hours = np.append(now, ends), (ends - now) / HOUR

    # By scenario, by the step in which a stretch begins, and by that in which it ends.
    arrivals = _all_arrivals_kwh(situation.day, scenarios, max(timeline.day_end, now))
    due = _between(site, net_kw[:, steps], edges) + arrivals[:, steps[:, None], steps]
    # Of this step's arrivals, those before now are among the vehicles that are there.
    gone = (now - timeline.edges[first]) / HOUR / timeline.hours[first]
    due[:, 0] -= gone * (arrivals[:, first, steps] - arrivals[:, first + 1, steps])
    for fleet in site.fleets:
        due[:, 0] += _due_kwh(fleet, situation.start.vehicles.get(fleet.name, Sessions.of()), now, ends).sum(axis=0)
    need_kw = _need_kw(site, due, edges, situation.start.stored_kwh)

    mean = weights @ need_kw[:, 0]
    caution = np.maximum(_CAUTION + _CAUTION_PER_HOUR * hours, _LEAST_CAUTION)
    level = mean + caution * np.sqrt(weights @ (need_kw[:, 0] - mean) ** 2)
    by_day_kw, level_kw = need_kw.max(axis=(1, 2)), float(level.max())

    # A later stretch counts on full batteries. Early in a month, the peak so far may be too low to fill them.
    to_fill_kwh = _to_fill_kwh(situation)
    if hardest := int(np.tensordot(weights, need_kw.clip(0), 1).max(axis=1).argmax()):
        demand_kw = weights @ due[:, 0, hardest - 1] / hours[hardest - 1]
        filling_kw = demand_kw + to_fill_kwh / max(hours[hardest - 1], _FILLING_HOURS)
        level_kw = max(level_kw, min(filling_kw, weights @ by_day_kw))
    unfilled_kw = to_fill_kwh / np.maximum(_hours(edges), _FILLING_HOURS) * (steps > first)[:, None]
    return PeakNeed(by_day_kw, (need_kw + unfilled_kw).max(axis=(1, 2)), float(level_kw))


def _hours(edges: Floats) -> Floats:
    """From the beginning of one step to the end of another."""
    return (edges[1:] - edges[:-1, None]) / HOUR


def _between(site: Site, net_kw: Floats, edges: Floats) -> Floats:
    """The energy from the beginning of one step to the end of another, less what generators can give."""
    net_kwh = (net_kw - sum(unit.max_kw for unit in site.generators)) * np.diff(edges) / HOUR
    so_far = np.cumsum(net_kwh, axis=-1)
    return np.asarray(so_far[..., None, :] - (so_far - net_kwh)[..., None])


def _need_kw(site: Site, due_kwh: Floats, edges: Floats, stored_kwh: Mapping[str, float]) -> Floats:
    """Batteries are full when a stretch begins, but for what `stored_kwh` says of the first step."""
    hours = _hours(edges)
    helped_kwh = np.zeros(hours.shape)
    for battery in site.batteries:
        stored = np.full(len(hours), battery.soc_max * battery.capacity_kwh)
        stored[0] = stored_kwh.get(battery.name, stored[0])
        usable = np.maximum(stored - battery.soc_min * battery.capacity_kwh, 0) * battery.discharge_efficiency
        helped_kwh += np.minimum(usable[:, None], battery.discharge_kw * hours)
    return np.asarray(np.divide(due_kwh - helped_kwh, hours, out=np.full(due_kwh.shape, -np.inf), where=hours > 0))


def _to_fill_kwh(situation: Situation) -> float:
    stored = situation.start.stored_kwh
    return sum(
        max(one.soc_max * one.capacity_kwh - stored[one.name], 0) / one.charge_efficiency
        for one in situation.day.site.batteries
    )


@lru_cache(maxsize=1)  # a replay asks in every step of a day
def _all_arrivals_kwh(problem: Problem, scenarios: Scenarios, latest_now: float) -> Floats:
    edges = problem.timeline.edges
    edges = edges[: np.searchsorted(edges, latest_now + _AHEAD_HOURS * HOUR) + 1]  # stays can last weeks
    return np.array([_arrivals_kwh(problem.site, day, edges) for day in scenarios.days])


def _arrivals_kwh(site: Site, day: Day, edges: Floats) -> Floats:
    """By two steps: what vehicles that arrive in the first or later must have by the end of the second."""
    table = np.zeros((len(edges), len(edges) - 1))
    for fleet in site.fleets:
        sessions = day.sessions[fleet.name]
        sessions = sessions[(sessions.arrival > edges[0]) & (sessions.arrival < edges[-1])]
        np.add.at(table, np.searchsorted(edges, sessions.arrival) - 1, _due_kwh(fleet, sessions, edges[0], edges[1:]))
    return np.asarray(np.cumsum(table[::-1], axis=0)[::-1])


def _due_kwh(fleet: Fleet, sessions: Sessions, now: float, ends: Floats) -> Floats:
    """By vehicle: the least that it must have drawn by each of `ends`. Negative if it could have fed in."""
    rate = np.fmin(sessions.max_kw, fleet.charger_kw)[:, None]
    wanted = sessions.energy_kwh[:, None] / fleet.charge_efficiency
    since, departure = np.maximum(sessions.arrival, now)[:, None], sessions.departure[:, None]
    there, left = np.maximum(np.minimum(ends, departure) - since, 0) / HOUR, np.maximum(departure - ends, 0) / HOUR
    spare = np.nan_to_num((sessions.soc_arrival - fleet.discharge_above_soc) * sessions.capacity_kwh).clip(0)
    fed = np.minimum((spare * (sessions.mode == "v2g"))[:, None], fleet.discharge_kw * there)
    least = np.where((sessions.mode == "rated")[:, None], wanted, wanted - rate * left)
    return np.asarray(np.clip(least, -fed, rate * there) * (not fleet.may_decline))
