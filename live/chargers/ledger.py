"""All that the link knows of its chargers. What they say is on disk before they get their answer."""

import asyncio
import math
from collections import deque
from collections.abc import Iterable

from ...models.core.schema.site import Site
from ..clock import Clock
from ..faults import Faults
from ..records.memory import Memory
from ..status import SentLimit
from .bookkeeping import Bookkeeping
from .charger import LiveCharger
from .connector import Connector
from .events import Event
from .limits import Limit
from .session import Session

_SHOWN_LIMITS = 50
"""So many of the latest limits are kept for the status page."""


class Ledger:
    def __init__(self, site: Site, memory: Memory, faults: Faults, clock: Clock) -> None:
        assert site.live
        self.live, self.faults, self.clock, self._memory = site.live, faults, clock, memory
        self.chargers = {keys.id: LiveCharger.of(site, keys, clock.now()) for keys in site.chargers}
        self.connectors = [(charger, one) for charger in self.chargers.values() for one in charger.connectors.values()]
        self.sent: deque[SentLimit] = deque(maxlen=_SHOWN_LIMITS)
        self.changed = asyncio.Event()
        """Set when something has happened for which the guard should not wait until its next tick."""
        self._recall()

    def book(self, charger: LiveCharger, events: Iterable[Event]) -> Session | None:
        """Returns the session that the events have started, if they have."""
        now = self.clock.now()
        before = [_essentials(connector) for connector in charger.connectors.values()]
        bookkeeping = Bookkeeping(charger, self._memory, self.faults, now)
        for event in events:
            bookkeeping.book(event)
        if not self.live.watch_only:
            for connector in charger.connectors.values():
                connector.judge(now)
        if before != [_essentials(connector) for connector in charger.connectors.values()]:
            self.keep(charger)
            self.changed.set()
        return bookkeeping.started

    def name_transaction(self, session: Session, transaction: str) -> None:
        session.transaction = transaction
        self._memory.keep_session(session)
        self.changed.set()

    def connected(self, charger: LiveCharger, version: str) -> None:
        charger.offline_since, charger.version = None, version
        charger.timing.reconnected()
        self.set_up_again(charger)

    def disconnected(self, charger: LiveCharger) -> None:
        charger.offline_since = self.clock.now()
        for connector in charger.connectors.values():
            connector.want(None, charger.offline_since)
        self.changed.set()

    def set_up_again(self, charger: LiveCharger) -> None:
        charger.needs_setting_up = True
        self.send_limits_again(charger)

    def send_limits_again(self, charger: LiveCharger) -> None:
        for connector in charger.connectors.values():
            connector.default.is_stale = connector.transaction.is_stale = True
            connector.retry_at, connector.refusals = -math.inf, 0
        charger.has_work.set()
        self.changed.set()

    def keep(self, charger: LiveCharger) -> None:
        """In watch-only its limits are make-believe, and a later run must not count on them."""
        if not self.live.watch_only:
            self._memory.keep_note(f"charger {charger.id}", charger.remembered())

    def note_sent(self, charger: LiveCharger, connector: Connector, limit: Limit, outcome: str) -> None:
        self.sent.appendleft(SentLimit(self.clock.now(), charger.id, connector.number, limit.amps, outcome))

    def _recall(self) -> None:
        now = self.clock.now()
        for session in self._memory.open_sessions():
            charger = self.chargers.get(session.charger)
            if charger and (connector := charger.connectors.get(session.connector)):
                connector.begin(session, now)
        for charger in self.chargers.values():
            if not self.live.watch_only and (remembered := self._memory.note(f"charger {charger.id}")):
                charger.recall(remembered)


def _essentials(connector: Connector) -> tuple[object, ...]:
    return (
        connector.session,
        connector.lingering,
        connector.disobeying_amps,
        connector.phases,
        connector.profile.is_stale,
    )
