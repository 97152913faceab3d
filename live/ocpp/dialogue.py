"""Books what a charger says, and answers it where the link is its central system."""

import asyncio

from ..chargers.charger import LiveCharger
from ..chargers.events import Booted
from ..chargers.ledger import Ledger
from ..chargers.session import Session
from ..clock import utc_text
from .dialect import Dialect
from .frames import Call, Malformed, Reply, error_frame, result_frame
from .v16 import transaction_in

_REFUSALS = {"SetChargingProfile": "Rejected", "ClearChargingProfile": "Unknown"}
"""The answer to each call by which a back end could replace or erase the link's profiles."""
_STATION_MAXIMUM = ("ChargePointMaxProfile", "ChargingStationMaxProfile")
"""A profile of this purpose can only lower a limit."""


class Dialogue:
    """The `Listener` of one charger's channel."""

    def __init__(self, charger: LiveCharger, dialect: Dialect, ledger: Ledger, *, is_relayed: bool) -> None:
        self._charger, self._dialect, self._ledger, self._is_relayed = charger, dialect, ledger, is_relayed
        self.greeted = asyncio.Event()
        """Set once the charger's first call has its answer. Before that, some chargers refuse all calls."""
        self._starting: tuple[str, Session] | None = None
        """The id of a StartTransaction that the back end has yet to answer, and its session."""
        self._boot_call: str | None = None

    def answer(self, frame: Call | Malformed) -> str | None:
        if isinstance(frame, Malformed):
            return self._refusal(frame)
        try:
            events = self._dialect.events(frame)
        except Malformed as error:
            return self._refusal(error)
        session = self._ledger.book(self._charger, events)
        if any(isinstance(event, Booted) for event in events):
            self._boot_call = frame.id
        if frame.action == "StartTransaction" and session:
            self._starting = frame.id, session
        if self._is_relayed:
            return None
        payload = self._dialect.answer(frame, utc_text(self._ledger.clock.now()), session.number if session else None)
        self.overhear(Reply(frame.id, payload))
        if payload is None:
            return error_frame(frame.id, "NotImplemented", "This action is not known.")
        return result_frame(frame.id, payload)

    def overhear(self, reply: Reply) -> None:
        payload = reply.payload or {}
        if self._starting and self._starting[0] == reply.id and (transaction := transaction_in(payload)):
            self._ledger.name_transaction(self._starting[1], transaction)
            self._starting = None
        if reply.id == self._boot_call:
            self._boot_call = None
            self._ledger.set_up_again(self._charger)
        self.greeted.set()

    def intercept(self, call: Call) -> str | None:
        if self._ledger.live.watch_only or call.action not in _REFUSALS:
            return None
        if self._dialect.purpose_in(call) in _STATION_MAXIMUM and not {"id", "chargingProfileId"} & call.payload.keys():
            return None
        cause = (
            f"its {call.action} was refused, since it could lift a limit. Turn off its smart charging for this site."
        )
        self._ledger.faults.event("upstream", "profiles", cause)
        return result_frame(call.id, {"status": _REFUSALS[call.action]})

    def cut_off(self, cause: str) -> None:
        self._ledger.faults.event(self._charger.id, "cut off", f"its socket was closed, since {cause}. Check it.")

    def _refusal(self, error: Malformed) -> str | None:
        cause = f"a frame was not understood, since {error}. Check its firmware and its version of OCPP."
        self._ledger.faults.event(self._charger.id, "malformed", cause)
        return None if error.call_id is None else error_frame(error.call_id, self._dialect.format_error, f"{error}")
