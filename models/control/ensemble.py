"""A day's scenarios as arrays, so that control can look at all of them at once."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..assets.fleet.keys import Fleet
from ..core.arrays import Floats, Ints, sum_by
from ..core.days import Scenarios
from ..core.problem import Problem
from ..core.schema.settings import ControlSettings
from ..core.sessions import Sessions
from ..core.timeline import HOUR, Timeline
from .energy_demand import due_kwh
from .situation import first_run

_ROOM_QUANTILE = 0.9
"""Room is left under the peak for the arrivals that cannot wait on this share of the days. More wastes paid import."""


@dataclass(frozen=True, eq=False)
class Ensemble:
    """With a row for each scenario."""

    power_kw: dict[str, Floats]
    sessions: Sessions
    day_of_session: Ints
    """Per session: the row of its day."""
    unsteered_kw: Floats
    """By step: what vehicles that arrive within it and cannot wait may well draw before their first set-point."""
    most_unsteered_kw: float
    """The highest such power in any step of any day."""


@lru_cache(maxsize=2)  # a replay asks in every step of a day
def ensemble_of(problem: Problem, scenarios: Scenarios, settings: ControlSettings) -> Ensemble:
    timeline, days, fleets = problem.timeline, scenarios.days, problem.site.of(Fleet)
    sessions = [Sessions.join(day.sessions.values()) for day in days]
    unsteered_kw = np.zeros((len(days), len(timeline)))
    for row, day in enumerate(days):
        for fleet in fleets:
            unsteered_kw[row] += _due_before_first_setpoint_kw(fleet, day.sessions[fleet.name], timeline, settings)
    # An arrival on one day could as well have been an hour earlier or later on another.
    steps_per_hour = 60 // problem.site.step_minutes
    padded_kw = np.pad(unsteered_kw, ((0, 0), (steps_per_hour, steps_per_hour)))
    nearby_kw = sliding_window_view(padded_kw, 2 * steps_per_hour + 1, axis=1).max(axis=2)
    return Ensemble(
        {name: np.array([day.power_kw[name] for day in days]) for name in problem.forecast.power_kw},
        Sessions.join(sessions),
        np.repeat(np.arange(len(days)), list(map(len, sessions))),
        np.quantile(nearby_kw, _ROOM_QUANTILE, axis=0, weights=scenarios.probabilities, method="inverted_cdf"),
        float(unsteered_kw.max()),
    )


def _due_before_first_setpoint_kw(
    fleet: Fleet, sessions: Sessions, timeline: Timeline, settings: ControlSettings
) -> Floats:
    """By step: the mean power of what arriving vehicles cannot put off until control next runs."""
    arrival_step = np.maximum(np.searchsorted(timeline.edges, sessions.arrival), 1) - 1
    rating_kw = np.fmin(sessions.max_kw, fleet.charger_kw)
    first_setpoint = first_run(sessions.arrival, timeline, settings)
    unsteered_kwh = due_kwh(
        sessions.energy_kwh / fleet.charge_efficiency,
        rating_kw * np.maximum(sessions.departure - first_setpoint, 0) / HOUR,
        is_rated=sessions.mode == "rated",
        most_kwh=rating_kw * (first_setpoint - sessions.arrival) / HOUR,
    )
    return sum_by(arrival_step, unsteered_kwh * (sessions.arrival > timeline.start), len(timeline)) / timeline.hours
