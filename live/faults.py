"""What is wrong just now. Each fault is logged when it begins, and shown until it has passed."""

import logging
import traceback

from .clock import Clock
from .status import Fault

_EVENT_SECONDS = 600.0
"""How long something that happened once stays on the status page. A repetition within this is not logged again."""

log = logging.getLogger("chargeahead.live")


class Faults:
    def __init__(self, site: str, clock: Clock, lasting_seconds: float) -> None:
        self._site, self._clock, self._lasting_seconds = site, clock, lasting_seconds
        self._faults: dict[tuple[str, str], tuple[Fault, float]] = {}
        """By subject and kind, each with the time at which it lapses."""

    def condition(self, subject: str, kind: str, message: str) -> None:
        """Something that is wrong for as long as it is reported in every tick."""
        self._report(subject, kind, message, self._lasting_seconds)

    def event(self, subject: str, kind: str, message: str) -> None:
        self._report(subject, kind, message, _EVENT_SECONDS)

    def defect(self, subject: str, error: BaseException) -> None:
        """An error of the link's own. Its text is left out, since that may quote a frame."""
        places = (f"{frame.name}:{frame.lineno}" for frame in traceback.extract_tb(error.__traceback__)[-3:])
        self.event(subject, "defect", f"{type(error).__name__} in {', '.join(places)}. Please report this as a bug.")

    def current(self) -> tuple[Fault, ...]:
        now = self._clock.now()
        return tuple(fault for fault, until in self._faults.values() if now <= until)

    def _report(self, subject: str, kind: str, message: str, seconds: float) -> None:
        now = self._clock.now()
        earlier, until = self._faults.get((subject, kind), (None, now))
        if earlier is None or now > until:
            earlier = None
            log.warning("%s: %s: %s", self._site, subject, message)
        self._faults[subject, kind] = Fault(subject, message, earlier.since if earlier else now), now + seconds
