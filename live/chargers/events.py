"""What a charger tells the link. A `stamp` is by the charger's clock, and None if it gave no usable time."""

from collections.abc import Mapping
from dataclasses import dataclass, field

AVAILABLE = "Available"
SUSPENDED = frozenset({"SuspendedEV", "SuspendedEVSE", "Finishing", "Faulted"})
"""The states in which no power should flow, and in which some chargers stop reporting their meter."""
IN_SESSION = frozenset({"Charging", "SuspendedEV", "SuspendedEVSE"})


@dataclass(frozen=True)
class MeterValue:
    stamp: float | None
    register_wh: float | None = None
    kw: float | None = None
    line_amps: Mapping[int, float] = field(default_factory=dict)
    """By the charger's own phase, from 0."""
    amps: float | None = None
    """A current that names no phase."""


@dataclass(frozen=True)
class Booted:
    model: str


@dataclass(frozen=True)
class StateChanged:
    connector: int | None
    state: str
    stamp: float | None
    error: str = ""
    transaction: str | None = None


@dataclass(frozen=True)
class Started:
    connector: int | None
    key: str
    """The same in each repetition of this start, and in no other start of the charger."""
    stamp: float | None
    register_wh: float | None
    transaction: str | None = None


@dataclass(frozen=True)
class Identified:
    """Follows the `Started` of its session, or names its transaction."""

    transaction: str | None
    card: str = field(repr=False)


@dataclass(frozen=True)
class Metered:
    connector: int | None
    transaction: str | None
    values: tuple[MeterValue, ...]
    was_offline: bool = False


@dataclass(frozen=True)
class Stopped:
    transaction: str | None
    stamp: float | None
    register_wh: float | None


@dataclass(frozen=True)
class NeedsStated:
    connector: int
    departure: float | None
    energy_kwh: float | None


Event = Booted | StateChanged | Started | Identified | Metered | Stopped | NeedsStated
