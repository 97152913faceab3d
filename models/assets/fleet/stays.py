"""When each vehicle is plugged in, and what it would draw if it charged at once."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.arrays import Flags, Floats, Ints, ranges, sum_by
from ...core.sessions import Sessions
from ...core.timeline import HOUR, Timeline
from .keys import Fleet

_NO_TAPER_GUARD = 1e-30
"""In √kWh. It keeps a session with no taper from dividing by zero, and is too small to change any other."""


@dataclass(frozen=True, eq=False)
class Stays:
    """A fleet's sessions on a timeline. A *slot* is one vehicle in one step; slots run by vehicle, then by step."""

    fleet: Fleet
    sessions: Sessions
    timeline: Timeline
    vehicle: Ints
    step: Ints
    listed_kw: Floats | float = np.inf
    """Per vehicle: the rating of its own charger, where the site lists them."""

    @classmethod
    def of(cls, fleet: Fleet, sessions: Sessions, timeline: Timeline, listed_kw: Floats | float = np.inf) -> Stays:
        first = np.searchsorted(timeline.edges[1:], sessions.arrival, side="right")
        stop = np.searchsorted(timeline.edges[:-1], sessions.departure, side="left")
        return cls(fleet, sessions, timeline, *ranges(first, np.maximum(stop - first, 0)), listed_kw)

    @cached_property
    def rating_kw(self) -> Floats:
        """Per vehicle: the lower of its own rating and the charger's."""
        return np.fmin(self.sessions.max_kw, np.minimum(self.listed_kw, self.fleet.charger_kw))

    @cached_property
    def hours(self) -> Floats:
        """Per slot: the length of its step."""
        return self.timeline.hours[self.step]

    @cached_property
    def plugged(self) -> tuple[Floats, Floats]:
        """Per slot: the instants between which the vehicle is there."""
        edges = self.timeline.edges
        return (
            np.maximum(edges[self.step], self.sessions.arrival[self.vehicle]),
            np.minimum(edges[self.step + 1], self.sessions.departure[self.vehicle]),
        )

    @cached_property
    def share(self) -> Floats:
        """Per slot: the share of the step for which the vehicle is there."""
        return (self.plugged[1] - self.plugged[0]) / HOUR / self.hours

    @cached_property
    def is_first(self) -> Flags:
        return np.diff(self.vehicle, prepend=-1) > 0

    @cached_property
    def is_last(self) -> Flags:
        return np.diff(self.vehicle, append=len(self.sessions)) > 0

    @cached_property
    def by_step(self) -> list[Ints]:
        """The slots of each step, up to the last step that has any."""
        return np.split(np.argsort(self.step, kind="stable"), np.cumsum(np.bincount(self.step))[:-1])

    @cached_property
    def at_once_kw(self) -> Floats:
        """Per slot: the mean power of a vehicle that charges from its arrival, or the timeline's start, until done."""
        vehicle = self.vehicle
        efficiency = self.fleet.charge_efficiency
        gain_kw = self.rating_kw[vehicle] * efficiency
        request_kwh = np.maximum(self.sessions.energy_kwh, 0)[vehicle]
        taper_kwh = np.where(self.sessions.mode == "rated", np.nan_to_num(self.sessions.taper_kwh), 0)[vehicle]
        since = np.maximum(self.sessions.arrival, self.timeline.start)[vehicle]

        def gained_by(instant: Floats) -> Floats:
            untapered_kwh = gain_kw * (instant - since) / HOUR
            if not taper_kwh.any():
                return np.minimum(untapered_kwh, request_kwh)
            # What is still missing in the taper falls as a parabola: (2·√taper·√missing)' = −rate.
            beyond_kwh = untapered_kwh - np.maximum(request_kwh - taper_kwh, 0)
            root = np.sqrt(np.minimum(request_kwh, taper_kwh)) - beyond_kwh / (2 * np.sqrt(taper_kwh) + _NO_TAPER_GUARD)
            return np.where(
                untapered_kwh <= request_kwh - taper_kwh, untapered_kwh, request_kwh - np.maximum(root, 0) ** 2
            )

        return np.maximum(gained_by(self.plugged[1]) - gained_by(self.plugged[0]), 0) / efficiency / self.hours

    def per_step(self, values: Floats) -> Floats:
        return sum_by(self.step, values, len(self.timeline))

    def per_vehicle(self, values: Floats) -> Floats:
        return sum_by(self.vehicle, values, len(self.sessions))

    def running_sum(self, values: Floats) -> Floats:
        """Per slot: the sum over the vehicle's slots up to and including this one."""
        # Both terms come from one sum, so that the rounding of millions of earlier slots cancels.
        so_far = np.cumsum(values)
        return so_far - (so_far - values)[np.maximum.accumulate(np.arange(len(values)) * self.is_first)]


def arrival_profile_kw(fleet: Fleet, sessions: Sessions, timeline: Timeline) -> Floats:
    """The fleet's power in each step if every vehicle charges on arrival."""
    stays = Stays.of(fleet, sessions, timeline)
    return stays.per_step(stays.at_once_kw)


def even_profile_kw(fleet: Fleet, sessions: Sessions, timeline: Timeline) -> Floats:
    """The fleet's power in each step if every vehicle spreads its energy evenly over the rest of its stay."""
    if not len(sessions):
        return np.zeros(len(timeline))
    since = np.maximum(sessions.arrival, timeline.start)
    kw = np.maximum(sessions.energy_kwh, 0) / fleet.charge_efficiency / ((sessions.departure - since) / HOUR)
    instants = np.concatenate([since, sessions.departure])
    order = np.argsort(instants)
    level_kw = np.cumsum(np.concatenate([kw, -kw])[order])[:-1]
    so_far_kwh = np.append(0, np.cumsum(level_kw * np.diff(instants[order]) / HOUR))
    return np.asarray(np.diff(np.interp(timeline.edges, instants[order], so_far_kwh)) / timeline.hours)
