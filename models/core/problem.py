"""Everything that a method or a controller is given about one site."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .arrays import Flags, Floats
from .days import Band, Day, Scenarios
from .known import KnownSeries
from .schema.site import Site
from .start import Start
from .timeline import Timeline
from .tolerances import ROUNDING

_LEAST_PRICE_SCALE = 1e-3
"""Per kWh. A site whose energy is free still needs penalties and tie-breaks of some size."""
_PRICES_IN_A_PENALTY = 50
"""Times the highest price. A kWh that passes through batteries, fees and ramps can cost several, but fewer."""
_PRICES_IN_A_SHORTFALL = 10.0
"""Times the highest price: about what a driver pays at a fast charger in place of cheap charging, and the detour."""
_SAFETY_FACTOR = 10
"""Times the peak charge and the start-up costs that one kWh could cause."""


@dataclass(frozen=True, eq=False)
class Problem:
    site: Site
    timeline: Timeline
    known: KnownSeries
    start: Start
    forecast: Day
    bands: Mapping[str, Band] = field(default_factory=dict)
    scenarios: Scenarios | None = None
    locked: Mapping[str, Flags] = field(default_factory=dict)
    """By battery, and for the grid: the steps whose direction is decided the evening before."""
    committed: Mapping[str, Floats] = field(default_factory=dict)
    """Commitments that can no longer change, such as a position after its gate has closed. NaN where they can."""
    open_end: bool = False
    """Whether the horizon stops short of the day, so that batteries owe no reserve at its end."""
    reserve_kwh: Mapping[str, float] = field(default_factory=dict)
    """By battery whose reserve has been lowered below its default `soc_final`: the lowered reserve."""
    usual_peak_kw: Mapping[str, float] = field(default_factory=dict)
    """By demand charge: the peak that a billing period which has yet to begin will have in any case."""
    held_level_kw: Mapping[str, float] = field(default_factory=dict)
    """By demand charge: the import that a controller counts as paid for in the running period, whatever really is."""
    borne_share: Mapping[str, float] = field(default_factory=dict)
    """By demand charge: the share of a new peak's price that a controller puts on this day. When absent, all of it."""
    margin_kw: Floats | None = None
    """By step: how far a controller keeps its import under the demand level, for what it cannot foresee."""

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
            known=self.known.mapped(lambda values: old.resample(values, timeline)),
            forecast=self.forecast.resampled(old, timeline),
            bands=bands,
            scenarios=scenarios,
            margin_kw=None if self.margin_kw is None else old.resample(self.margin_kw, timeline),
            locked={name: old.resample(steps * 1.0, timeline) > 0.5 for name, steps in self.locked.items()},
        )

    @cached_property
    def first_step(self) -> Problem:
        return self.on(self.timeline.with_edges(self.timeline.edges[:2]))

    @property
    def reserve_is_due(self) -> Flags:
        """The steps at whose end batteries and buffers owe their reserve.

        These end at a midnight, or at the horizon's end unless that is open.
        """
        due = self.timeline.ends_at_midnight.copy()
        due[-1] |= not self.open_end
        return due

    def band_kw(self, asset: str) -> tuple[Floats | float, Floats | float]:
        """How far an asset can be below and above its forecast."""
        band = self.bands.get(asset)
        return (band.down_kw, band.up_kw) if band else (0.0, 0.0)

    def is_locked(self, name: str) -> Flags:
        return self.locked.get(name, np.zeros(len(self.timeline), dtype=bool))

    def commitment(self, key: str, commitments: Mapping[str, Floats], if_open: float) -> Floats:
        """A commitment's value in each step, from `commitments` or else from `committed`. Open steps get `if_open`."""
        values = commitments.get(key, self.committed.get(key, np.full(len(self.timeline), np.nan)))
        return np.where(np.isnan(values), if_open, values)

    def steps_tied_by_ramp(self, span_kw: float, kw_per_hour: float | None) -> int:
        """The most steps that a ramp limit can tie together while a power crosses its span; 0 if it cannot bind."""
        if not kw_per_hour:
            return 0
        steps = int(np.ceil(span_kw / (kw_per_hour * self.site.step_minutes / 60) - ROUNDING)) - 1
        return min(max(steps, 0), len(self.timeline))

    def locking(self, steps: Mapping[str, Flags]) -> Problem:
        """With these steps locked as well."""
        merged = {name: flags | self.locked.get(name, False) for name, flags in steps.items()}
        return replace(self, locked={**self.locked, **merged})

    def locking_all(self) -> Problem:
        """With the direction of the grid and of every battery locked in every step."""
        names = ["grid", *(storage.name for storage in self.site.storages)]
        return self.locking(dict.fromkeys(names, np.ones(len(self.timeline), dtype=bool)))

    @cached_property
    def price_scale(self) -> float:
        """Per kWh: a price at least as high as any single one at this site, with the imbalance premium on top."""
        site = self.site
        imbalance = site.grid.imbalance
        rows = self.known.rows()
        prices = [np.abs(rows[key]).max() for key, _, measures in site.series() if measures.kind == "price"]
        prices += [asset.data_sheet.highest_price for asset in site.assets]
        premium = max(imbalance.short_premium, imbalance.long_discount) if imbalance else 0.0
        return float(max(*prices, _LEAST_PRICE_SCALE)) * (1 + premium)

    @property
    def shortfall_price(self) -> float:
        """Per kWh that a vehicle leaves without, where nothing was promised. Backtests charge at least this."""
        return _PRICES_IN_A_SHORTFALL * self.price_scale

    @cached_property
    def penalty_per_kwh(self) -> float:
        """The unit of all penalties: far above anything that a kWh could save, so that shedding never pays."""
        start_up_cost = sum(asset.data_sheet.start_up_cost for asset in self.site.assets)
        peak_price_per_kw = sum(charge.highest_price_per_kw for charge in self.site.grid.charges)
        peak_charge_per_kwh = peak_price_per_kw / float(self.timeline.hours.min())
        return (
            _PRICES_IN_A_PENALTY * self.price_scale
            + _SAFETY_FACTOR * peak_charge_per_kwh
            + _SAFETY_FACTOR * start_up_cost
        )
