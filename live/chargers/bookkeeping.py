"""Books one message of a charger. Messages may be repeated, late, out of order or lost.

A session whose start is known, but which has been overtaken by later news of its connector, is booked as one that has
left. Its stop then completes it, or a fresh meter value brings it back.
"""

import math

from ..faults import Faults
from ..records.memory import Memory
from .charger import LiveCharger
from .connector import DOUBT_SECONDS, Connector
from .draw import FLOWING_AMPS, draw_of
from .events import (
    AVAILABLE,
    IN_SESSION,
    Booted,
    Event,
    Identified,
    Metered,
    MeterValue,
    NeedsStated,
    Started,
    StateChanged,
    Stopped,
)
from .session import Session
from .timing import JITTER_SECONDS, LATE_SECONDS


class Bookkeeping:
    def __init__(self, charger: LiveCharger, memory: Memory, faults: Faults, now: float) -> None:
        self._charger, self._memory, self._faults, self._now = charger, memory, faults, now
        self.started: Session | None = None

    def book(self, event: Event) -> None:
        match event:
            case Booted():
                self._charger.model = event.model
                for connector in self._charger.connectors.values():
                    connector.state_time = -math.inf  # its clock may have been set back
            case StateChanged():
                self._change_state(event)
            case Started():
                self._start(event)
            case Identified():
                if event.card and (session := self.started or self._session_of(event.transaction)):
                    session.driver = session.driver or self._memory.hashed(event.card)
                    self._memory.keep_session(session)
            case Metered():
                self._meter(event)
            case Stopped():
                self._stop(event)
            case NeedsStated():
                self._state_needs(event)

    def _change_state(self, event: StateChanged) -> None:
        named = self._session_of(event.transaction)
        connector = self._connector(named.connector if named else event.connector)
        time = self._time_of(event.stamp)
        if connector is None or time < connector.state_time or (named and named is not connector.session):
            return
        session = connector.session
        if session and event.state == AVAILABLE:
            if event.stamp is not None and time <= session.arrival:
                return
            self._leave(connector, session, time)
        elif not session and event.state in IN_SESSION and event.state != connector.state:
            self._find(connector, None, time)
        connector.state, connector.state_time, connector.error = event.state, time, event.error

    def _start(self, event: Started) -> None:
        charger, time = self._charger, self._time_of(event.stamp)
        known = self._at_a_connector(start_key=event.key) or self._memory.find(charger.id, start_key=event.key)
        if known:
            if known.start_wh is None and event.register_wh is not None:
                known.start_wh, known.arrival = event.register_wh, min(known.arrival, time)
                self._memory.keep_session(known)
            self.started = known
            return
        if event.connector is None and len(charger.connectors) > 1:
            return  # a later event of the transaction names its connector
        number = 1 if event.connector is None else event.connector
        connector = self._connector(number)
        present = connector.session if connector else None
        # A session that was found under way is this one, unless it names another transaction.
        is_present = present and not present.start_key and present.transaction in (None, event.transaction)
        session = present if present and is_present else self._new_session(number, time)
        session.start_key, session.start_wh, session.arrival = event.key, event.register_wh, time
        session.transaction = event.transaction
        if connector and not is_present:
            has_left = connector.state == AVAILABLE and time < connector.state_time - JITTER_SECONDS
            if has_left or (present and time < present.arrival - JITTER_SECONDS):
                session.departure = max(present.arrival if present else connector.state_time, time)
            else:
                self._arrive(connector, session)
        elif not connector:
            session.departure = time
        self._complete_the_one_before(session)
        self._memory.keep_session(session)
        self.started = session

    def _meter(self, event: Metered) -> None:
        timing, session = self._charger.timing, self._session_of(event.transaction)
        connector = self._connector(session.connector if session else event.connector)
        if event.values and not event.was_offline and (stamp := event.values[-1].stamp) is not None:
            timing.observe(stamp, self._now)
        for value in event.values:
            time = self._time_of(value.stamp)
            is_fresh = self._now - time <= LATE_SECONDS and not event.was_offline
            if connector and not (session and session.is_stopped):
                session = self._metered_session(
                    connector, session, event.transaction, value, time if is_fresh else None
                )
            if session and value.register_wh is not None and time >= session.arrival - JITTER_SECONDS:
                session.count_sample(value.register_wh, time)
            if connector and session and session is connector.session and is_fresh:
                connector.measure(value, time)
        if session and not session.is_stopped:
            self._memory.keep_session(session)

    def _metered_session(
        self,
        connector: Connector,
        named: Session | None,
        transaction: str | None,
        value: MeterValue,
        time: float | None,
    ) -> Session | None:
        """The session that a meter value belongs to. `time` is None if the value is late."""
        present = connector.session
        if named and (present or time is None):
            return named
        if present:
            if transaction and present.transaction is None and time is not None:
                present.transaction = transaction
            if transaction in (None, present.transaction):
                return present
        if time is None or (not present and time <= connector.state_time and connector.state == AVAILABLE):
            return named
        draw = draw_of(value, time, connector.rating, connector.phases)
        if named and draw and draw.amps >= FLOWING_AMPS and time > (named.departure or -math.inf):
            own_profile = connector.transaction
            named.departure = None
            self._arrive(connector, named)
            connector.transaction, own_profile.is_stale = own_profile, True
            return named
        if not named and (transaction or (draw and draw.amps >= FLOWING_AMPS and time > connector.state_time)):
            return self._find(connector, transaction, time)
        return named

    def _stop(self, event: Stopped) -> None:
        time = self._time_of(event.stamp)
        session = self._session_of(event.transaction) or self._likeliest_stopped(event, time)
        if session is None or session.is_stopped:
            return
        if event.register_wh is not None:
            session.count_last(event.register_wh, time)
        session.departure, session.is_stopped = time, True
        self._memory.keep_session(session)
        connector = self._charger.connectors.get(session.connector)
        ends_doubt = connector and not connector.session and connector.state_time <= time + DOUBT_SECONDS
        if connector and (connector.session is session or ends_doubt):
            connector.end()
            connector.state_time = max(connector.state_time, time)

    def _likeliest_stopped(self, event: Stopped, time: float) -> Session | None:
        """For a stop whose id is missing or unknown: the session whose register leads to it most closely."""
        register_wh = event.register_wh
        present = [connector.session for connector in self._charger.connectors.values() if connector.session]
        gaps_wh = {
            session: register_wh - origin_wh - 1000 * session.energy_kwh
            for session in {one.number: one for one in (*self._memory.unstopped(self._charger.id), *present)}.values()
            if register_wh is not None
            and (origin_wh := session.lowest_wh if session.start_wh is None else session.start_wh) is not None
            and (session.arrival < time and origin_wh <= register_wh)
            and (event.transaction is None or session.transaction is None)
        }
        return min(gaps_wh, key=lambda session: abs(gaps_wh[session]), default=None)

    def _state_needs(self, event: NeedsStated) -> None:
        if (connector := self._connector(event.connector)) and (session := connector.session):
            if event.departure is not None and event.departure > self._now:
                session.stated_departure = event.departure
            if event.energy_kwh is not None:
                session.stated_energy_kwh = session.energy_kwh + event.energy_kwh
            connector.profile.is_stale = True  # the vehicle waits for a schedule
            self._memory.keep_session(session)

    def _find(self, connector: Connector, transaction: str | None, time: float) -> Session:
        session = self._new_session(connector.number, time)
        session.transaction = transaction
        self._arrive(connector, session)
        self._memory.keep_session(session)
        return session

    def _new_session(self, connector: int, arrival: float) -> Session:
        charger, number = self._charger, self._memory.next_number()
        rating = charger.connectors[1].rating
        rating_kw = rating.max_amps * rating.kw_per_amp[-1]
        return Session(number, f"{charger.id}-{number}", charger.id, connector, rating_kw, arrival)

    def _arrive(self, connector: Connector, session: Session) -> None:
        if connector.session:
            self._leave(connector, connector.session, session.arrival)
        connector.begin(session, self._now)
        if connector.state == AVAILABLE:
            connector.state = ""

    def _leave(self, connector: Connector, session: Session, time: float) -> None:
        own_profile = connector.transaction
        connector.end()
        connector.transaction, connector.doubted_until = own_profile, self._now + DOUBT_SECONDS
        session.departure = time
        self._memory.keep_session(session)

    def _complete_the_one_before(self, session: Session) -> None:
        """If a stop was lost, the next start shows where the register stood."""
        earlier = self._memory.before(session)
        if earlier and not earlier.is_stopped and earlier.departure is not None and session.start_wh:
            earlier.count_last(session.start_wh, earlier.departure)
            self._memory.keep_session(earlier)

    def _session_of(self, transaction: str | None) -> Session | None:
        if transaction is None:
            return None
        return self._at_a_connector(transaction=transaction) or self._memory.find(
            self._charger.id, transaction=transaction
        )

    def _at_a_connector(self, *, start_key: str | None = None, transaction: str | None = None) -> Session | None:
        sessions = (connector.session for connector in self._charger.connectors.values() if connector.session)
        if start_key:
            return next((session for session in sessions if session.start_key == start_key), None)
        return next((session for session in sessions if session.transaction == transaction), None)

    def _connector(self, number: int | None) -> Connector | None:
        """Number 0 is the charger as a whole."""
        connector = self._charger.connectors.get(number or 0)
        if number and connector is None:
            cause = f"it reports a connector {number}, which is neither counted nor limited. Raise its key connectors."
            self._faults.event(self._charger.id, "connectors", cause)
        return connector

    def _time_of(self, stamp: float | None) -> float:
        return self._charger.timing.time_of(stamp, self._now)
