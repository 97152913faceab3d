"""Everything that a method or a controller is given about one site."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .arrays import Flags, Floats, runs
from .days import Band, Day, Outlook, Scenarios
from .errors import BadInput
from .inputs import Inputs, source_name
from .schema.base import clock_hours
from .schema.site import Site
from .sessions import Sessions
from .timeline import Timeline


@dataclass(frozen=True)
class Running:
    """A generator's state: on or off, for how long, and at what output if that is known."""

    on: bool
    hours: float
    kw: float | None = None


@dataclass(frozen=True, eq=False)
class Start:
    """The state in which a horizon begins."""

    stored_kwh: Mapping[str, float]
    generators: Mapping[str, Running]
    peak_kw: float = 0.0
    """The month's highest import so far."""
    import_kw: float | None = None
    """In the step before."""
    owed_kwh: Mapping[str, float] = field(default_factory=dict)
    """By shiftable load: how far it is behind its preferred energy today."""
    vehicles: Mapping[str, Sessions] = field(default_factory=dict)
    """By fleet: those already plugged in, with the energy that they still need."""

    @classmethod
    def of(cls, site: Site) -> Start:
        """As the site file gives it."""
        return cls(
            {battery.name: battery.soc_initial * battery.capacity_kwh for battery in site.batteries},
            {
                unit.name: Running(True, unit.on_for_hours, unit.initial_kw)
                if unit.on_for_hours is not None
                else Running(False, np.inf if unit.off_for_hours is None else unit.off_for_hours)
                for unit in site.generators
            },
            site.grid.peak_so_far_kw or 0.0,
        )


@dataclass(frozen=True, eq=False)
class Problem:
    site: Site
    timeline: Timeline
    known: Mapping[str, Floats]
    """Prices, limits and other series that are not forecast, under the keys of `Site.series`."""
    start: Start
    forecast: Day
    bands: Mapping[str, Band] = field(default_factory=dict)
    scenarios: Scenarios | None = None
    locked: Mapping[str, Flags] = field(default_factory=dict)
    """By battery, and for the grid: the steps whose direction is decided tonight."""
    committed: Mapping[str, Floats] = field(default_factory=dict)
    """Commitments that can no longer change, such as a position after its gate has closed. NaN where they can."""
    open_end: bool = False
    """Whether the horizon stops short of the day, so that batteries owe no reserve at its end."""

    def on(self, timeline: Timeline) -> Problem:
        """The same problem on a timeline that this one covers."""
        old = self.timeline
        bands = {
            name: replace(band, down_kw=old.resample(band.down_kw, timeline), up_kw=old.resample(band.up_kw, timeline))
            for name, band in self.bands.items()
        }
        scenarios = self.scenarios and replace(
            self.scenarios, days=tuple(day.resampled(old, timeline) for day in self.scenarios.days)
        )
        return replace(
            self,
            timeline=timeline,
            known={key: old.resample(values, timeline) for key, values in self.known.items()},
            forecast=self.forecast.resampled(old, timeline),
            bands=bands,
            scenarios=scenarios,
            locked={name: old.resample(steps * 1.0, timeline) > 0.5 for name, steps in self.locked.items()},
        )

    def locking(self, steps: Mapping[str, Flags]) -> Problem:
        """With these steps locked as well."""
        more = {name: flags | self.locked.get(name, False) for name, flags in steps.items()}
        return replace(self, locked={**self.locked, **more})

    def locking_all(self) -> Problem:
        names = ["grid", *(battery.name for battery in self.site.batteries)]
        return self.locking(dict.fromkeys(names, np.ones(len(self.timeline), dtype=bool)))

    @cached_property
    def price_scale(self) -> float:
        """At least any single price of a kWh at this site, premium included."""
        site, position = self.site, self.site.grid.imbalance
        prices = [np.abs(self.known[key]).max() for key, _, measures in site.series() if measures.kind == "price"]
        prices += [source.curtail_cost_per_kwh for source in site.renewables]
        prices += [battery.wear_per_kwh for battery in site.batteries]
        prices += [load.shift_cost_per_kwh for load in site.shiftable_loads]
        for unit in site.generators:
            prices += [unit.marginal_cost(unit.max_kw), *map(abs, unit.regulation or ())]
        premium = max(position.short_premium, position.long_discount) if position else 0.0
        return float(max(*prices, 1e-3)) * (1 + premium)

    @cached_property
    def penalty_per_kwh(self) -> float:
        """The unit of all penalties: far above anything that a kWh could save, so that shedding never pays."""
        # For units of many megawatts this lets a sliver of a kWh go, which keeps the numbers within the solver's range.
        commitment = sum(
            (
                unit.start_cost
                + unit.stop_cost
                + max(unit.min_up_hours, 1) * (unit.cost_per_hour + unit.min_kw * unit.cost_per_kwh)
            )
            / max(unit.max_kw / 1000, 1)
            for unit in self.site.generators
        )
        peak = self.site.grid.peak_price_per_kw / float(self.timeline.hours.min())
        return 50 * self.price_scale + 10 * peak + 10 * commitment


def known_series(site: Site, inputs: Inputs, timeline: Timeline) -> tuple[dict[str, Floats], list[str]]:
    """A site's prices and limits on a timeline, with warnings about those that had to be estimated."""
    known: dict[str, Floats] = {}
    warnings: list[str] = []
    faults: list[str] = []
    for key, series, measures in site.series():
        if not measures.known:
            continue
        try:
            known[key], estimated = inputs.sample_or_repeat(key, series, timeline)
        except BadInput as error:
            faults += error.faults
            continue
        warnings += estimated
        if not measures.signed and (negative := runs(known[key] < 0)):
            when = timeline.span(*negative[0])
            faults.append(f"{source_name(series)}: {key} is negative from {when}. Correct the values or their scale.")
    for fleet in site.fleets:
        for key, window in (("charge_window", fleet.charge_window), ("discharge_window", fleet.discharge_window)):
            if window:
                first, last = map(clock_hours, window)
                known[f"{fleet.name}.{key}"] = 1.0 * ((timeline.clock_hours - first) % 24 < ((last - first) % 24 or 24))
    if faults := faults or list(_shiftable_faults(site, known, timeline)):
        raise BadInput(*faults)
    return known, warnings


def _shiftable_faults(site: Site, known: Mapping[str, Floats], timeline: Timeline) -> list[str]:
    faults = []
    today = timeline.hours * (timeline.edges[:-1] < timeline.day_end)
    for load in site.shiftable_loads:
        low, preferred, high = (known[f"{load.name}.{key}"] for key in ("min_kw", "preferred_kw", "max_kw"))
        if crossed := runs(low > high):
            faults.append(f"{load.name}.min_kw is above its max_kw from {timeline.span(*crossed[0])}. Lower it.")
        elif not low @ today - 1e-6 <= preferred @ today <= high @ today + 1e-6:
            faults.append(
                f"{load.name}.preferred_kw adds up to {preferred @ today:g} kWh on {timeline.day}, but min_kw and "
                f"max_kw allow {low @ today:g} to {high @ today:g} kWh. Widen them."
            )
    return faults


def pose(
    site: Site, inputs: Inputs, outlook: Outlook, scenarios: Scenarios | None, start: Start, until: float = 0.0
) -> tuple[Problem, list[str]]:
    """A day's problem, with warnings. Its horizon runs to the last departure of any of its days, and to `until`."""
    start, warnings = _with_earlier_bookings(site, inputs, start, outlook.timeline)
    days = (outlook.forecast, *(scenarios.days if scenarios else ()), Day({}, start.vehicles))
    old = outlook.timeline
    timeline = Timeline.of_day(
        old.day, old.timezone, site.step_minutes, max(until, *(day.last_departure for day in days))
    )
    # Beyond the forecast, each step repeats the one a whole number of days before it.
    steps, per_day = np.arange(len(timeline)), 24 * 60 // site.step_minutes
    source = np.maximum(steps - per_day * np.maximum((steps - len(old)) // per_day + 1, 0), 0)

    def fitted(day: Day) -> Day:
        sessions = {
            name: Sessions.join([_named_apart(start.vehicles.get(name, own[:0]), own), own])
            for name, own in day.sessions.items()
        }
        return Day({name: kw[source] for name, kw in day.power_kw.items()}, sessions)

    bands = {
        name: Band(band.down_kw[source], band.up_kw[source], band.budget_hours) for name, band in outlook.bands.items()
    }
    scenarios = scenarios and replace(scenarios, days=tuple(map(fitted, scenarios.days)))
    known, estimated = known_series(site, inputs, timeline)
    return Problem(site, timeline, known, start, fitted(outlook.forecast), bands, scenarios), warnings + estimated


def _with_earlier_bookings(site: Site, inputs: Inputs, start: Start, timeline: Timeline) -> tuple[Start, list[str]]:
    """Booked vehicles that arrived before the day, in fleets of which the start knows nothing."""
    vehicles, warnings = dict(start.vehicles), []
    for fleet in site.fleets:
        booked = inputs.sessions.get(f"{fleet.name}.booked", Sessions.of())
        there = booked[(booked.arrival < timeline.start) & (booked.departure > timeline.start)]
        if len(there) and fleet.name not in vehicles:
            vehicles[fleet.name] = there
            warnings.append(
                f"{fleet.name}: {len(there)} booked session(s), first {there.session[0]}, began before {timeline.day}. "
                "The store has nothing on that day, so they are planned as if nothing had been delivered yet."
            )
    return replace(start, vehicles=vehicles), warnings


def _named_apart(carried: Sessions, own: Sessions) -> Sessions:
    taken = set(own.session) if len(carried) else set()
    return replace(
        carried,
        session=np.array([f"{name} (carried)" if name in taken else name for name in carried.session], dtype=object),
    )
