"""Checks a schedule against the site's physical rules. It shares no code with the optimiser, on purpose."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Flags, Floats
from ..core.days import Day
from ..core.problem import Problem
from ..core.schedule import SURPLUS, Schedule, moved
from ..core.schema.asset import Battery, Fleet, Generator, ShiftableLoad

TOLERANCE = 0.01
"""In kW and in kWh."""


def audit(problem: Problem, day: Day, schedule: Schedule, *, whole: bool = True) -> list[str]:
    """Each rule that `schedule` breaks on `day`. Without `whole` it is a few steps of a day that goes on."""
    site, check = problem.site, _Audit(problem, day, schedule, whole)
    if missing := [name for name in ("grid", *(asset.name for asset in site.assets)) if name not in schedule.power_kw]:
        return [f"{name}: it has no power in the schedule" for name in missing]
    rules = [check.grid(), check.metered()]
    rules += [check.battery(battery) for battery in site.batteries]
    rules += [check.generator(unit) for unit in site.generators]
    rules += [check.shiftable(load) for load in site.shiftable_loads]
    rules += [check.fleet(fleet) for fleet in site.fleets]
    return [fault for rule in rules for fault in rule]


@dataclass(frozen=True)
class _Audit:
    problem: Problem
    day: Day
    schedule: Schedule
    whole: bool

    def where(self, name: str, rule: str, broken: Flags) -> Iterator[str]:
        if broken.any():
            timeline = self.schedule.timeline
            yield f"{name}: {rule} at {timeline.label(timeline.edges[np.argmax(broken)])}"

    def within(self, name: str, what: str, low: Floats | float, value: Floats, high: Floats | float) -> Iterator[str]:
        yield from self.where(
            name, f"{what} is out of bounds", ~((low - TOLERANCE <= value) & (value <= high + TOLERANCE))
        )

    def known(self, name: str, key: str, default: float = np.inf) -> Floats:
        return self.problem.known.get(f"{name}.{key}", np.full(len(self.schedule.timeline), default))

    @property
    def ramp_hours(self) -> Floats:
        return np.maximum(self.schedule.timeline.hours, self.problem.site.step_minutes / 60)

    def direction(self, name: str) -> Iterator[str]:
        if (inward := self.schedule.commitments.get(f"{name}.inward")) is not None:
            against = (1 - 2 * inward) * self.schedule.power_kw[name] > TOLERANCE
            yield from self.where(name, "it runs against its locked mode", against)

    def grid(self) -> Iterator[str]:
        power, limit = self.schedule.power_kw, self.known("grid", "import_limit_kw")
        others = sum(kw for name, kw in power.items() if name != "grid")
        yield from self.where(
            "grid", "it is not the sum of the other assets", ~(np.abs(power["grid"] - others) <= TOLERANCE)
        )
        yield from self.within("grid", "power", -self.known("grid", "export_limit_kw"), power["grid"], limit)
        yield from self.direction("grid")
        if rate := self.problem.site.grid.import_ramp_kw_per_hour:
            bought, before = np.maximum(power["grid"], 0), self.problem.start.import_kw
            change = np.diff(bought, prepend=bought[0] if before is None else max(before, 0))
            forced_down = (change < 0) & (
                np.diff(limit, prepend=limit[0], append=limit[-1]).min() < 0 or bought >= limit - TOLERANCE
            )
            forced_down &= np.arange(len(change)) == 0
            yield from self.where(
                "grid", "import ramps too fast", (np.abs(change) > rate * self.ramp_hours + TOLERANCE) & ~forced_down
            )

    def metered(self) -> Iterator[str]:
        power, site = self.schedule.power_kw, self.problem.site
        for load in site.loads:
            yield from self.within(load.name, "power", 0, power[load.name], self.day.power_kw[load.name])
        for source in site.renewables:
            yield from self.within(source.name, "output", 0, -power[source.name], self.day.power_kw[source.name])
        for asset in (*site.loads, *site.fleets):
            if moved(asset.name) in power:
                wanted = self.day.power_kw.get(asset.name)
                most = power[asset.name] if wanted is None else wanted
                yield from self.where(
                    asset.name,
                    "more is moved away than there is",
                    power[moved(asset.name)] < -np.maximum(most, 0) - TOLERANCE,
                )
        if SURPLUS in power:
            yield from self.within(SURPLUS, "power", 0, power[SURPLUS], np.inf)

    def battery(self, battery: Battery) -> Iterator[str]:
        name, size = battery.name, battery.capacity_kwh
        kw, stored, start = (
            self.schedule.power_kw[name],
            self.schedule.stored_kwh[name],
            self.problem.start.stored_kwh[name],
        )
        gain = (
            np.where(kw > 0, kw * battery.charge_efficiency, kw / battery.discharge_efficiency)
            * self.schedule.timeline.hours
        )
        yield from self.where(
            name, "stored energy does not follow its power", ~(np.abs(start + gain.cumsum() - stored) <= TOLERANCE)
        )
        yield from self.within(name, "power", -battery.discharge_kw, kw, battery.charge_kw)
        yield from self.within(
            name, "state of charge", min(start, battery.soc_min * size), stored, max(start, battery.soc_max * size)
        )
        yield from self.direction(name)

    def generator(self, unit: Generator) -> Iterator[str]:
        name, before, timeline = unit.name, self.problem.start.generators[unit.name], self.schedule.timeline
        output, on = -self.schedule.power_kw[name], self.schedule.commitments[f"{name}.on"] > 0.5
        yield from self.within(name, "output", unit.min_kw * on, output, unit.max_kw * on)

        was_on = np.append(before.on, on[:-1])
        switched = np.where(on != was_on, timeline.edges[:-1] / 3600, -np.inf)
        since = np.maximum.accumulate(np.append(timeline.start / 3600 - before.hours, switched))[:-1]
        too_soon = timeline.edges[:-1] / 3600 - since < np.where(was_on, unit.min_up_hours, unit.min_down_hours) - 1e-6
        yield from self.where(name, "it is switched within its minimum time", (on != was_on) & too_soon)
        yield from self.where(name, "it is off but must run", unit.must_run & ~on & (was_on | ~too_soon))

        first = output[0] if before.kw is None else np.clip(before.kw, unit.min_kw, unit.max_kw)
        rise = np.diff(output, prepend=first) * (on & was_on)
        up, down = (
            self.ramp_hours * (rate or np.inf) for rate in (unit.ramp_up_kw_per_hour, unit.ramp_down_kw_per_hour)
        )
        yield from self.within(name, "its ramp", -down, rise, up)

    def shiftable(self, load: ShiftableLoad) -> Iterator[str]:
        kw, timeline = self.schedule.power_kw[load.name], self.schedule.timeline
        yield from self.within(load.name, "power", 0, kw, self.known(load.name, "max_kw"))
        yield from self.where(
            load.name,
            "it is below min_kw though there is room",
            self.has_room & (kw < self.known(load.name, "min_kw") - TOLERANCE),
        )
        if self.whole:
            ahead = np.bincount(timeline.day_index, (kw - self.known(load.name, "preferred_kw")) * timeline.hours)
            ahead[0] -= self.problem.start.owed_kwh.get(load.name, 0.0)
            scarce = np.bincount(timeline.day_index, ~self.has_room) > 0
            forced = np.bincount(timeline.day_index, kw > self.known(load.name, "min_kw") + TOLERANCE) == 0
            wrong = ((ahead > TOLERANCE) & ~forced) | ((ahead < -TOLERANCE) & ~scarce & (np.arange(len(ahead)) == 0))
            yield from self.where(load.name, "its day's energy is not the preferred one", wrong[timeline.day_index])

    @property
    def has_room(self) -> Flags:
        """Steps in which the connection could surely have supplied more."""
        free = self.problem.site.grid.import_ramp_kw_per_hour is None and self.whole
        outward = self.schedule.commitments.get("grid.inward", np.ones(1)) == 0
        below = self.schedule.power_kw["grid"] < self.known("grid", "import_limit_kw") - TOLERANCE
        return np.asarray(below & ~outward & free)

    def fleet(self, fleet: Fleet) -> Iterator[str]:
        charging, timeline = self.schedule.vehicles[fleet.name], self.schedule.timeline
        sessions, own, step, kw = charging.sessions, charging.vehicle, charging.step, charging.power_kw
        total, limit = self.schedule.power_kw[fleet.name], self.known(fleet.name, "limit_kw")
        summed = np.bincount(step, kw, minlength=len(timeline))
        yield from self.where(fleet.name, "its vehicles do not add up to it", ~(np.abs(summed - total) <= TOLERANCE))
        yield from self.within(fleet.name, "power", -limit, total, limit)
        if not len(kw):
            return

        begin, end = timeline.edges[step], timeline.edges[step + 1]
        share = np.maximum(np.minimum(end, sessions.departure[own]) - np.maximum(begin, sessions.arrival[own]), 0) / (
            end - begin
        )
        rating, rated = np.fmin(sessions.max_kw, fleet.charger_kw)[own], (sessions.mode == "rated")[own]
        feed_in = (np.fmin(sessions.max_kw, fleet.discharge_kw) * (sessions.mode == "v2g"))[own]
        gain = np.where(kw > 0, kw * fleet.charge_efficiency, kw / fleet.discharge_efficiency) * timeline.hours[step]
        by_vehicle = np.lexsort((step, own))
        gained, totals = np.empty(len(kw)), np.bincount(own, gain, minlength=len(sessions))
        gained[by_vehicle] = np.cumsum(gain[by_vehicle]) - (np.cumsum(totals) - totals)[own[by_vehicle]]
        capacity, request = sessions.capacity_kwh[own], np.maximum(sessions.energy_kwh, 0)[own]
        held = sessions.soc_arrival[own] * capacity + gained
        unfinished = gained < request - TOLERANCE
        leaving = end >= sessions.departure[own]
        tapering = request - gained <= sessions.taper_kwh[own] + TOLERANCE
        room = (self.has_room & (total < limit - TOLERANCE))[step] & (not fleet.may_decline) & (not fleet.min_charge_kw)
        at_once = (
            np.maximum(end - np.maximum(sessions.arrival[own], timeline.start), 0)
            / 3600
            * rating
            * fleet.charge_efficiency
        )
        rules = {
            "it charges above its rating or outside its stay": kw > rating * share + TOLERANCE,
            "it feeds in more than it may": -kw > feed_in * share + TOLERANCE,
            "it charges outside the window": ~rated
            & (kw > TOLERANCE)
            & (self.known(fleet.name, "charge_window")[step] == 0),
            "it feeds in outside the window": (kw < -TOLERANCE)
            & (self.known(fleet.name, "discharge_window")[step] == 0),
            "it charges below the minimum": (kw > TOLERANCE)
            & (kw < np.minimum(fleet.min_charge_kw, rating) * share - TOLERANCE)
            & (unfinished & ~leaving & ~tapering & ~(rated & (at_once >= request - TOLERANCE))),
            "it feeds in below its threshold": (kw < -TOLERANCE)
            & ~(held >= fleet.discharge_above_soc * capacity - TOLERANCE),
            "it is charged beyond its capacity": (gained > request + TOLERANCE) & ~(held <= capacity + TOLERANCE),
            "it gets more than it asked for": (gained > request + TOLERANCE) & (leaving | (feed_in == 0)),
            "it is rated but waits": rated
            & room
            & unfinished
            & ~(sessions.taper_kwh[own] > 0)
            & (at_once <= request)
            & (kw < rating * share - TOLERANCE),
        }
        for rule, broken in rules.items():
            if broken.any():
                first = np.argmax(broken)
                yield f"{fleet.name}, session {sessions.session[own[first]]}: {rule} at {timeline.label(begin[first])}"
