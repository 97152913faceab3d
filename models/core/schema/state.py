"""The state file: what is measured at a site at one instant. What it omits comes from the last run or the plan."""

import math
from dataclasses import dataclass
from typing import Annotated, Self

from pydantic import AfterValidator, AwareDatetime, BeforeValidator, Field, model_validator

from ..sessions import hashed_driver
from .base import Count, Flag, Mode, Name, NonNegative, Number, Positive, Share, Table, require
from .demand_charges import Peaks

Id = Annotated[str, BeforeValidator(lambda value: str(value) if type(value) is int else value), Field(min_length=1)]


@dataclass(frozen=True)
class Plausible:
    """Marks a reading with the range that any device can give. What lies outside is mended, and not refused."""

    low: float = -math.inf
    high: float = math.inf
    margin: float = 0.0
    """A reading that is outside by no more than this is clamped. One that is further out is set aside."""
    hint: str = ""


STATE_OF_CHARGE = Plausible(low=0.0, high=1.0, margin=0.05, hint="A state of charge runs from 0 to 1.")
"""Battery management systems report a few percent beyond empty and full."""
NOT_NEGATIVE = Plausible(0.0, hint="It cannot be negative.")


class VehicleState(Table):
    fleet: Name
    session: Id
    departure: AwareDatetime | None = None
    """A promise that is kept. When absent, it is that of a booking with the same id, or else learned from history."""
    remaining_kwh: Number | None = None
    """Likewise, what its battery still needs. Negative only for V2G above its target. null is a missing reading."""
    arrival: AwareDatetime | None = None
    delivered_kwh: Number | None = None
    """What its battery has gained since it arrived."""
    power_kw: Number | None = None
    """What it draws now."""
    offered_kw: NonNegative | None = None
    """The limit under which it draws that. When absent, its last set-point."""
    pauses: Annotated[int, Field(strict=True, ge=0)] | None = None
    """How often its charging has been paused. When absent, this is counted from the set-points."""
    driver: Annotated[Id, AfterValidator(hashed_driver)] | None = None
    """As in the column `driver` of the fleet's history. Only a hash of it is stored."""
    stated_departure: AwareDatetime | None = None
    stated_energy_kwh: NonNegative | None = None
    """With `stated_departure`, what the driver said on arrival, for the whole stay. It is a hint, and no promise."""
    mode: Mode | None = None
    """When absent, this and the keys below are those of the session with the same id, if one is known."""
    max_kw: Positive | None = None
    capacity_kwh: Positive | None = None
    soc: Share | None = None
    charger: Id | None = None
    connector: Count | None = None
    """For OCPP: the charger's connector or EVSE that it is plugged into."""
    phases: Annotated[Count, Field(le=3)] | None = None
    """How many phases it draws on. When absent: all of its charger's."""
    transaction: Id | None = None
    """For OCPP: the running transaction."""
    expected: Flag = False
    """Whether it is only a vehicle that the forecast drew, as in a state that was rolled forward."""

    @property
    def lacks_a_reading(self) -> bool:
        """Whether `remaining_kwh` is null, as opposed to absent."""
        return self.remaining_kwh is None and "remaining_kwh" in self.model_fields_set

    @model_validator(mode="after")
    def _wants_energy(self) -> Self:
        allowed = (self.remaining_kwh or 0) >= 0 or self.mode == "v2g"
        require((allowed, 'remaining_kwh must not be negative, unless mode is "v2g".'))
        return self


class ImposedLimit(Table):
    """A limit on what the site or a circuit may draw for a while, such as a grid operator's dimming."""

    circuit: Name = "grid"
    limit_kw: NonNegative
    start: AwareDatetime | None = None
    """When absent, it holds from now."""
    until: AwareDatetime | None = None
    """When absent, it is taken to last, until a state no longer has it."""


class State(Table):
    """The keys of every state. `assets/files.py` adds a table for each kind of asset that has readings."""

    time: AwareDatetime
    site: Name | None = None
    """Which site of a portfolio this is."""
    measured_kw: dict[str, Number | None] = Field(default_factory=dict)
    """By load, PV or wind, all positive; and `grid` for the import. null is a reading that is missing."""
    vehicles: tuple[VehicleState, ...] | None = None
    """All that are plugged in. An empty list says that there are none."""
    limits: tuple[ImposedLimit, ...] = ()
    peak_so_far_kw: NonNegative | None = None
    """The running month's highest import so far. It holds for each demand charge on the month's highest step."""
    demand_peaks: dict[str, Peaks] | None = None
    """By name of one of `grid.demand_charges`: what the meter has recorded for it."""
