"""What a fleet's history says about the vehicles that are plugged in, where their drivers have promised nothing.

Each vehicle is taken to turn out like one of the past sessions that resemble it: in arrival time and kind of day, in
what the driver stated, and in being the same driver's. Only those count that stayed longer, and took more, than it
has so far. A statement is so never taken at its word, but for what such statements have turned out to mean.
"""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..assets.fleet.connectors import rating_kw
from ..assets.fleet.keys import Fleet
from ..core.arrays import Floats
from ..core.holidays import weekend
from ..core.inputs import Inputs
from ..core.outcomes import Outcomes
from ..core.schema.site import Site
from ..core.sessions import Sessions
from ..core.timeline import DAY, HOUR, midnight
from ..core.tolerances import NOTICEABLE_KWH
from ..forecast.clock import to_wall, weekday

_MOST_SESSIONS = 4000
"""The latest of a log. More follow a change of habits later, and take longer to search."""
_NEIGHBOURS = 150
"""Past sessions for each vehicle. Leaving short matters from a chance of about one in a hundred, which fewer miss."""
_FEWEST_NEIGHBOURS = 10
"""With fewer, nothing is learned, and the vehicle charges at once."""
_NEAREST = 10
"""A session weighs a quarter at the distance of this one in the row of neighbours, and little further out."""
_ARRIVAL_HOURS = 1.0
_STATED_STAY_HOURS = 1.5
_STATED_ENERGY_RATIO = 1.5
_AGE_DAYS = 90.0
"""Each of these four is a difference that adds 1 to the squared distance between two sessions."""
_OTHER_KIND_OF_DAY = 4.0
_OTHER_DRIVER = 9.0
_OTHER_STATEMENT = 2.0
"""Added to the squared distance. Drivers' apps repeat their last request, so the very same one marks the driver."""
_SAME_STATEMENT = 0.01
"""In those units: statements that differ by less differ only by rounding."""
_LEAST_DISTANCE = 0.1
"""Squared. It keeps a few sessions that are all but identical from taking all the weight."""
CAUTIOUS_SHARE = 0.1
"""A controller that plans on one estimate takes a vehicle to have as little time as this share of its outcomes."""
_LEAST_HOURS = 1.0
"""No estimate has a vehicle gone or full sooner, so that it can be offered its whole rating in any step."""
_WAITING_HOURS = 1.5
"""The cost of making a later arrival wait is averaged over this time, which is a usual wait on a busy morning."""


@dataclass(frozen=True, eq=False)
class Habits:
    """A fleet's past sessions."""

    fleet: Fleet
    log: Sessions
    timezone: str
    holidays: str | None
    site: Site | None = None
    """For the ratings of its listed chargers."""

    def outcomes(self, present: Sessions, now: float) -> Outcomes | None:
        """Of the open vehicles that still draw, and that enough past sessions resemble. None if there is none."""
        row = np.flatnonzero(present.is_open & (present.energy_kwh > NOTICEABLE_KWH))
        if not len(row) or len(self.log) < _FEWEST_NEIGHBOURS:
            return None
        vehicles = present[row]
        stay_hours: Floats = self._stay_hours - ((now - vehicles.arrival) / HOUR)[:, None]
        left_kwh: Floats = self.log.energy_kwh - vehicles.delivered_kwh[:, None]
        is_possible = ((stay_hours > 0) | ~vehicles.open_departure[:, None]) & (
            (left_kwh > 0) | ~vehicles.open_energy[:, None]
        )
        distance: Floats = np.where(is_possible, self._distances(vehicles), np.inf)
        count = min(_NEIGHBOURS, len(self.log))
        nearest = np.argpartition(distance, count - 1, axis=1)[:, :count]
        distance, stay_hours, left_kwh = (
            np.take_along_axis(each, nearest, axis=1) for each in (distance, stay_hours, left_kwh)
        )
        is_learned = np.isfinite(distance).sum(axis=1) >= _FEWEST_NEIGHBOURS
        if not is_learned.any():
            return None

        vehicles, distance = vehicles[is_learned], distance[is_learned]
        in_order = np.sort(distance, axis=1)
        reach = in_order[np.arange(len(vehicles)), np.minimum(_NEAREST, np.isfinite(distance).sum(axis=1) - 1)]
        weight = 1 / (1 + distance / (reach[:, None] + _LEAST_DISTANCE)) ** 2
        stay_hours = np.where(
            vehicles.open_departure[:, None], stay_hours[is_learned], (vehicles.departure - now)[:, None] / HOUR
        )
        left_kwh = np.where(vehicles.open_energy[:, None], left_kwh[is_learned], vehicles.energy_kwh[:, None])
        charge_hours = np.maximum(left_kwh, 0) / self._gain_kw(vehicles)[:, None]
        return Outcomes(
            row[is_learned], np.maximum(stay_hours, 0), charge_hours, weight / weight.sum(axis=1, keepdims=True)
        )

    def estimated(self, present: Sessions, outcomes: Outcomes, now: float) -> Sessions:
        """The vehicles with their mean energy, and as little time to spare as `CAUTIOUS_SHARE` of their outcomes."""
        vehicles = present[outcomes.row]
        charge_hours = outcomes.mean(np.minimum(outcomes.charge_hours, outcomes.stay_hours))
        charge_hours = np.where(
            vehicles.open_energy, np.maximum(charge_hours, _LEAST_HOURS), outcomes.charge_hours[:, 0]
        )
        stay_hours = np.maximum(
            charge_hours + np.maximum(outcomes.quantile(outcomes.spare_hours, CAUTIOUS_SHARE), 0), _LEAST_HOURS
        )
        departure, energy_kwh = present.departure.copy(), present.energy_kwh.copy()
        departure[outcomes.row] = np.where(
            vehicles.open_departure, now + np.ceil(stay_hours * HOUR), vehicles.departure
        )
        energy_kwh[outcomes.row] = charge_hours * self._gain_kw(vehicles)
        return replace(present, departure=departure, energy_kwh=energy_kwh)

    @cached_property
    def lost_share_per_hour(self) -> float:
        """The share of their energy that vehicles go without, for each hour that all of them wait on arrival."""
        charge_hours = self.log.energy_kwh / self._gain_kw(self.log)
        lost_hours = np.clip(_WAITING_HOURS - np.maximum(self._stay_hours - charge_hours, 0), 0, charge_hours)
        return float(lost_hours.sum() / charge_hours.sum() / _WAITING_HOURS) if charge_hours.any() else 0.0

    def _distances(self, vehicles: Sessions) -> Floats:
        """Squared, by vehicle and past session. What is not known of a vehicle is left out."""
        clock, is_weekend, stated_hours, stated_log_kwh = (values[:, None] for values in self._features(vehicles))
        past_clock, past_is_weekend, past_stated_hours, past_stated_log_kwh = self._past_features
        apart_hours = np.abs(clock - past_clock)
        distance = (np.minimum(apart_hours, 24 - apart_hours) / _ARRIVAL_HOURS) ** 2 + self._age
        distance += _OTHER_KIND_OF_DAY * (is_weekend != past_is_weekend)
        for stated, past, unit, if_other in (
            (stated_hours, past_stated_hours, _STATED_STAY_HOURS, _OTHER_STATEMENT / 2),
            (stated_log_kwh, past_stated_log_kwh, np.log(_STATED_ENERGY_RATIO), _OTHER_STATEMENT),
        ):
            if (has_stated := ~np.isnan(stated)).any():
                apart = np.abs(np.nan_to_num(stated) - past) / unit
                # A past session without a statement is as far away as a different driver's.
                distance += has_stated * np.fmin(apart**2 + if_other * (apart > _SAME_STATEMENT), _OTHER_DRIVER)
        for row in np.flatnonzero(vehicles.driver != ""):
            distance[row] += _OTHER_DRIVER * (self.log.driver != vehicles.driver[row])
        return np.asarray(distance)

    def _features(self, sessions: Sessions) -> tuple[Floats, Floats, Floats, Floats]:
        days, seconds = np.divmod(to_wall(sessions.arrival, self.timezone), DAY)
        is_weekend = 1.0 * np.isin(weekday(days.astype(np.intp)), weekend(self.holidays))
        stated_kwh = np.maximum(sessions.stated_energy_kwh + sessions.delivered_kwh, NOTICEABLE_KWH)
        return seconds / HOUR, is_weekend, (sessions.stated_departure - sessions.arrival) / HOUR, np.log(stated_kwh)

    @cached_property
    def _past_features(self) -> tuple[Floats, Floats, Floats, Floats]:
        return self._features(self.log)

    @cached_property
    def _age(self) -> Floats:
        return np.asarray((self.log.arrival.max() - self.log.arrival) / DAY / _AGE_DAYS)

    @cached_property
    def _stay_hours(self) -> Floats:
        return (self.log.departure - self.log.arrival) / HOUR

    def _gain_kw(self, sessions: Sessions) -> Floats:
        kw = (
            rating_kw(self.site, self.fleet, sessions) if self.site else np.fmin(sessions.max_kw, self.fleet.charger_kw)
        )
        return kw * self.fleet.charge_efficiency


def habits_of(site: Site, inputs: Inputs, day: dt.date) -> dict[str, Habits]:
    """By fleet with a history: the sessions that had ended when the day began."""
    habits = {}
    for fleet in site.of(Fleet):
        if (log := inputs.sessions.get(f"{fleet.name}.history")) is not None:
            ended = log[log.departure <= midnight(day, site.timezone)]
            habits[fleet.name] = Habits(
                fleet,
                ended[np.argsort(ended.arrival, kind="stable")[-_MOST_SESSIONS:]],
                site.timezone,
                site.holidays,
                site,
            )
    return habits
