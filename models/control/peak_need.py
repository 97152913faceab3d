"""How high import has to go on each possible day, worked out for all of them at once and without a solver.

Between any two instants, the connection has to bring what the loads take and what vehicles cannot put off, less what
batteries and generators can give. The need is the highest such mean. It leaves out whatever else might bind, so the
true need is no lower.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..arrays import Floats
from ..days import Scenarios
from ..problem import Problem
from ..schema.assets import Fleet
from ..sessions import Sessions
from ..timeline import HOUR
from .situation import Situation

_AHEAD_HOURS = 18.0
_FILLING_HOURS = 3.0
"""The peak is not raised to fill batteries any faster than this."""
_CAUTION, _CAUTION_PER_HOUR, _LEAST_CAUTION = 0.6, -0.15, -1.0
"""In standard deviations of the energy that is due, by how far off it is due."""


@dataclass(frozen=True, eq=False)
class PeakNeed:
    by_day_kw: Floats
    level_kw: float
    """What import may rise to now.

    A near deadline is met with room to spare, since a deficit found late must be made up in little time. For a far one
    it aims low, since a peak is never taken back and there is time to learn more.
    """


def peak_need(situation: Situation, scenarios: Scenarios, net_kw: Floats, weights: Floats) -> PeakNeed:
    """`net_kw` is the loads less the sources, by scenario and step."""
    site, timeline, now = situation.day.site, situation.day.timeline, situation.now
    first, month = timeline.step_at(now), timeline.month_index
    steps = np.flatnonzero(situation.within(_AHEAD_HOURS) & (month == month[first]))
    ends = timeline.edges[steps + 1]
    begins = np.append(now, ends[:-1])
    net_kwh = (net_kw[:, steps] - sum(unit.max_kw for unit in site.generators)) * (ends - begins) / HOUR
    so_far = np.cumsum(net_kwh, axis=1)

    # By scenario, by the step in which a stretch begins, and by that in which it ends.
    due = so_far[:, None, :] - (so_far - net_kwh)[:, :, None]
    arrivals = _arrivals_kwh(situation.day, scenarios, max(timeline.day_end, now))
    due += arrivals[:, steps[:, None], steps]
    # Of this step's arrivals, those before now are among the vehicles that are there.
    gone = (now - timeline.edges[first]) / HOUR / timeline.hours[first]
    due[:, 0] -= gone * (arrivals[:, first, steps] - arrivals[:, first + 1, steps])
    for fleet in site.fleets:
        due[:, 0] += _due_kwh(fleet, situation.start.vehicles.get(fleet.name, Sessions.of()), now, ends).sum(axis=0)
    hours = (ends - begins[:, None]) / HOUR
    demand_kw = weights @ due[:, 0] / hours[0]
    for battery in site.batteries:
        stored = np.full(len(steps), battery.soc_max * battery.capacity_kwh)
        stored[0] = situation.start.stored_kwh[battery.name]
        usable = np.maximum(stored - battery.soc_min * battery.capacity_kwh, 0) * battery.discharge_efficiency
        due -= np.minimum(usable[:, None], battery.discharge_kw * hours)
    need_kw = np.divide(due, hours, out=np.full(due.shape, -np.inf), where=hours > 0)

    mean = weights @ need_kw[:, 0]
    caution = np.maximum(_CAUTION + _CAUTION_PER_HOUR * hours[0], _LEAST_CAUTION)
    level = mean + caution * np.sqrt(weights @ (need_kw[:, 0] - mean) ** 2)
    by_day_kw, level_kw = need_kw.max(axis=(1, 2)), float(level.max())

    # A later stretch counts on full batteries. Early in a month, the peak so far may be too low to fill them.
    if hardest := int(np.tensordot(weights, need_kw.clip(0), 1).max(axis=1).argmax()):
        filling_kw = demand_kw[hardest - 1] + _to_fill_kwh(situation) / max(hours[0, hardest - 1], _FILLING_HOURS)
        level_kw = max(level_kw, min(filling_kw, weights @ by_day_kw))
    return PeakNeed(by_day_kw, float(level_kw))


def _to_fill_kwh(situation: Situation) -> float:
    stored = situation.start.stored_kwh
    return sum(
        max(one.soc_max * one.capacity_kwh - stored[one.name], 0) / one.charge_efficiency
        for one in situation.day.site.batteries
    )


@lru_cache(maxsize=1)  # a replay asks in every step of a day
def _arrivals_kwh(problem: Problem, scenarios: Scenarios, latest_now: float) -> Floats:
    """By scenario and two steps: what vehicles that arrive in the first or later must have by the end of the second."""
    edges = problem.timeline.edges
    edges = edges[: np.searchsorted(edges, latest_now + _AHEAD_HOURS * HOUR) + 1]  # stays can last weeks
    table = np.zeros((len(scenarios.days), len(edges), len(edges) - 1))
    for own, day in zip(table, scenarios.days, strict=True):
        for fleet in problem.site.fleets:
            sessions = day.sessions[fleet.name]
            sessions = sessions[(sessions.arrival > edges[0]) & (sessions.arrival < edges[-1])]
            np.add.at(own, np.searchsorted(edges, sessions.arrival) - 1, _due_kwh(fleet, sessions, edges[0], edges[1:]))
    return np.asarray(np.cumsum(table[:, ::-1], axis=1)[:, ::-1])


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
