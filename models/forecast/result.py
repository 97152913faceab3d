"""What a forecast hands on to planning and to scenario generation."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..core.days import Outlook
from ..core.sessions import Sessions


@dataclass(frozen=True, eq=False)
class Past:
    """Similar past days, each as it would fall on the outlook's timeline. Equal dates belong together."""

    errors_kw: Mapping[str, Mapping[dt.date, Floats]] = field(default_factory=dict)
    """By load, PV or wind, then by date: what to add to the forecast for it to be as wrong as it was then."""
    sessions: Mapping[str, Mapping[dt.date, Sessions]] = field(default_factory=dict)
    """By fleet with a log, then by date: the sessions that were not booked."""
    booked: Mapping[str, Sessions] = field(default_factory=dict)
    """By fleet: the sessions that every scenario holds."""

    def to_tables(self) -> dict[str, pd.DataFrame]:
        errors = [(name, date, kw) for name, days in self.errors_kw.items() for date, kw in days.items()]
        # A day is listed apart from its sessions, because a day without any is a day too. Bookings have no date.
        days = [(name, "", sessions) for name, sessions in self.booked.items()]
        days += [(name, str(date), day) for name, log in self.sessions.items() for date, day in log.items()]
        steps = np.array([len(kw) for _, _, kw in errors], dtype=int)
        return {
            "errors": pd.DataFrame(
                {
                    "asset": pd.Series([name for name, _, _ in errors], dtype="string").repeat(steps).array,
                    "date": pd.Series([str(date) for _, date, _ in errors], dtype="string").repeat(steps).array,
                    "error_kw": np.concatenate([np.empty(0), *(kw for _, _, kw in errors)]),
                }
            ),
            "days": pd.DataFrame(
                [(name, date, len(sessions)) for name, date, sessions in days], columns=["fleet", "date", "sessions"]
            ).astype({"fleet": "string", "date": "string", "sessions": "int64"}),
            "sessions": Sessions.join(sessions for _, _, sessions in days).to_frame(),
        }

    @classmethod
    def from_tables(cls, tables: Mapping[str, pd.DataFrame]) -> Past:
        errors: dict[str, dict[dt.date, Floats]] = {}
        for (name, date), kw in tables["errors"].groupby(["asset", "date"], sort=False)["error_kw"]:
            errors.setdefault(name, {})[dt.date.fromisoformat(date)] = kw.to_numpy(dtype=float)
        logs: dict[str, dict[dt.date, Sessions]] = {}
        booked, rest = {}, Sessions.from_frame(tables["sessions"])
        for name, date, count in tables["days"][["fleet", "date", "sessions"]].itertuples(index=False):
            sessions, rest = rest[:count], rest[count:]
            if date:
                logs.setdefault(name, {})[dt.date.fromisoformat(date)] = sessions
            else:
                booked[name] = sessions
        return cls(errors, logs, booked)


@dataclass(frozen=True, eq=False)
class Forecast:
    outlook: Outlook
    past: Past
    warnings: tuple[str, ...]
    """What an operator must see, in local time."""
    notes: tuple[str, ...]
    """How each asset was forecast."""


@dataclass
class Remarks:
    """Collects a forecast's warnings and notes while it is made."""

    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def add(self, text: str, *, urgent: bool) -> None:
        (self.warnings if urgent else self.notes).append(text)
