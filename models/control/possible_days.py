"""The days that may still happen, given what has been measured.

Each drawn day is moved to agree with the readings, and counts for more the nearer its number of plugged-in vehicles is
to the real one. A few are then picked by quantile of the peak that they need, with more of them in the upper tail.

Where a day's size matters only to the demand charges, the level and the value of headroom already answer for all of
them. One mean day is then enough to dispatch on.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Floats, Ints, sum_by
from ..core.days import Day, Scenarios
from ..core.timeline import HOUR
from ..core.tolerances import NOTICEABLE_KWH, ROUNDING
from .energy_demand import demand_kwh
from .ensemble import Ensemble, ensemble_of
from .headroom import Headroom
from .held_level import held_level
from .situation import Situation, net_load_kw

_AHEAD_HOURS = 10.0
"""With no demand charge ahead, days are ranked by their net demand in this time instead."""
_THINNING = 1.5
"""An exponent on the quantiles. At 1 the picks are equally likely; above it, more of them are heavy, costly days."""
_HEAVIEST_CHANCE = 0.04
"""About one day in a month is as heavy as the heaviest of the last weeks, whatever its forecast says."""
_FAR_ABOVE = 1.25
"""Times the energy above the level on the heaviest day that was picked. A day that adds less only takes time."""


@dataclass(frozen=True, eq=False)
class PossibleDays:
    scenarios: Scenarios
    """At most `settings.scenarios` days on the day's timeline, each of which agrees with the readings now."""
    paid_kw: dict[str, float]
    """By demand charge: the import up to which it counts as paid."""
    risk: dict[str, float]
    """By demand charge: the chance that the day needs more than is paid, unless energy is taken early."""
    headrooms: Sequence[Headroom]
    """Of the demand charges that are measured now."""


def possible_days(situation: Situation, scenarios: Scenarios) -> PossibleDays:
    site, timeline = situation.day.site, situation.day.timeline
    ensemble = ensemble_of(situation.day, scenarios, situation.settings)
    present, expected = _plugged_in(situation, ensemble, len(scenarios.days))
    # Counts vary as their square root. The tails are heavy, so that no day is ever ruled out.
    weights = scenarios.probabilities / (1 + (expected - present) ** 2 / (2 * (expected + present + 1))) ** 2
    weights /= weights.sum()
    power_kw = {name: situation.corrected_kw(name, kw) for name, kw in ensemble.power_kw.items()}
    net_kw = net_load_kw(site, power_kw) + np.zeros((len(weights), len(timeline)))
    if situation.margin_kw is not None:
        net_kw += situation.margin_kw

    levels = {charge.name: held_level(situation, scenarios, net_kw, weights, charge) for charge in site.grid.charges}
    paid_kw = {name: level.kw for name, level in levels.items()}
    headrooms = [level.headroom for level in levels.values() if level.headroom]
    ahead = [(charge, kw) for charge in site.grid.charges if (kw := levels[charge.name].need_kw) is not None]
    # With clearly more vehicles than on any of them, the days say nothing about how heavy this one gets.
    is_unlike_any = present > expected.max() + np.sqrt(expected.max() + 1)
    risk = {charge.name: 1.0 if is_unlike_any else levels[charge.name].risk for charge, _ in ahead}
    prices, needs_kw = np.array([charge.highest_price_per_kw for charge, _ in ahead]), np.array([kw for _, kw in ahead])
    heaviness = prices / prices.sum() @ needs_kw if prices.any() else _demand_by_day_kwh(situation, ensemble, net_kw)

    def day_of(row: int) -> Day:
        return Day({name: kw[row] for name, kw in power_kw.items()}, scenarios.days[row].sessions)

    rows, probabilities = _picked_by_quantile(heaviness, weights, situation.settings.scenarios)
    if len(rows) < len(weights) and prices.any() and _only_the_peak_is_at_stake(situation, float(needs_kw.max())):
        (usual,), _ = _picked_by_quantile(_demand_by_day_kwh(situation, ensemble, 0 * net_kw), weights, 1)
        mean_day = Day({name: weights @ kw for name, kw in power_kw.items()}, scenarios.days[usual].sessions)
        picked = Scenarios((mean_day,), np.ones(1), ("mean day",), scenarios.samples)
        if not situation.open_share:  # whose drivers the program has to weigh against a new peak
            headrooms = [replace(headroom, is_firm=True) for headroom in headrooms]
    else:
        labels = tuple(scenarios.labels[row] for row in rows)
        picked = Scenarios(tuple(map(day_of, rows)), probabilities, labels, scenarios.samples)
    heavy_day = day_of(rows[np.argmax(heaviness[rows])])
    return PossibleDays(_with_heaviest(situation, picked, heavy_day, paid_kw), paid_kw, risk, headrooms)


def _only_the_peak_is_at_stake(situation: Situation, highest_need_kw: float) -> bool:
    """Not so with a position to keep, a generator to start, or a limit that a heavy day may reach."""
    site = situation.day.site
    if site.grid.imbalance or site.firm_supply_kw or site.has_circuits:
        return False
    return bool(highest_need_kw < situation.day.known.grid.import_limit_kw[situation.within(_AHEAD_HOURS)].min())


def _with_heaviest(situation: Situation, picked: Scenarios, day: Day, paid_kw: dict[str, float]) -> Scenarios:
    """With one more day, if the last weeks had loads far above all that were picked, and above what is paid for.

    Forecasts are furthest out on holidays and on the first day after them, and an empty battery then costs the month.
    """
    site, timeline = situation.day.site, situation.day.timeline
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


def _demand_by_day_kwh(situation: Situation, ensemble: Ensemble, net_kw: Floats) -> Floats:
    """In the next `_AHEAD_HOURS`. Vehicles that are there are left out, since they are the same on every day."""
    now, sessions = situation.now, ensemble.sessions
    hours = situation.day.timeline.hours * situation.within(_AHEAD_HOURS)
    is_coming = (sessions.arrival > now) & (sessions.arrival < now + _AHEAD_HOURS * HOUR)
    return demand_kwh(net_kw @ hours, sessions, is_coming, ensemble.day_of_session)


def _plugged_in(situation: Situation, ensemble: Ensemble, days: int) -> tuple[int, Floats]:
    """How many vehicles are there, and how many would be on each day."""
    is_plugged = (ensemble.sessions.arrival <= situation.now) & (ensemble.sessions.departure > situation.now)
    return sum(map(len, situation.start.vehicles.values())), sum_by(ensemble.day_of_session, 1.0 * is_plugged, days)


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
