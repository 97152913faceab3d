"""Everything that a method or a controller is given about one site."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .arrays import Flags, Floats
from .days import Band, Day, Scenarios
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
    step_kwh: float | None = None
    """Within a step of the site: what was imported since it began, if that is known."""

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
    reserve_kwh: Mapping[str, float] = field(default_factory=dict)
    """By battery that owes less than its default `soc_final`: what it owes."""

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

    @cached_property
    def first_step(self) -> Problem:
        return self.on(self.timeline.with_edges(self.timeline.edges[:2]))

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
