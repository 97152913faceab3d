"""The days that may still happen, given what has been measured.

Each drawn day is moved to agree with the readings, and counts for more the nearer its number of plugged-in vehicles is
to the real one. A few are then picked by quantile of the peak that they need, with more of them in the upper tail.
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
from ..core.schema.demand_charges import DemandCharge
from ..core.schema.settings import ControlSettings
from ..core.sessions import Sessions
from ..core.timeline import HOUR, Timeline
from ..core.tolerances import NOTICEABLE_KWH, ROUNDING
from .energy_demand import demand_kwh, due_kwh
from .level_trials import cheapest
from .peak_need import PeakNeed, peak_need
from .situation import Situation, first_run, net_load_kw

_AHEAD_HOURS = 10.0
"""With no demand charge ahead, days are ranked by their net demand in this time instead."""
_THINNING = 1.5
"""An exponent on the quantiles. At 1 the picks are equally likely; above it, more of them are heavy, costly days."""
_ROOM_QUANTILE = 0.9
"""Room is left under the peak for the arrivals that cannot wait on this share of the days. More wastes paid import."""
_TRIAL_SHARE = 0.8
"""Of the level at which even shares cost least. Serving the most urgent first needs less."""
_HEAVIEST_CHANCE = 0.04
"""About one day in a month is as heavy as the heaviest of the last weeks, whatever its forecast says."""
_FAR_ABOVE = 1.25
"""Times the energy above the level on the heaviest day that was picked. A day that adds less only takes time."""
_BLUR = 0.4
"""In standard deviations of the days' needs. More gives weight to days that were not drawn, and overstates the risk."""
_LEAST_BLUR_SHARE = 0.005
"""Of the paid peak. It keeps the risk from jumping between 0 and 1 where all days need the same."""


@dataclass(frozen=True, eq=False)
class _Ensemble:
    """A problem's scenarios as arrays, with a row for each."""

    power_kw: dict[str, Floats]
    sessions: Sessions
    day_of_session: Ints
    """Per session: the row of its day."""
    unsteered_kw: Floats
    """By step: what vehicles that arrive within it and cannot wait may well draw before their first set-point."""
    most_unsteered_kw: float
    """The highest such power in any step of any day."""


@dataclass(frozen=True, eq=False)
class PossibleDays:
    scenarios: Scenarios
    """At most `settings.scenarios` days on the day's timeline, each of which agrees with the readings now."""
    paid_kw: dict[str, float]
    """By demand charge: the import up to which it counts as paid."""
    risk: dict[str, float]
    """By demand charge: the chance that the day needs more than is paid, unless energy is taken early."""


def possible_days(situation: Situation, scenarios: Scenarios) -> PossibleDays:
    site, timeline = situation.day.site, situation.day.timeline
    ensemble = _ensemble(situation.day, scenarios, situation.settings)
    present, expected = _plugged_in(situation, ensemble, len(scenarios.days))
    # Counts vary as their square root. The tails are heavy, so that no day is ever ruled out.
    weights = scenarios.probabilities / (1 + (expected - present) ** 2 / (2 * (expected + present + 1))) ** 2
    weights /= weights.sum()
    power_kw = {name: situation.corrected_kw(name, kw) for name, kw in ensemble.power_kw.items()}
    net_kw = net_load_kw(site, power_kw) + np.zeros((len(weights), len(timeline)))
    margin_kw = 0.0
    if situation.margin_kw is not None:
        net_kw += situation.margin_kw
        # What is paid for is used with twice the margin, unless the day needs it. Otherwise each peak that is set by
        # accident would become the level from which the next accident starts.
        margin_kw = float(situation.margin_kw[timeline.step_at(situation.now)])
    # With clearly more vehicles than on any of them, the days say nothing about how heavy this one gets.
    is_unlike_any = present > expected.max() + np.sqrt(expected.max() + 1)
    paid_kw, risk, needs_kw, prices = {}, {}, [], []
    for charge in site.grid.charges:
        floor_kw = situation.recent.floor_kw.get(charge.name, 0.0)
        if situation.open_share and (trials := situation.recent.trials.get(charge.name)):
            # Where departures are open, a kW more is worth what it spares the drivers on all days that are left.
            level_kw = _TRIAL_SHARE * cheapest(trials, situation.day, charge).level_kw
            floor_kw += situation.open_share * max(level_kw - floor_kw, 0.0)
        anyway_kw = max(
            situation.start.peaks_of(charge).paid_kw(charge) - margin_kw, floor_kw + margin_kw * bool(floor_kw)
        )
        paid_kw[charge.name] = anyway_kw
        if need := peak_need(situation, scenarios, net_kw, weights, charge):
            risk[charge.name] = 1.0 if is_unlike_any else _chance_above(need.unfilled_kw, weights, anyway_kw)
            paid_kw[charge.name] = _level_with_room_kw(situation, ensemble, charge, need, anyway_kw)
            needs_kw.append(need.by_day_kw)
            prices.append(charge.highest_price_per_kw)
    if sum(prices):
        heaviness = np.array(prices) / sum(prices) @ np.array(needs_kw)
    else:
        heaviness = _demand_by_day_kwh(situation, ensemble, net_kw)
    rows, probabilities = _picked_by_quantile(heaviness, weights, situation.settings.scenarios)
    days = tuple(Day({name: kw[row] for name, kw in power_kw.items()}, scenarios.days[row].sessions) for row in rows)
    labels = tuple(scenarios.labels[row] for row in rows)
    picked = Scenarios(days, probabilities, labels, scenarios.samples)
    return PossibleDays(_with_heaviest(situation, picked, int(np.argmax(heaviness[rows])), paid_kw), paid_kw, risk)


def _with_heaviest(situation: Situation, picked: Scenarios, heavy: int, paid_kw: dict[str, float]) -> Scenarios:
    """With one more day, if the last weeks had loads far above all that were picked, and above what is paid for.

    Forecasts are furthest out on holidays and on the first day after them, and an empty battery then costs the month.
    """
    site, timeline, day = situation.day.site, situation.day.timeline, picked.days[heavy]
    if not (situation.recent.heaviest_kw and paid_kw):
        return picked
    power_kw = dict(day.power_kw)
    for name, kw in situation.recent.heaviest_kw.items():
        step = (timeline.clock_hours * len(kw) / 24 + ROUNDING).astype(np.intp)
        today_kw = np.where(timeline.day_index == 0, np.array(kw)[step], power_kw[name])
        power_kw[name] = situation.corrected_kw(name, today_kw)
    ahead, level_kw = situation.within(_AHEAD_HOURS), min(paid_kw.values())
    picked_kwh, heaviest_kwh = (
        np.maximum(net_load_kw(site, kw) - level_kw, 0) @ (timeline.hours * ahead) for kw in (day.power_kw, power_kw)
    )
    if heaviest_kwh <= _FAR_ABOVE * picked_kwh + NOTICEABLE_KWH:
        return picked
    probabilities = np.append((1 - _HEAVIEST_CHANCE) * picked.probabilities, _HEAVIEST_CHANCE)
    days, labels = (*picked.days, Day(power_kw, day.sessions)), (*picked.labels, "heaviest of the last weeks")
    return Scenarios(days, probabilities, labels, picked.samples)


def _level_with_room_kw(
    situation: Situation, ensemble: _Ensemble, charge: DemandCharge, need: PeakNeed, anyway_kw: float
) -> float:
    """Without room for those who cannot wait, each would raise the peak, and the next step would fill up to that."""
    if situation.settings.guard:  # which makes room when they come
        return max(anyway_kw, need.level_kw)
    usual_kw = ensemble.unsteered_kw[situation.day.timeline.step_at(situation.now)]
    room_kw = max(min(anyway_kw - need.by_day_kw.max(), ensemble.most_unsteered_kw), usual_kw)
    step_minutes = situation.day.site.step_minutes
    share_of_window = step_minutes / charge.window(step_minutes)
    return float(max(max(anyway_kw, need.level_kw) - share_of_window * room_kw, 0.0))


def _demand_by_day_kwh(situation: Situation, ensemble: _Ensemble, net_kw: Floats) -> Floats:
    """In the next `_AHEAD_HOURS`. Vehicles that are there are left out, since they are the same on every day."""
    now, sessions = situation.now, ensemble.sessions
    hours = situation.day.timeline.hours * situation.within(_AHEAD_HOURS)
    is_coming = (sessions.arrival > now) & (sessions.arrival < now + _AHEAD_HOURS * HOUR)
    return demand_kwh(net_kw @ hours, sessions, is_coming, ensemble.day_of_session)


def _plugged_in(situation: Situation, ensemble: _Ensemble, days: int) -> tuple[int, Floats]:
    """How many vehicles are there, and how many would be on each day."""
    is_plugged = (ensemble.sessions.arrival <= situation.now) & (ensemble.sessions.departure > situation.now)
    return sum(map(len, situation.start.vehicles.values())), sum_by(ensemble.day_of_session, 1.0 * is_plugged, days)


def _chance_above(need_kw: Floats, weights: Floats, limit_kw: float) -> float:
    """Each day is blurred by a logistic curve, since a few dozen days do not show what happens once in fifty."""
    deviation_kw = np.sqrt(weights @ (need_kw - weights @ need_kw) ** 2)
    width_kw = _BLUR * deviation_kw + _LEAST_BLUR_SHARE * limit_kw + ROUNDING
    return float(weights @ (1 + np.tanh((need_kw - limit_kw) / width_kw / 2)) / 2)


def _picked_by_quantile(heaviness: Floats, weights: Floats, count: int) -> tuple[Ints, Floats]:
    """The rows and probabilities of at most `count` days, with the median day first.

    The days are sorted from light to heavy and cut into slices, which are thinner at the heavy end. The middle day of
    each slice stands for it.
    """
    if len(weights) <= count:
        rows, probabilities = np.arange(len(weights)), weights
    else:
        order = np.argsort(heaviness, kind="stable")
        cuts = 1 - np.linspace(1, 0, count + 1) ** _THINNING
        middles = np.searchsorted(np.cumsum(weights[order]), (cuts[:-1] + cuts[1:]) / 2)
        rows, pick_of_slice = np.unique(order[middles], return_inverse=True)
        probabilities = sum_by(pick_of_slice, np.diff(cuts), len(rows))
    light_to_heavy = np.argsort(heaviness[rows], kind="stable")
    median = light_to_heavy[np.searchsorted(np.cumsum(probabilities[light_to_heavy]), 0.5)]
    median_first = np.argsort(np.arange(len(rows)) != median, kind="stable")
    return rows[median_first], probabilities[median_first]


@lru_cache(maxsize=1)  # a replay asks in every step of a day
def _ensemble(problem: Problem, scenarios: Scenarios, settings: ControlSettings) -> _Ensemble:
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
    return _Ensemble(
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
