"""The electrical side of a simulated charger: its one connector, the vehicle at it, and the limits that it holds."""

from dataclasses import dataclass, field

from ...models.core.timeline import HOUR
from .profiles import SESSION, ReceivedProfile, limit_amps

_LEAST_AMPS = 6.0
"""A charger cannot signal less to a vehicle, so a lower limit is a pause."""
_RAMP_AMPS_PER_SECOND = 8.0
"""How fast a vehicle takes up a higher limit. It follows a lower one at once."""


@dataclass(frozen=True)
class Vehicle:
    phases: int = 3
    most_amps: float = 32.0


@dataclass
class SimulatedOutlet:
    max_amps: float
    volts: float
    vehicle: Vehicle | None = None
    """The one that is plugged in."""
    transaction: int | str | None = None
    started_at: float = 0.0
    profiles: list[ReceivedProfile] = field(default_factory=list)
    obeys: bool = True
    amps: float = 0.0
    register_wh: float = 0.0

    @property
    def phase_amps(self) -> list[float]:
        """On the charger's own three phases."""
        return [self.amps if self.vehicle and phase < self.vehicle.phases else 0.0 for phase in range(3)]

    @property
    def watts(self) -> float:
        return sum(self.phase_amps) * self.volts

    def advance(self, now: float, seconds: float) -> None:
        self.register_wh += self.watts * seconds / HOUR
        allowed = min(limit_amps(self.profiles, now, self.started_at), self.max_amps) if self.obeys else self.max_amps
        if self.vehicle is None or self.transaction is None or allowed < _LEAST_AMPS:
            self.amps = 0.0
        else:
            self.amps = min(allowed, self.vehicle.most_amps, self.amps + _RAMP_AMPS_PER_SECOND * seconds)

    def take(self, profile: ReceivedProfile, transaction: int | str | None) -> bool:
        """Whether it is accepted. A session's profile must name the session that is running."""
        if profile.purpose == SESSION and (self.transaction is None or transaction != self.transaction):
            return False
        self.profiles = [*(held for held in self.profiles if not profile.replaces(held)), profile]
        return True

    def clear(self, id: int | None, connector: int | None, purpose: str | None, stack_level: int | None) -> bool:
        """Whether any profile matched. A criterion that is None matches all."""
        wanted, before = (id, connector, purpose, stack_level), len(self.profiles)

        def matches(held: ReceivedProfile) -> bool:
            own = held.id, held.connector, held.purpose, held.stack_level
            return all(criterion in (None, value) for criterion, value in zip(wanted, own, strict=True))

        self.profiles = [held for held in self.profiles if not matches(held)]
        return len(self.profiles) < before

    def end_transaction(self) -> None:
        self.transaction = None
        self.clear(None, None, SESSION, None)
