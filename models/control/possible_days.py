"""The days that may still happen, given what has been measured: many are corrected, and a few stand for them all.

Each day is moved to agree with the readings, and counts for more the nearer its number of plugged-in vehicles is to
the real one. The few are then taken from light to heavy.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Floats, Ints, sum_by
from ..days import Day, Scenarios
from ..problem import Problem
from ..schema.assets import Fleet
from ..sessions import Sessions
from ..timeline import HOUR, Timeline
from .peak_need import peak_need
from .situation import Situation

_AHEAD_HOURS = 10.0
"""Without a peak charge, days are light or heavy by their net demand in this time."""
_THINNING = 1.5
_ROOM_QUANTILE = 0.9


@dataclass(frozen=True, eq=False)
class _Ensemble:
    """A problem's scenarios as arrays, with a row for each."""

    power_kw: dict[str, Floats]
    sessions: Sessions
    owner: Ints
    """Per session: its row."""
    unsteered_kw: Floats
    """By step: what vehicles that arrive within it and cannot wait may well draw before their first set-point."""
    most_unsteered_kw: float


@dataclass(frozen=True, eq=False)
class PossibleDays:
    scenarios: Scenarios
    """At most `settings.scenarios` days on the day's timeline, each of which agrees with the readings now."""
    paid_kw: float
    """The import up to which the peak charge counts as paid."""


def possible_days(situation: Situation, scenarios: Scenarios) -> PossibleDays:
    site, timeline, every = situation.day.site, situation.day.timeline, _ensemble(situation.day, scenarios)
    weights, paid_kw = _weights(situation, every, scenarios.probabilities), situation.start.peak_kw
    power = {name: situation.corrected_kw(name, kw) for name, kw in every.power_kw.items()}
    net_kw = sum((power[load.name] for load in site.loads), np.zeros((len(weights), len(timeline))))
    net_kw -= sum(power[source.name] for source in site.renewables)
    if site.grid.peak_price_per_kw:
        need = peak_need(situation, scenarios, net_kw, weights)
        # Without room for those who cannot wait, each would raise the peak, and the next step would fill up to that.
        usual_kw = every.unsteered_kw[timeline.step_at(situation.now)]
        room_kw = max(min(paid_kw - need.by_day_kw.max(), every.most_unsteered_kw), usual_kw)
        size, paid_kw = need.by_day_kw, max(max(paid_kw, need.level_kw) - room_kw, 0.0)
    else:
        size = _demand_kwh(situation, every, net_kw)
    rows, probabilities = _light_to_heavy(size, weights, situation.settings.scenarios)
    days = tuple(Day({name: kw[row] for name, kw in power.items()}, scenarios.days[row].sessions) for row in rows)
    labels = tuple(scenarios.labels[row] for row in rows)
    return PossibleDays(Scenarios(days, probabilities, labels, scenarios.samples), float(paid_kw))


def _demand_kwh(situation: Situation, every: _Ensemble, net_kw: Floats) -> Floats:
    now, sessions = situation.now, every.sessions
    hours = situation.day.timeline.hours * situation.within(_AHEAD_HOURS)
    coming = (sessions.arrival > now) & (sessions.arrival < now + _AHEAD_HOURS * HOUR)
    return np.asarray(net_kw @ hours + sum_by(every.owner, sessions.energy_kwh * coming, len(net_kw)))


def _weights(situation: Situation, every: _Ensemble, probabilities: Floats) -> Floats:
    sessions, there = every.sessions, sum(map(len, situation.start.vehicles.values()))
    plugged = (sessions.arrival <= situation.now) & (sessions.departure > situation.now)
    expected = sum_by(every.owner, 1.0 * plugged, len(probabilities))
    # Counts vary as their square root. The tails are heavy, so that no day is ever ruled out.
    weights = probabilities / (1 + (expected - there) ** 2 / (2 * (expected + there + 1))) ** 2
    return np.asarray(weights / weights.sum())


def _light_to_heavy(size: Floats, weights: Floats, count: int) -> tuple[Ints, Floats]:
    """The middle day of each of `count` slices, the median first. Slices thin toward the heavy, costly days."""
    if len(weights) <= count:
        rows, probabilities = np.arange(len(weights)), weights
    else:
        order, cuts = np.argsort(size, kind="stable"), 1 - np.linspace(1, 0, count + 1) ** _THINNING
        middles = np.searchsorted(np.cumsum(weights[order]), (cuts[:-1] + cuts[1:]) / 2)
        rows, which = np.unique(order[middles], return_inverse=True)
        probabilities = sum_by(which, np.diff(cuts), len(rows))
    by_size = np.argsort(size[rows], kind="stable")
    median = by_size[np.searchsorted(np.cumsum(probabilities[by_size]), 0.5)]
    first = np.argsort(np.arange(len(rows)) != median, kind="stable")
    return rows[first], probabilities[first]


@lru_cache(maxsize=1)  # a replay asks in every step of a day
def _ensemble(problem: Problem, scenarios: Scenarios) -> _Ensemble:
    timeline, days, fleets = problem.timeline, scenarios.days, problem.site.fleets
    sessions = [Sessions.join(day.sessions.values()) for day in days]
    drawn = np.array(
        [
            sum(
                (_at_arrival_kw(fleet, day.sessions[fleet.name], timeline) for fleet in fleets), np.zeros(len(timeline))
            )
            for day in days
        ]
    )
    # An arrival on one day could as well have been an hour earlier or later on another.
    hour = 60 // problem.site.step_minutes
    nearby = sliding_window_view(np.pad(drawn, ((0, 0), (hour, hour))), 2 * hour + 1, axis=1).max(axis=2)
    return _Ensemble(
        {name: np.array([day.power_kw[name] for day in days]) for name in problem.forecast.power_kw},
        Sessions.join(sessions),
        np.repeat(np.arange(len(days)), list(map(len, sessions))),
        np.quantile(nearby, _ROOM_QUANTILE, axis=0, weights=scenarios.probabilities, method="inverted_cdf"),
        float(drawn.max()),
    )


def _at_arrival_kw(fleet: Fleet, sessions: Sessions, timeline: Timeline) -> Floats:
    step = np.maximum(np.searchsorted(timeline.edges, sessions.arrival), 1) - 1
    rate, end = np.fmin(sessions.max_kw, fleet.charger_kw), timeline.edges[step + 1]
    can_wait_kwh = rate * np.maximum(sessions.departure - end, 0) / HOUR * (sessions.mode != "rated")
    due_kwh = np.clip(
        sessions.energy_kwh / fleet.charge_efficiency - can_wait_kwh, 0, rate * (end - sessions.arrival) / HOUR
    )
    return sum_by(step, due_kwh * (sessions.arrival > timeline.start), len(timeline)) / timeline.hours
