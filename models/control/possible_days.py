"""The days that may still happen, given what has been measured: many are corrected, and a few stand for them all.

Each day is moved to agree with the readings, and counts for more the nearer its number of plugged-in vehicles is to
the real one. The few are then taken from light to heavy.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..assets.fleet.keys import Fleet
from ..core.arrays import Floats, Ints, sum_by
from ..core.days import Day, Scenarios
from ..core.problem import Problem
from ..core.schema.settings import ControlSettings
from ..core.sessions import Sessions
from ..core.timeline import HOUR, Timeline
from .peak_need import peak_need
from .situation import Situation, first_run, net_load_kw

_AHEAD_HOURS = 10.0
"""Without a peak charge, days are light or heavy by their net demand in this time."""
_THINNING = 1.5
_ROOM_QUANTILE = 0.9
_BLUR = 0.4
"""In standard deviations of the days' needs."""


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
    risk: float
    """The chance that the day needs more than is paid, unless energy is taken early."""


def possible_days(situation: Situation, scenarios: Scenarios) -> PossibleDays:
    site, timeline = situation.day.site, situation.day.timeline
    every = _ensemble(situation.day, scenarios, situation.settings)
    there, expected = _plugged_in(situation, every, len(scenarios.days))
    # Counts vary as their square root. The tails are heavy, so that no day is ever ruled out.
    weights = scenarios.probabilities / (1 + (expected - there) ** 2 / (2 * (expected + there + 1))) ** 2
    weights /= weights.sum()
    paid_kw, risk = max(situation.start.peak_kw, situation.recent.floor_kw), 0.0
    power = {name: situation.corrected_kw(name, kw) for name, kw in every.power_kw.items()}
    net_kw = net_load_kw(site, power) + np.zeros((len(weights), len(timeline)))
    if site.grid.peak_price_per_kw:
        need = peak_need(situation, scenarios, net_kw, weights)
        # With clearly more vehicles than on any of them, the days say nothing about how heavy this one gets.
        unlike_any = there > expected.max() + np.sqrt(expected.max() + 1)
        risk = 1.0 if unlike_any else _chance_above(need.unfilled_kw, weights, paid_kw)
        # Without room for those who cannot wait, each would raise the peak, and the next step would fill up to that.
        usual_kw = every.unsteered_kw[timeline.step_at(situation.now)]
        room_kw = max(min(paid_kw - need.by_day_kw.max(), every.most_unsteered_kw), usual_kw)
        size, paid_kw = need.by_day_kw, max(max(paid_kw, need.level_kw) - room_kw, 0.0)
    else:
        size = _demand_kwh(situation, every, net_kw)
    rows, probabilities = _light_to_heavy(size, weights, situation.settings.scenarios)
    days = tuple(Day({name: kw[row] for name, kw in power.items()}, scenarios.days[row].sessions) for row in rows)
    labels = tuple(scenarios.labels[row] for row in rows)
    return PossibleDays(Scenarios(days, probabilities, labels, scenarios.samples), float(paid_kw), risk)


def _demand_kwh(situation: Situation, every: _Ensemble, net_kw: Floats) -> Floats:
    now, sessions = situation.now, every.sessions
    hours = situation.day.timeline.hours * situation.within(_AHEAD_HOURS)
    coming = (sessions.arrival > now) & (sessions.arrival < now + _AHEAD_HOURS * HOUR)
    return np.asarray(net_kw @ hours + sum_by(every.owner, sessions.energy_kwh * coming, len(net_kw)))


def _plugged_in(situation: Situation, every: _Ensemble, days: int) -> tuple[int, Floats]:
    """How many vehicles are there, and how many would be on each day."""
    plugged = (every.sessions.arrival <= situation.now) & (every.sessions.departure > situation.now)
    return sum(map(len, situation.start.vehicles.values())), sum_by(every.owner, 1.0 * plugged, days)


def _chance_above(kw: Floats, weights: Floats, limit_kw: float) -> float:
    """Each day is blurred by a logistic curve, since a few dozen days do not show what happens once in fifty."""
    width_kw = _BLUR * np.sqrt(weights @ (kw - weights @ kw) ** 2) + 0.005 * limit_kw + 1e-9
    return float(weights @ (1 + np.tanh((kw - limit_kw) / width_kw / 2)) / 2)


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
def _ensemble(problem: Problem, scenarios: Scenarios, settings: ControlSettings) -> _Ensemble:
    timeline, days, fleets = problem.timeline, scenarios.days, problem.site.of(Fleet)
    sessions = [Sessions.join(day.sessions.values()) for day in days]
    drawn = np.array(
        [
            sum(
                (_at_arrival_kw(fleet, day.sessions[fleet.name], timeline, settings) for fleet in fleets),
                np.zeros(len(timeline)),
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


def _at_arrival_kw(fleet: Fleet, sessions: Sessions, timeline: Timeline, settings: ControlSettings) -> Floats:
    step = np.maximum(np.searchsorted(timeline.edges, sessions.arrival), 1) - 1
    rate, end = np.fmin(sessions.max_kw, fleet.charger_kw), first_run(sessions.arrival, timeline, settings)
    can_wait_kwh = rate * np.maximum(sessions.departure - end, 0) / HOUR * (sessions.mode != "rated")
    due_kwh = np.clip(
        sessions.energy_kwh / fleet.charge_efficiency - can_wait_kwh, 0, rate * (end - sessions.arrival) / HOUR
    )
    return sum_by(step, due_kwh * (sessions.arrival > timeline.start), len(timeline)) / timeline.hours
