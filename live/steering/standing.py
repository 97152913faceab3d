"""How each connector stands at one instant, as arrays in the order of the ledger's connectors."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ...models.core.arrays import Flags, Floats, Ints
from ..chargers.charger import LiveCharger
from ..chargers.connector import SILENT_SECONDS, Connector
from ..chargers.ledger import Ledger

_SETTLING_SECONDS = 60.0
"""For this long after a new limit, a vehicle may be on its way to it."""
_MOST_REFUSALS = 3
"""After so many refused limits in a row, a connector counts as fixed load until the next attempt."""


class Mode(IntEnum):
    IDLE = 0
    """It has no vehicle, and can be closed if others need its safe current."""
    STEERED = 1
    """It has a vehicle, and follows its limits. Every later mode counts as fixed load."""
    DISOBEYS = 2
    """Its meter shows more than its limit."""
    SILENT = 3
    """Its socket is closed, it does not answer, or its meter does not report."""
    REFUSES = 4
    """It answers its limits with a refusal."""
    RESERVED = 5
    """All is well with it, but it cannot be sent a limit just now."""


@dataclass(frozen=True, eq=False)
class Standing:
    mode: Ints
    has_vehicle: Flags
    phases: Ints
    kw_per_amp: Floats
    safe_amps: Floats
    limit_amps: Floats
    """What it has been granted last."""
    most_amps: Floats
    """The most that can flow through it."""
    is_measured: Flags
    drawn_kw: Floats
    drawn_amps: Floats
    """With `drawn_kw`: zero where it is not measured."""
    has_currents: Flags
    is_moving: Flags
    """Whether its draw may have changed since it was measured."""

    @classmethod
    def of(cls, ledger: Ledger, now: float) -> "Standing":
        rows = [_row(charger, connector, now, ledger.live.watch_only) for charger, connector in ledger.connectors]
        columns = np.array(rows, dtype=float).reshape(-1, len(_TYPES)).T
        return cls(*(column.astype(kind) for column, kind in zip(columns, _TYPES, strict=True)))

    @property
    def is_steered(self) -> Flags:
        return np.asarray(self.mode == Mode.STEERED)

    @property
    def is_fixed(self) -> Flags:
        return np.asarray(self.mode > Mode.STEERED)

    @property
    def fixed_amps(self) -> Floats:
        """Of those that are fixed load. Each may fall back to its safe current, or start a vehicle on that."""
        return np.where(self.is_fixed, np.maximum(self.most_amps, self.safe_amps), 0.0)


_TYPES = (np.intp, bool, np.intp, float, float, float, float, bool, float, float, bool, bool)
"""Of the fields of `Standing`, in their order. `_row` gives their values in the same order."""


def _row(charger: LiveCharger, connector: Connector, now: float, is_watch_only: bool) -> tuple[float, ...]:
    if not is_watch_only:
        connector.judge(now)
    draw, most_amps = connector.draw(now), connector.most_amps(now)
    limit = connector.wanted or connector.held()
    changed_at = max(connector.accepted_at, connector.live_since)
    is_moving = draw is None or connector.wanted is not None or now - changed_at < _SETTLING_SECONDS
    return (
        _mode(charger, connector, now, is_measured=draw is not None),
        connector.session is not None,
        connector.phases,
        connector.kw_per_amp,
        connector.safe_amps,
        connector.holding.amps_now(limit, now) if limit else most_amps,
        most_amps,
        draw is not None,
        *((draw.kw, draw.amps, draw.has_currents) if draw else (0.0, 0.0, False)),
        is_moving and connector.session is not None and not is_watch_only,
    )


def _mode(charger: LiveCharger, connector: Connector, now: float, *, is_measured: bool) -> Mode:
    if not charger.is_online:
        return Mode.SILENT
    if connector.refusals >= _MOST_REFUSALS and now < connector.retry_at:
        return Mode.REFUSES
    if connector.disobeying_amps:
        return Mode.DISOBEYS
    if now - connector.wanted_since > charger.quirks.obey_seconds:
        return Mode.REFUSES if connector.refusals else Mode.SILENT
    if not is_measured and now - connector.live_since > SILENT_SECONDS:
        return Mode.SILENT
    # A relative profile has one period, so as a default it could not fall back to the safe current.
    if charger.quirks.relative and connector.profile is connector.default:
        return Mode.RESERVED
    if connector.session:
        return Mode.STEERED
    return Mode.RESERVED if now < connector.doubted_until else Mode.IDLE
