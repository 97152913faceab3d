"""The state in which a horizon begins."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

from .schema.demand_charges import DemandCharge, Peaks
from .sessions import Sessions

AssetState = TypeVar("AssetState")


@dataclass(frozen=True)
class Stored:
    """The state of an asset that stores energy. A kind that has to remember more extends it."""

    kwh: float


@dataclass(frozen=True)
class Running:
    """The state of an asset that is switched: on or off, for how long, and at what output if that is known."""

    on: bool
    hours: float
    kw: float | None = None


@dataclass(frozen=True, eq=False)
class Start:
    assets: Mapping[str, object] = field(default_factory=dict)
    """By asset that has a state, of the type that its kind names. A fleet is absent if nothing is known of it."""
    peak_kw: float = 0.0
    """The highest import of any step so far in the billing month: the peak of `Grid.peak_register`."""
    import_kw: float | None = None
    """The import in the step before, from which a ramp limit counts. None if it is not known."""
    step_kwh: float | None = None
    """For a horizon that begins within a step of the site: the import since that step began, if it is known."""
    demand_peaks: Mapping[str, Peaks] = field(default_factory=dict)
    """By name of each of `Grid.demand_charges`."""

    def peaks_of(self, charge: DemandCharge) -> Peaks:
        peaks = self.demand_peaks.get(charge.name)
        return Peaks(days_kw=(max(float(self.peak_kw), 0.0),)) if peaks is None else peaks

    def with_peaks_of(self, other: Start) -> Start:
        """With all that the meter has recorded taken from another start."""
        return replace(self, peak_kw=other.peak_kw, demand_peaks=other.demand_peaks)

    def state(self, asset: str, expected: type[AssetState]) -> AssetState:
        state = self.assets[asset]
        assert isinstance(state, expected)
        return state

    def with_states(self, states: Mapping[str, object]) -> Start:
        """With these assets' states in place of their present ones."""
        return replace(self, assets={**self.assets, **states})

    @cached_property
    def stored_kwh(self) -> Mapping[str, float]:
        return {name: state.kwh for name, state in self.assets.items() if isinstance(state, Stored)}

    @cached_property
    def running(self) -> Mapping[str, Running]:
        return {name: state for name, state in self.assets.items() if isinstance(state, Running)}

    @cached_property
    def vehicles(self) -> Mapping[str, Sessions]:
        """By fleet: those already plugged in, with the energy that they still need."""
        return {name: state for name, state in self.assets.items() if isinstance(state, Sessions)}
