"""Keeps one step within the connection's limits by fixed rules, as a site's own load management would."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..assets.fleet.terms import VehicleTerms
from ..core.arrays import Floats
from ..core.problem import Problem
from ..core.schedule import SURPLUS, Charging, Schedule
from ..core.schema.asset import Battery, Generator
from ..core.timeline import HOUR


@dataclass
class Step:
    """A problem of one step whose forecast is what happens, with the power that every asset is about to take."""

    problem: Problem
    power_kw: dict[str, float]
    terms: Mapping[str, VehicleTerms]
    vehicles_kw: dict[str, Floats]
    on: Mapping[str, bool]

    @property
    def total_kw(self) -> float:
        return sum(self.power_kw.values()) + sum(float(kw.sum()) for kw in self.vehicles_kw.values())

    def balanced(self, *, use_batteries: bool = True, evenly: bool = False) -> Schedule:
        """Sources and stores help first. Then vehicles give way, `evenly` or by their time to spare, and loads last."""
        problem, site = self.problem, self.problem.site
        low, high = grid_range_kw(problem)
        sources = {source.name: (-problem.forecast.power_kw[source.name][0], 0.0) for source in site.renewables}
        units = {unit.name: generator_range_kw(problem, unit, self.on[unit.name]) for unit in site.generators}
        stores = {battery.name: battery_range_kw(problem, battery) for battery in site.batteries if use_batteries}
        for name, (least, most) in (sources | units | stores).items():
            self.power_kw[name] = min(max(self.power_kw[name], least), most)
        for fleet in site.fleets:
            limit = problem.known.get(f"{fleet.name}.limit_kw", [np.inf])[0]
            self._cut_charging([fleet.name], self.vehicles_kw[fleet.name].sum() - limit, evenly)
            self._cut_feed_in(fleet.name, -limit - self.vehicles_kw[fleet.name].sum())

        self._move(sources | units | stores, min(high - self.total_kw, 0))
        self._cut_charging(self.terms, self.total_kw - high, evenly)
        others = [
            name for name in self.power_kw if name not in sources | units and name not in problem.start.stored_kwh
        ]
        self._move(
            {name: (min(self.power_kw[name], 0), np.inf) for name in reversed(others)}, min(high - self.total_kw, 0)
        )
        self._move(units | stores | sources, max(low - self.total_kw, 0))
        for name in self.terms:
            self._cut_feed_in(name, low - self.total_kw)
        if low - self.total_kw > 1e-6:
            self.power_kw[SURPLUS] = low - self.total_kw
        return self._schedule()

    def _move(self, ranges: Mapping[str, tuple[float, float]], change_kw: float) -> None:
        for name, (least, most) in ranges.items():
            new = min(max(self.power_kw[name] + change_kw, least), most)
            change_kw -= new - self.power_kw[name]
            self.power_kw[name] = new

    def _cut_charging(self, fleets: Iterable[str], excess_kw: float, evenly: bool) -> None:
        names = list(fleets)
        if excess_kw <= 1e-9 or not names:
            return
        kw = np.concatenate([self.vehicles_kw[name] for name in names])
        minimum = np.concatenate([self.terms[name].charge_min_kw for name in names])
        drawn = np.maximum(kw, 0)
        room = max(drawn.sum() - excess_kw, 0)
        if evenly and not minimum.any():
            allowed = drawn * room / max(drawn.sum(), 1e-9)
        else:
            order = np.argsort(np.concatenate([_laxity_hours(self.terms[name]) for name in names]), kind="stable")
            allowed = np.empty(len(kw))
            allowed[order] = np.diff(np.minimum(np.cumsum(drawn[order]), room), prepend=0)
            allowed[allowed < np.minimum(minimum, drawn) - 1e-9] = 0
        ends = np.cumsum([len(self.vehicles_kw[name]) for name in names])[:-1]
        self.vehicles_kw.update(zip(names, np.split(np.minimum(kw, allowed), ends), strict=True))

    def _cut_feed_in(self, fleet: str, excess_kw: float) -> None:
        kw = self.vehicles_kw[fleet]
        if excess_kw > 1e-9 and (fed := -kw[kw < 0].sum()):
            self.vehicles_kw[fleet] = np.where(kw < 0, kw * max(1 - excess_kw / fed, 0), kw)

    def _schedule(self) -> Schedule:
        problem, hours = self.problem, float(self.problem.timeline.hours[0])
        power = {"grid": self.total_kw, **self.power_kw, **{name: kw.sum() for name, kw in self.vehicles_kw.items()}}
        stored = {}
        for battery in problem.site.batteries:
            kw = power[battery.name]
            rate = battery.charge_efficiency if kw > 0 else 1 / battery.discharge_efficiency
            stored[battery.name] = np.array([problem.start.stored_kwh[battery.name] + kw * rate * hours])
        vehicles = {
            name: Charging(terms.stays.sessions, terms.stays.vehicle, terms.stays.step, self.vehicles_kw[name])
            for name, terms in self.terms.items()
        }
        schedule = Schedule(
            problem.timeline, {name: np.array([kw + 0.0]) for name, kw in power.items()}, stored, vehicles
        )
        return replace(schedule, commitments={f"{name}.on": np.array([float(on)]) for name, on in self.on.items()})


def grid_range_kw(problem: Problem) -> tuple[float, float]:
    low, high = -problem.known["grid.export_limit_kw"][0], problem.known["grid.import_limit_kw"][0]
    if (rate := problem.site.grid.import_ramp_kw_per_hour) and problem.start.import_kw is not None:
        before, change = max(problem.start.import_kw, 0), rate * problem.site.step_minutes / 60
        high = min(high, before + change)
        low = min(before - change, high) if before > change else low
    return float(low), float(high)


def battery_range_kw(problem: Problem, battery: Battery) -> tuple[float, float]:
    stored, hours = problem.start.stored_kwh[battery.name], float(problem.timeline.hours[0])
    above, below = stored - battery.soc_min * battery.capacity_kwh, battery.soc_max * battery.capacity_kwh - stored
    return (
        -min(battery.discharge_kw, max(above, 0) * battery.discharge_efficiency / hours),
        min(battery.charge_kw, max(below, 0) / battery.charge_efficiency / hours),
    )


def generator_range_kw(problem: Problem, unit: Generator, on: bool) -> tuple[float, float]:
    """As consumption, so both ends are negative."""
    least, most, before = unit.min_kw * on, unit.max_kw * on, problem.start.generators[unit.name]
    if on and before.on and before.kw is not None:
        kw, hours = min(max(before.kw, least), most), problem.site.step_minutes / 60
        least = max(least, kw - hours * (unit.ramp_down_kw_per_hour or np.inf))
        most = min(most, kw + hours * (unit.ramp_up_kw_per_hour or np.inf))
    return -most, -least


def _laxity_hours(terms: VehicleTerms) -> Floats:
    """Per slot: how long the vehicle could still wait. A rated one will not."""
    stays, own = terms.stays, terms.stays.vehicle
    needed_hours = terms.request_kwh / (stays.rating_kw * stays.fleet.charge_efficiency)
    return np.asarray(
        np.where(terms.rated, 0, (stays.sessions.departure - stays.timeline.start) / HOUR - needed_hours)[own]
    )
