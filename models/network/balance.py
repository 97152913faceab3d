"""Keeps one step within every metered point's limits by fixed rules, as a site's own load management would."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..assets.answers import Role
from ..assets.fleet.terms import VehicleTerms
from ..assets.registry import with_kinds
from ..core.arrays import Floats
from ..core.commitments import on_key
from ..core.metered_point import MeteredPoint
from ..core.problem import Problem
from ..core.schedule import SURPLUS, Charging, Schedule
from ..core.timeline import HOUR
from ..core.tolerances import ROUNDING, SOLVER_NOISE
from .points import metered_points

_Range = tuple[float, float]
"""The least and the most power, in kW."""


@dataclass(frozen=True, eq=False)
class StepLimit:
    point: MeteredPoint
    lowest_kw: float
    highest_kw: float


def step_limits(step: Problem) -> list[StepLimit]:
    """The metered points' limits in a problem's first step. The connection's come first, and include its ramp."""
    connection, *inner = (
        StepLimit(point, float(point.lowest_kw[0]), float(point.highest_kw[0])) for point in metered_points(step)
    )
    if (rate := step.site.grid.import_ramp_kw_per_hour) and step.start.import_kw is not None:
        before_kw = max(step.start.import_kw, 0)
        change_kw = rate * step.site.step_minutes / 60
        highest_kw = min(connection.highest_kw, before_kw + change_kw)
        lowest_kw = min(before_kw - change_kw, highest_kw) if before_kw > change_kw else connection.lowest_kw
        connection = StepLimit(connection.point, lowest_kw, highest_kw)
    return [connection, *inner]


@dataclass
class StepPowers:
    """A problem of one step whose forecast is what happens, with the power that every asset is about to take."""

    problem: Problem
    power_kw: dict[str, float]
    """By row of the schedule, except for the fleets."""
    terms: Mapping[str, VehicleTerms]
    vehicles_kw: dict[str, Floats]
    """By fleet and vehicle."""
    on: Mapping[str, bool]
    """By asset that is switched."""

    @cached_property
    def limits(self) -> list[StepLimit]:
        return step_limits(self.problem)

    @property
    def total_kw(self) -> float:
        return self.through_kw(self.limits[0].point)

    def through_kw(self, point: MeteredPoint) -> float:
        assets_kw = sum(point.weight(name) * kw for name, kw in self.power_kw.items())
        return assets_kw + sum(point.weight(name) * float(kw.sum()) for name, kw in self.vehicles_kw.items())

    def ranges_kw(self, *roles: Role) -> dict[str, _Range]:
        assets = with_kinds(self.problem.site, *roles)
        return {asset.name: kind.range_kw(asset, self.problem, self.on.get(asset.name, True)) for asset, kind in assets}

    def balanced(self, *, use_storage: bool = True, evenly: bool = False) -> Schedule:
        """Bring the step within all limits, from the innermost point out to the connection.

        Sources and batteries help first. Then vehicles give way, `evenly` or by their time to spare, and loads last.
        """
        renewables, generators, batteries, flexible = (
            self.ranges_kw(role) for role in (Role.RENEWABLE, Role.GENERATION, Role.STORAGE, Role.FLEXIBLE_LOAD)
        )
        if not use_storage:
            batteries = {name: (self.power_kw[name],) * 2 for name in batteries}
        suppliers = renewables | generators | batteries
        for name, (least_kw, most_kw) in (suppliers | flexible).items():
            self.power_kw[name] = min(max(self.power_kw[name], least_kw), most_kw)

        for limit in reversed(self.limits):
            point = limit.point
            fleets = [name for name in self.terms if point.weight(name)]
            # Too much is drawn: supply more, then cut charging, then shed load.
            self._move(point, suppliers, min(limit.highest_kw - self.through_kw(point), 0))
            self._cut_charging(point, fleets, self.through_kw(point) - limit.highest_kw, evenly)
            loads = {
                name: (min(kw, 0), np.inf) for name, kw in reversed(self.power_kw.items()) if name not in suppliers
            }
            self._move(point, loads, min(limit.highest_kw - self.through_kw(point), 0))

            # Too much is fed in: turn generators down, charge batteries, curtail, and then cut the vehicles' feed-in.
            self._move(point, generators | batteries | renewables, max(limit.lowest_kw - self.through_kw(point), 0))
            for name in fleets:
                self._cut_feed_in(name, (limit.lowest_kw - self.through_kw(point)) / point.weight(name))
        if (surplus_kw := self.limits[0].lowest_kw - self.total_kw) > SOLVER_NOISE:
            self.power_kw[SURPLUS] = surplus_kw
        return self.as_schedule()

    def room_kw(self, name: str, but_for: MeteredPoint | None = None) -> _Range:
        """How far an asset's power may fall and rise before a point behind the connection is at its limit."""
        fall_kw, rise_kw = np.inf, np.inf
        for limit in self.limits[1:]:
            if limit.point is not but_for and (weight := limit.point.weight(name)):
                through_kw = self.through_kw(limit.point)
                fall_kw = min(fall_kw, max(through_kw - limit.lowest_kw, 0) / weight)
                rise_kw = min(rise_kw, max(limit.highest_kw - through_kw, 0) / weight)
        return fall_kw, rise_kw

    def as_schedule(self) -> Schedule:
        problem = self.problem
        power_kw = {"grid": self.total_kw, **self.power_kw, **{name: kw.sum() for name, kw in self.vehicles_kw.items()}}
        stored_kwh = {
            asset.name: kind.stored_after_kwh(asset, problem, power_kw[asset.name])
            for asset, kind in with_kinds(problem.site)
        }
        return Schedule(
            problem.timeline,
            {name: np.array([kw + 0.0]) for name, kw in power_kw.items()},
            {name: np.array([kwh]) for name, kwh in stored_kwh.items() if kwh is not None},
            {
                name: Charging(terms.stays.sessions, terms.stays.vehicle, terms.stays.step, self.vehicles_kw[name])
                for name, terms in self.terms.items()
            },
            {on_key(name): np.array([float(on)]) for name, on in self.on.items()},
        )

    def _move(self, point: MeteredPoint, ranges: Mapping[str, _Range], change_kw: float) -> None:
        """Change the power through a point by moving these assets in turn, as far as they can go."""
        for name, (least_kw, most_kw) in ranges.items():
            if change_kw and (weight := point.weight(name)):
                kw = self.power_kw[name]
                fall_kw, rise_kw = self.room_kw(name, but_for=point)
                self.power_kw[name] = min(max(kw + change_kw / weight, least_kw, kw - fall_kw), most_kw, kw + rise_kw)
                change_kw -= weight * (self.power_kw[name] - kw)

    def _cut_charging(self, point: MeteredPoint, fleets: Sequence[str], excess_kw: float, evenly: bool) -> None:
        """Take `excess_kw` off these fleets. Unless it is done evenly, those with least time to spare keep theirs."""
        if excess_kw <= ROUNDING or not fleets:
            return
        kw = np.concatenate([self.vehicles_kw[name] for name in fleets])
        minimum_kw = np.concatenate([self.terms[name].charge_min_kw for name in fleets])
        drawn_kw = np.maximum(kw, 0)
        room_kw = max(drawn_kw.sum() - excess_kw / min(map(point.weight, fleets)), 0)
        if evenly and not minimum_kw.any():
            allowed_kw = drawn_kw * room_kw / max(drawn_kw.sum(), ROUNDING)
        else:
            order = np.argsort(np.concatenate([_laxity_hours(self.terms[name]) for name in fleets]), kind="stable")
            allowed_kw = np.empty(len(kw))
            allowed_kw[order] = np.diff(np.minimum(np.cumsum(drawn_kw[order]), room_kw), prepend=0)
            allowed_kw[allowed_kw < np.minimum(minimum_kw, drawn_kw) - ROUNDING] = 0
        ends = np.cumsum([len(self.vehicles_kw[name]) for name in fleets])[:-1]
        self.vehicles_kw.update(zip(fleets, np.split(np.minimum(kw, allowed_kw), ends), strict=True))

    def _cut_feed_in(self, fleet: str, excess_kw: float) -> None:
        kw = self.vehicles_kw[fleet]
        if excess_kw > ROUNDING and (fed_kw := -kw[kw < 0].sum()):
            self.vehicles_kw[fleet] = np.where(kw < 0, kw * max(1 - excess_kw / fed_kw, 0), kw)


def _laxity_hours(terms: VehicleTerms) -> Floats:
    """Per slot: how long the vehicle could still wait and be full in time. It is 0 for a rated session."""
    stays = terms.stays
    needed_hours = terms.request_kwh / (stays.rating_kw * stays.fleet.charge_efficiency)
    spare_hours = (stays.sessions.departure - stays.timeline.start) / HOUR - needed_hours
    return np.asarray(np.where(terms.rated, 0, spare_hours)[stays.vehicle])
