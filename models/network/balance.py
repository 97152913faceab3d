"""Keeps one step within every metered point's limits by fixed rules, as a site's own load management would."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..assets.answers import Role
from ..assets.fleet.keys import Fleet
from ..assets.fleet.terms import VehicleTerms
from ..assets.registry import with_kinds
from ..core.arrays import Floats, Ints
from ..core.commitments import on_key
from ..core.metered_point import MeteredPoint
from ..core.problem import Problem
from ..core.schedule import SURPLUS, Charging, Schedule
from ..core.tolerances import ROUNDING, SOLVER_NOISE
from .circuits import vehicle_taps
from .less_charging import less_charging
from .points import metered_points

_Range = tuple[float, float]
"""The least and the most power, in kW."""
_MOST_ATTEMPTS = 30
"""A cut for one circuit can overload another with feed-in. Each attempt cuts twice as hard, so this many cut all."""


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
    _dumped_kw: dict[str, float] = field(default_factory=dict, init=False)
    """By generator: the part of its output that its circuit cannot carry away."""
    _weights_by_point: dict[MeteredPoint, Mapping[str, Floats]] = field(default_factory=dict, init=False)

    @classmethod
    def of_schedule(cls, step: Problem, setpoints: Schedule) -> StepPowers:
        """From a schedule of one step, as `Schedule.first_step` gives it."""
        vehicles = setpoints.vehicles
        return cls(
            step,
            {name: float(kw[0]) for name, kw in setpoints.power_kw.items() if name != "grid" and name not in vehicles},
            {fleet.name: VehicleTerms.of(step, fleet, vehicles[fleet.name].sessions) for fleet in step.site.of(Fleet)},
            {fleet.name: vehicles[fleet.name].power_kw.copy() for fleet in step.site.of(Fleet)},
            {name: bool(setpoints.commitments[on_key(name)][0] > 0.5) for name in step.start.running},
        )

    @cached_property
    def limits(self) -> list[StepLimit]:
        return step_limits(self.problem)

    @property
    def total_kw(self) -> float:
        return self.through_kw(self.limits[0].point)

    def through_kw(self, point: MeteredPoint) -> float:
        assets_kw = sum(point.weight(name) * kw for name, kw in self.power_kw.items())
        if point.weights is not None:  # at the connection, what is dumped has its own row
            assets_kw += sum(point.weight(name) * kw for name, kw in self._dumped_kw.items())
        if point.taps:
            return assets_kw + sum(float(self._weights(point)[name] @ kw) for name, kw in self.vehicles_kw.items())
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

        for attempt in range(_MOST_ATTEMPTS):
            for limit in reversed(self.limits):
                self._cut_draw(limit, suppliers, evenly, overdo=2.0**attempt)
                self._cut_feed_in(limit, generators, batteries | renewables, insists=attempt > 0)
            if not self.problem.site.has_circuits or all(map(self._holds, self.limits[1:])):
                break
        if (surplus_kw := self.limits[0].lowest_kw - self.total_kw) > SOLVER_NOISE:
            self.power_kw[SURPLUS] = self.power_kw.get(SURPLUS, 0.0) + surplus_kw
        return self.as_schedule()

    def room_kw(self, name: str, but_for: MeteredPoint | None = None, vehicle: int | None = None) -> _Range:
        """How far an asset or a fleet's `vehicle` may fall and rise before a point behind the connection is full."""
        fall_kw, rise_kw = np.inf, np.inf
        for limit in self.limits[1:]:
            weight = limit.point.weight(name) if vehicle is None else self._weights(limit.point)[name][vehicle]
            if limit.point is not but_for and weight:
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

    def _weights(self, point: MeteredPoint) -> Mapping[str, Floats]:
        """By fleet and vehicle."""
        if point not in self._weights_by_point:
            self._weights_by_point[point] = {
                name: point.vehicle_weights(name, taps) for name, taps in self._taps.items()
            }
        return self._weights_by_point[point]

    @cached_property
    def _taps(self) -> dict[str, Ints]:
        stays = {name: terms.stays for name, terms in self.terms.items()}
        return {name: vehicle_taps(self.problem.site, name, one.sessions)[one.vehicle] for name, one in stays.items()}

    def _holds(self, limit: StepLimit) -> bool:
        return limit.lowest_kw - SOLVER_NOISE <= self.through_kw(limit.point) <= limit.highest_kw + SOLVER_NOISE

    def _cut_draw(self, limit: StepLimit, suppliers: Mapping[str, _Range], evenly: bool, overdo: float) -> None:
        """Supply more, then cut charging by `overdo` times what is still too much, and then shed load."""
        point = limit.point
        if (room_kw := limit.highest_kw - self.through_kw(point)) >= 0:
            return
        self._move(point, suppliers, room_kw)
        if overdo > 1:  # a battery stops charging even if it took up feed-in, which is then curtailed
            idle = {name: (max(low, 0.0), high) for name, (low, high) in suppliers.items() if self.power_kw[name] > 0}
            self._move(point, idle, min(limit.highest_kw - self.through_kw(point), 0), insists=True)
        if (excess_kw := self.through_kw(point) - limit.highest_kw) > ROUNDING and self.terms:
            weights = self._weights(point)
            self.vehicles_kw |= less_charging(self.terms, self.vehicles_kw, weights, overdo * excess_kw, evenly)
        loads = {name: (min(kw, 0), np.inf) for name, kw in reversed(self.power_kw.items()) if name not in suppliers}
        self._move(point, loads, min(limit.highest_kw - self.through_kw(point), 0), insists=overdo > 1)

    def _cut_feed_in(
        self, limit: StepLimit, generators: Mapping[str, _Range], others: Mapping[str, _Range], insists: bool
    ) -> None:
        """Turn generators down, charge batteries, curtail, and then cut the vehicles' feed-in."""
        point = limit.point
        if (excess_kw := limit.lowest_kw - self.through_kw(point)) <= 0:
            return
        suppliers = {**generators, **others}
        self._move(point, suppliers, excess_kw)
        for name, weights in self._weights(point).items():
            kw, excess_kw = self.vehicles_kw[name], limit.lowest_kw - self.through_kw(point)
            feeds_in = (kw < 0) & (weights > 0)
            if excess_kw > ROUNDING and (fed_kw := -(weights * kw)[feeds_in].sum()):
                self.vehicles_kw[name] = np.where(feeds_in, kw * max(1 - excess_kw / fed_kw, 0), kw)
        if insists and point.weights is not None:
            # Whatever relies on this feed-in is cut in the next attempt.
            idle = {name: (low, min(high, 0.0)) for name, (low, high) in suppliers.items() if self.power_kw[name] < 0}
            self._move(point, idle, max(limit.lowest_kw - self.through_kw(point), 0), insists=True)
            for name in (name for name in generators if point.weight(name)):
                excess_kw = (limit.lowest_kw - self.through_kw(point)) / point.weight(name)
                if (more_kw := min(excess_kw, -self.power_kw[name] - self._dumped_kw.get(name, 0.0))) > ROUNDING:
                    self._dumped_kw[name] = self._dumped_kw.get(name, 0.0) + more_kw
                    self.power_kw[SURPLUS] = self.power_kw.get(SURPLUS, 0.0) + more_kw

    def _move(self, point: MeteredPoint, ranges: Mapping[str, _Range], change_kw: float, insists: bool = False) -> None:
        """Change the power through a point by moving these assets in turn. Unless it `insists`, other points hold."""
        for name, (least_kw, most_kw) in ranges.items():
            if change_kw and (weight := point.weight(name)):
                kw = self.power_kw[name]
                fall_kw, rise_kw = (np.inf, np.inf) if insists else self.room_kw(name, but_for=point)
                self.power_kw[name] = min(max(kw + change_kw / weight, least_kw, kw - fall_kw), most_kw, kw + rise_kw)
                change_kw -= weight * (self.power_kw[name] - kw)
