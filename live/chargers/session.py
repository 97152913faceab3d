"""One vehicle's stay. Its energy comes out the same in whatever order, and however often, its readings arrive."""

from dataclasses import dataclass

from ...models.core.timeline import HOUR

_MOST_OVER_RATING = 1.5
"""A register that rises faster than this multiple of the charger's rating has jumped, and is not believed."""
_LARGEST_BATTERY_KWH = 250.0
"""So much is believed whatever the times say, since a charger's register is more reliable than its clock."""
_REGISTER_STEP_WH = 100.0
"""A register in kWh with one decimal can be this far below the same register in Wh."""


@dataclass(eq=False)
class Session:
    number: int
    """Unique at the site. Where the link is the central system, it is also the transaction's id in OCPP 1.6."""
    id: str
    """In states, set-points and the history. It is a booking's, if the session has one."""
    charger: str
    connector: int
    rating_kw: float
    arrival: float
    start_key: str | None = None
    """None for a session that was found under way."""
    transaction: str | None = None
    driver: str | None = None
    """A keyed hash of the card's id."""
    departure: float | None = None
    is_stopped: bool = False
    """Whether the charger has reported its stop. If not, any departure was inferred, and may yet be corrected."""

    start_wh: float | None = None
    lowest_wh: float | None = None
    """Of the register's samples."""
    energy_kwh: float = 0.0

    phases: int | None = None
    pauses: int = 0
    stated_departure: float | None = None
    stated_energy_kwh: float | None = None
    booked: list[float] | None = None
    """The departure and the energy of its booking, as last read."""
    is_rated: bool = False
    """Whether it was promised full power."""
    promised_departure: float | None = None
    promised_kwh: float | None = None
    """Into the battery, over the whole stay."""

    def count_sample(self, register_wh: float, time: float) -> None:
        if self.is_stopped or register_wh < 0:
            return
        self.lowest_wh = register_wh if self.lowest_wh is None else min(self.lowest_wh, register_wh)
        origin_wh = self.lowest_wh if self.start_wh is None else self.start_wh
        if register_wh < origin_wh - _REGISTER_STEP_WH:
            # Either the samples count from 0 in each session, or this one is left over from the session before.
            origin_wh = 0.0 if register_wh / 1000 <= self._most_kwh(time) else register_wh
        elif not self._is_possible(register_wh - origin_wh, time):
            origin_wh = self.lowest_wh  # the start counted from 0, and the samples do not
        if self._is_possible(register_wh - origin_wh, time):
            self.energy_kwh = max(self.energy_kwh, (register_wh - origin_wh) / 1000)

    def count_last(self, register_wh: float, time: float) -> None:
        """The register at its stop. With that at its start, it is what gets billed, and outranks the samples."""
        if self.start_wh is not None and register_wh > 0 and self._is_possible(register_wh - self.start_wh, time):
            self.energy_kwh = (register_wh - self.start_wh) / 1000
        else:
            self.count_sample(register_wh, time)

    def _most_kwh(self, time: float) -> float:
        return _MOST_OVER_RATING * self.rating_kw * max(time - self.arrival, 0.0) / HOUR

    def _is_possible(self, wh: float, time: float) -> bool:
        return 0 <= wh / 1000 <= self._most_kwh(time) + _LARGEST_BATTERY_KWH
