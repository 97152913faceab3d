"""What the link is doing at one instant, for the status page. Times are seconds since 1970.

It holds no password and no card id. Text that came from a charger is as it was sent, so escape it.
"""

from dataclasses import dataclass
from enum import StrEnum
from typing import Literal


class Reason(StrEnum):
    """Why a connector has the limit that it has."""

    NO_VEHICLE = "no vehicle"
    FULL_POWER = "full power"
    SET_POINT = "following its set-point"
    LEVEL = "held back for the demand level"
    LIMIT = "sharing a fuse or the connection"
    WAITING = "waiting for others to come down"
    TAKES_LESS = "the vehicle takes less than it may"
    DISOBEYS = "ignores its limit, and counts as fixed load"
    SILENT = "silent, and counts as fixed load"
    SAFE = "at its safe current, since the grid's meter is silent"


@dataclass(frozen=True)
class ConnectorStatus:
    charger: str
    connector: int
    circuit: str | None
    is_online: bool
    state: str
    """As the charger reports it, such as `Charging`. Empty until it has."""
    reason: Reason
    model: str = ""
    """The charger's vendor and model."""
    version: str = ""
    """Of OCPP."""
    session: str | None = None
    arrival: float | None = None
    delivered_kwh: float = 0.0
    kw: float | None = None
    """None if there is no fresh reading."""
    amps: float | None = None
    """On its most loaded phase."""
    phases: int | None = None
    limit_amps: float | None = None
    """The limit that the charger holds. In watch-only, the one that it would have been sent."""


@dataclass(frozen=True)
class LimitStatus:
    """One limit of a circuit or of the connection: its power, or the current on one of its phases."""

    name: str
    """The circuit's, or `grid`."""
    phase: str | None
    unit: Literal["A", "kW"]
    drawn: float
    offered: float
    """What would flow if every vehicle drew its limit."""
    limit: float


@dataclass(frozen=True)
class ImportStatus:
    kw: float
    is_metered: bool
    """If not, it is the sum of what the devices report."""
    level_kw: float | None = None
    """The demand level that is held, if one is."""
    window_minutes: int | None = None
    window_mean_kw: float | None = None
    """The mean import of the running window so far."""


@dataclass(frozen=True)
class BatteryStatus:
    name: str
    kw: float
    soc: float
    set_kw: float | None
    """What it is told. In watch-only, what it would have been told. None if it is not steered."""


@dataclass(frozen=True)
class Fault:
    subject: str
    """A charger, an asset, `grid`, `upstream` or `control`."""
    message: str
    since: float


@dataclass(frozen=True)
class SentLimit:
    time: float
    charger: str
    connector: int
    amps: float
    outcome: str
    """The charger's answer, such as `Accepted`; or `no answer`; or `not sent` in watch-only."""


@dataclass(frozen=True)
class LinkStatus:
    site: str
    timezone: str
    time: float
    is_watch_only: bool
    grid: ImportStatus
    orders_until: float | None = None
    """The end of the step of the set-points in force. None while there are none, and the limits are shared evenly."""
    connectors: tuple[ConnectorStatus, ...] = ()
    limits: tuple[LimitStatus, ...] = ()
    batteries: tuple[BatteryStatus, ...] = ()
    pv_kw: tuple[tuple[str, float], ...] = ()
    faults: tuple[Fault, ...] = ()
    sent: tuple[SentLimit, ...] = ()
    """The latest limits, the newest first."""
