"""One connector: what it draws, which limits it may hold, and whether it obeys them."""

import math
from dataclasses import dataclass, field

from ...models.core.schema.live import Quirks
from .draw import FLOWING_AMPS, SLOPE_SECONDS, Draw, Rating, draw_between, draw_of
from .events import SUSPENDED, MeterValue
from .limits import Holding, Limit, ProfileSlot
from .session import Session

SILENT_SECONDS = 150.0
"""A meter value counts for this long. That covers a missed one at the usual factory setting of 60 s."""
DOUBT_SECONDS = 30.0
"""A session that ends with no stop keeps its share for this long, in case its meter shows that it goes on."""
_SUSPENDED_SECONDS = 15.0
"""A suspended charger that has reported no meter value for this long is taken to give nothing."""
_TOLERATED_SHARE = 0.05
"""Of its limit, but at least `FLOWING_AMPS`: a vehicle that is over by no more than this still obeys."""
_STEP_AMPS = 0.1
"""The finest step of a limit."""
_PROBATION_SECONDS = 30.0
"""A charger that disobeyed is steered again once it has kept its limit for this long."""
_PHASES_SECONDS = 20.0
"""A vehicle counts on fewer phases once it has drawn on them for this long. Some begin on one, and then add two."""
_ID_SECONDS = 5.0
"""How long a session's first limit waits for the transaction's id."""
_METER_ASKING_SECONDS = 2.0
"""After a limit was lowered, the charger is asked for its meter this often."""
_RETRY_SECONDS = (2.0, 2.0, 2.0, 60.0)
"""The pause after each refusal in a row. The last one repeats."""
_REFUSALS_OF_TX_PROFILE = 2
"""After so many, a session's limits are sent as TxDefaultProfile. The first may only have come too early."""


@dataclass(eq=False)
class Connector:
    number: int
    rating: Rating
    holding: Holding
    quirks: Quirks

    state: str = ""
    state_time: float = -math.inf
    error: str = ""
    session: Session | None = None
    live_since: float = -math.inf
    """When the link learned of its session."""

    default: ProfileSlot = field(default_factory=ProfileSlot)
    transaction: ProfileSlot = field(default_factory=ProfileSlot)
    doubted_until: float = -math.inf
    wanted: Limit | None = None
    """What the guard has granted, and the charger is yet to accept."""
    wanted_since: float = math.inf
    accepted_at: float = -math.inf
    lingering: Limit | None = None
    """What it may still draw after its limit was lowered, until its meter shows otherwise."""
    meter_asked_at: float = -math.inf
    refusals: int = 0
    retry_at: float = -math.inf
    refuses_tx_profile: bool = False
    refuses_default: bool = False

    disobeying_amps: float = 0.0
    """The most that it has drawn since it began to ignore its limit. Zero while it obeys."""
    has_resumed: bool = True
    """Whether its vehicle has drawn power since its last pause."""
    _disobeyed_at: float = -math.inf
    _draw: Draw | None = None
    _register: tuple[float, float] | None = None
    _phases_seen: tuple[int, float] | None = None
    """The most that the vehicle has used, and since when."""

    @property
    def safe_amps(self) -> float:
        return self.holding.safe_amps

    @property
    def phases(self) -> int:
        """All of the charger's, until its currents show otherwise."""
        return min((self.session.phases if self.session else None) or 3, len(self.rating.kw_per_amp))

    @property
    def kw_per_amp(self) -> float:
        return self.rating.kw_per_amp[self.phases - 1]

    def begin(self, session: Session, now: float) -> None:
        self.end()
        self.session, self.live_since = session, now

    def end(self) -> None:
        self.session = self.wanted = self.lingering = self._draw = self._register = self._phases_seen = None
        self.transaction, self.doubted_until, self.wanted_since = ProfileSlot(), -math.inf, math.inf
        self.disobeying_amps, self.refusals, self.retry_at, self.refuses_tx_profile = 0.0, 0, -math.inf, False

    # The meter

    def draw(self, now: float) -> Draw | None:
        """None if it is not known."""
        draw = self._draw if self._draw and now - self._draw.time <= SILENT_SECONDS else None
        if not self.session:
            return Draw(now, 0.0, 0.0)
        has_stopped = self.state in SUSPENDED and (draw is None or draw.time <= self.state_time)
        return Draw(now, 0.0, 0.0) if has_stopped and now - self.state_time >= _SUSPENDED_SECONDS else draw

    def measure(self, value: MeterValue, time: float) -> None:
        if self._draw and time < self._draw.time:
            return
        if draw := draw_of(value, time, self.rating, self.phases):
            self._register = None
        elif value.register_wh is not None and (not self._register or time - self._register[0] >= SLOPE_SECONDS):
            earlier, self._register = self._register, (time, value.register_wh)
            draw = earlier and draw_between(earlier, self._register, self.rating, self.phases)
        if draw:
            self._draw = draw
            self.has_resumed |= draw.amps >= FLOWING_AMPS and not self.lingering
            self._count_phases(draw)

    def _count_phases(self, draw: Draw) -> None:
        if self.session and draw.phases:
            most, since = self._phases_seen or (self.session.phases or 0, draw.time)
            self._phases_seen = max(most, draw.phases), since
            if draw.time - since >= _PHASES_SECONDS or draw.phases > self.phases:
                self.session.phases = self._phases_seen[0]

    def judge(self, now: float) -> None:
        """Compares the meter with the limits. An acknowledgement proves nothing."""
        if not self.session or (draw := self.draw(now)) is None:
            return
        allowed_amps = self._allowed_amps(now)
        if draw.time >= self.accepted_at + self.quirks.obey_seconds:
            self.lingering = None
        elif self.lingering and draw.time > self.accepted_at and not _exceeds(draw.amps, allowed_amps):
            # What is within the tolerance may be the meter's error, or a vehicle that has yet to move.
            is_down = draw.amps <= allowed_amps + _STEP_AMPS / 2
            self.lingering = None if is_down else self.lingering._replace(amps=draw.amps)
        if _exceeds(draw.amps, max(allowed_amps, self.lingering.amps if self.lingering else 0.0)):
            self.disobeying_amps, self._disobeyed_at = max(self.disobeying_amps, draw.amps), now
        elif now - self._disobeyed_at >= _PROBATION_SECONDS:
            self.disobeying_amps = 0.0

    def meter_is_due(self, now: float) -> bool:
        is_awaited = self.lingering is not None and now <= self.accepted_at + 2 * self.quirks.obey_seconds
        return is_awaited and now - max(self.meter_asked_at, self.accepted_at) >= _METER_ASKING_SECONDS

    # The limits

    @property
    def profile(self) -> ProfileSlot:
        """The one that its next limit goes to."""
        has_id = self.session is not None and self.session.transaction is not None
        takes_own = not (self.quirks.default_profile_only or self.refuses_tx_profile)
        return self.transaction if has_id and takes_own else self.default

    def held(self) -> Limit | None:
        """The limit in force, as far as the charger has said."""
        return (self.transaction.held if self.session else None) or self.default.held

    def most_amps(self, now: float) -> float:
        """The most that can flow through it, if the link sends nothing beyond what it has granted."""
        amps = max(self._allowed_amps(now), self.disobeying_amps)
        for limit in (self.wanted, self.lingering):
            amps = max(amps, self.holding.most_amps(limit, now)) if limit else amps
        return amps

    def _allowed_amps(self, now: float) -> float:
        limits = self.transaction.possible if self.session or now < self.doubted_until else []
        # After an outage, the vehicle may be another one, which has started on the default.
        if not (self.session and self.transaction.held) or self.transaction.is_stale:
            if self.default.held is None and (self.session or self.refuses_default):
                return self.rating.max_amps
            limits = [*limits, *self.default.possible, *([] if self.default.held else [Limit(self.safe_amps)])]
        return max(self.holding.most_amps(limit, now) for limit in limits)

    def stays_closed(self, now: float) -> bool:
        """Whether a vehicle that plugs in gets nothing at first, and that needs no renewal yet."""
        held = self.default.held
        return held is not None and held.amps == 0 and not self.holding.needs_renewal(held, now)

    def want(self, limit: Limit | None, now: float) -> None:
        self.wanted, self.wanted_since = limit, min(self.wanted_since, now) if limit else math.inf

    def due(self, now: float) -> tuple[ProfileSlot, Limit] | None:
        """What is to be sent now."""
        if now < self.retry_at:
            return None
        awaits_id = self.session and self.session.transaction is None and now - self.live_since < _ID_SECONDS
        if self.wanted and not awaits_id:
            return self.profile, self.wanted
        # Behind a session's own profile, the default must be one that the next vehicle can start on.
        is_unfit = self.default.is_stale or not self.default.held or self.default.held.amps > self.safe_amps
        if self.session and self.transaction.held and is_unfit and not self.refuses_default:
            return self.default, Limit(self.safe_amps)
        return None

    def answered(self, profile: ProfileSlot, limit: Limit, now: float, *, is_accepted: bool) -> None:
        if profile is not self.default and profile is not self.transaction:
            return  # its session has ended meanwhile
        is_in_force = profile is self.transaction or not (self.session and self.transaction.held)
        if profile is self.default:
            self.refuses_default = not is_accepted
        if not is_accepted:
            profile.unanswered = [other for other in profile.unanswered if other != limit]
            if is_in_force:
                self.retry_at = now + _RETRY_SECONDS[min(self.refusals, len(_RETRY_SECONDS) - 1)]
                self.refusals += 1
                gives_up = self.refusals >= _REFUSALS_OF_TX_PROFILE and not (profile.held or self.quirks.relative)
                self.refuses_tx_profile |= gives_up and profile is self.transaction
            return
        before, before_amps = self.held(), max(self._allowed_amps(now), self.lingering.amps if self.lingering else 0.0)
        profile.held, profile.unanswered, profile.is_stale = limit, [], False
        if not is_in_force:
            return
        self.refusals = 0
        if self.wanted and self.wanted.amps == limit.amps:
            self.wanted = None
        self.wanted_since = now if self.wanted else math.inf
        if before is None or before.amps != limit.amps or (before_amps > limit.amps and not self.lingering):
            self.accepted_at = now
            if self.session and before_amps > limit.amps:
                self.lingering = Limit(before_amps, now + self.holding.hold_seconds)
        was_charging = before and before.amps > 0 and self._draw and _exceeds(self._draw.amps, 0)
        if self.session and was_charging and limit.amps == 0:
            self.session.pauses += 1
            self.has_resumed = False

    def pretend(self, profile: ProfileSlot, limit: Limit) -> None:
        """In watch-only: as if it had been accepted and obeyed at once."""
        profile.held, profile.is_stale = limit, False
        self.want(None, 0.0)


def _exceeds(amps: float, limit_amps: float) -> bool:
    return amps > limit_amps + max(FLOWING_AMPS, _TOLERATED_SHARE * limit_amps)
