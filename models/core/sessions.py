"""Charging sessions: the table that logs, bookings and demand models all yield, held as arrays."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Container, Iterable
from dataclasses import dataclass, fields, replace
from itertools import count, islice
from typing import Any

import numpy as np
import pandas as pd

from .arrays import Flags, Floats, Ints, Texts
from .timeline import HOUR, to_seconds, to_stamps

VehicleKey = tuple[str, str]
"""A vehicle's fleet and session."""
MODES = ("rated", "adjustable", "v2g")
EXPECTED = "expected-"
"""How the id of each drawn session begins."""
LONGEST_STAY_DAYS = 14
"""A plan runs to the last departure, so this bounds its steps."""
_INSTANTS = ("arrival", "departure", "stated_departure")
_TEXT_DEFAULTS = {"session": "", "mode": "adjustable", "charger": "", "driver": ""}
_FLAGS = ("expected", "open_departure", "open_energy")
_DEFAULTS = {**_TEXT_DEFAULTS, **dict.fromkeys(_FLAGS, False), "delivered_kwh": 0.0}
_REPEAT = re.compile(r"( #\d+)+$")
"""What the reader adds to an id that an earlier row has."""
_HASHED = re.compile(r"driver-[0-9a-f]{16}")


def hashed_driver(name: str) -> str:
    """A driver's name or card as it is stored. What is hashed already, or empty, stays as it is."""
    name = name.strip()
    return name if not name or _HASHED.fullmatch(name) else f"driver-{hashlib.sha256(name.encode()).hexdigest()[:16]}"


def expected_ids(wanted: int, taken: Container[str]) -> Texts:
    """The first of `expected-1`, `expected-2` and so on that are free."""
    free = (name for number in count(1) if (name := f"{EXPECTED}{number}") not in taken)
    return np.array(list(islice(free, wanted)), dtype=object)


@dataclass(frozen=True, eq=False)
class Sessions:
    """One entry per session. The first four columns are required; elsewhere NaN means not given."""

    session: Texts
    arrival: Floats
    departure: Floats
    energy_kwh: Floats
    """Into the battery, net, by departure. No more is delivered."""
    mode: Texts
    charger: Texts
    connector: Floats
    """The number of the charger's port, from 1: the connector in OCPP 1.6, and the EVSE in later versions."""
    phases: Floats
    """From 1 to 3. The vehicle draws the same current on this many of its charger's phases, from the first."""
    max_kw: Floats
    capacity_kwh: Floats
    soc_arrival: Floats
    taper_kwh: Floats
    """A rated session takes this last part of its energy at a power that falls linearly in time to zero."""
    stated_departure: Floats
    stated_energy_kwh: Floats
    """What the driver said on arrival, where a log has it."""
    driver: Texts
    """A hash that is the same for all of one driver's sessions."""
    delivered_kwh: Floats
    """What it has gained so far. Both `energy_kwh` and `stated_energy_kwh` are what is left after that."""
    open_departure: Flags
    open_energy: Flags
    """Whether nobody has promised its departure, or its energy. That column then holds only an estimate."""
    expected: Flags
    """Whether a forecast has drawn it. Its id does not tell, since a real session may have any."""
    later_kwh: Floats
    """Set by a controller that looks less far than the departure: what may be left until after its horizon."""

    @classmethod
    def of(cls, **columns: Any) -> Sessions:
        """From arrays or single values by column name, with times as instants. The rest take their defaults."""
        rows = len(columns.get("session", ()))

        def column(name: str) -> Any:
            dtype = object if name in _TEXT_DEFAULTS else bool if name in _FLAGS else float
            values = np.empty(rows, dtype)
            values[:] = columns.pop(name, _DEFAULTS.get(name, np.nan))
            return values

        return cls(**{field.name: column(field.name) for field in fields(cls)}, **columns)

    @classmethod
    def from_frame(cls, frame: pd.DataFrame) -> Sessions:
        """From a sessions table with zone-aware times. Other columns are ignored."""

        def column(name: str) -> Any:
            if name in _TEXT_DEFAULTS:
                return frame[name].fillna(_TEXT_DEFAULTS[name]).to_numpy(dtype=object)
            return to_seconds(frame[name]) if name in _INSTANTS else frame[name].to_numpy(dtype=float)

        return cls.of(**{field.name: column(field.name) for field in fields(cls) if field.name in frame})

    @classmethod
    def join(cls, parts: Iterable[Sessions]) -> Sessions:
        tables = [part for part in parts if len(part)] or [_NONE]
        if len(tables) == 1:
            return tables[0]
        return cls(*map(np.concatenate, zip(*(vars(table).values() for table in tables), strict=True)))

    def to_frame(self) -> pd.DataFrame:
        columns = {name: to_stamps(value) if name in _INSTANTS else value for name, value in vars(self).items()}
        return pd.DataFrame(columns).drop(columns="later_kwh").astype(dict.fromkeys(_TEXT_DEFAULTS, "string"))

    def __len__(self) -> int:
        return len(self.session)

    def __getitem__(self, rows: Flags | Ints | slice) -> Sessions:
        return Sessions(*[column[rows] for column in vars(self).values()])

    @property
    def is_open(self) -> Flags:
        return self.open_departure | self.open_energy

    @property
    def written_ids(self) -> list[str]:
        """The ids as the file has them. One that comes more than once is usually a vehicle's."""
        return [_REPEAT.sub("", name) for name in self.session]

    @property
    def identities(self) -> list[tuple[str, bool]]:
        """What identifies each session across tables: its id, and whether it is expected. Ids alone may clash."""
        return list(zip(self.session.tolist(), self.expected.tolist(), strict=True))

    def apart_from(self, others: Sessions) -> Sessions:
        """The same sessions, with a new id for each expected one whose id belongs to a real one among the others."""
        real = set(others.session[~others.expected])
        if not (rows := [row for row in np.flatnonzero(self.expected) if self.session[row] in real]):
            return self
        names = self.session.copy()
        names[rows] = expected_ids(len(rows), {*self.session, *others.session})
        return replace(self, session=names)

    def moved(self, seconds: float | Floats) -> Sessions:
        """The same sessions, that much later."""
        return replace(self, **{name: vars(self)[name] + seconds for name in _INSTANTS})

    def after(self, gained_kwh: Floats) -> Sessions:
        """What is left of each session once its vehicle has gained this much."""
        return replace(
            self,
            energy_kwh=self.energy_kwh - gained_kwh,
            stated_energy_kwh=self.stated_energy_kwh - gained_kwh,
            delivered_kwh=self.delivered_kwh + gained_kwh,
            soc_arrival=self.soc_arrival + gained_kwh / self.capacity_kwh,
        )

    def not_gone(self, instant: float) -> Flags:
        """An open stay's estimate may end at the very instant of the next run, which is no sign that it has left."""
        return np.asarray((self.departure > instant) | (self.open_departure & (self.departure == instant)))

    def as_expected(self) -> Sessions:
        """With each open stay as a drawn session, which is taken to turn out as estimated."""
        closed = np.zeros(len(self), dtype=bool)
        return replace(self, expected=self.expected | self.is_open, open_departure=closed, open_energy=closed)

    def overstaying(self, now: float, charger_kw: float, efficiency: float) -> Sessions:
        """A vehicle that is still there after its departure may leave at any moment, so it has no time to spare.

        It is taken to leave as soon as it could be full, and in an hour at the latest.
        """
        hours = self.energy_kwh / (np.fmin(self.max_kw, charger_kw) * efficiency)
        seconds = np.ceil(HOUR * np.where(hours > 0, np.minimum(hours, 1), 1))
        return replace(self, departure=np.where(self.departure <= now, now + seconds, self.departure))


_NONE = Sessions.of()
