"""The garage example's log of sessions. All of it is invented, and each date has its own seed."""

import datetime as dt
from pathlib import Path

import numpy as np
import pandas as pd

from ...models.core.timeline import local
from ...models.demand.clock import WallClock
from .files import DAYS_WRITTEN, write_csv

HISTORY_DAYS = 42
"""Six weeks before the planned day, for the forecast to learn from."""
PHASES = {"A1": 3, "A2": 1, "A3": 3, "A4": 2, "A5": 1, "A6": 3, "B1": 1, "B2": 3, "B3": 3, "B4": 1, "B5": 3, "B6": 2}
"""By charger: of the car that parks there."""
_SHARE_PLUGGED_IN = 0.8
_ARRIVAL_HOURS, _DEPARTURE_HOURS = (16.0, 21.0), (24 + 6.0, 24 + 8.5)
_KWH = {1: (6.0, 20.0), 2: (8.0, 26.0), 3: (10.0, 36.0)}
"""By phases: from and to. One-phase cars are mostly hybrids, with small batteries."""


def write_garage_data(folder: Path, day: dt.date, timezone: str) -> None:
    dates = (day + dt.timedelta(days=offset) for offset in range(-HISTORY_DAYS, DAYS_WRITTEN))
    write_csv(pd.DataFrame([row for date in dates for row in _evening(date, timezone)]), folder / "sessions.csv")


def _evening(date: dt.date, timezone: str) -> list[dict[str, object]]:
    rng, clock = np.random.default_rng(date.toordinal()), WallClock(date, timezone)

    def some_time(hours: tuple[float, float]) -> str:
        return local(clock.instants(rng.uniform(*hours, 1))[0] // 60 * 60, timezone).isoformat()

    return [
        {
            "session": f"{charger}-{date}",
            "arrival": some_time(_ARRIVAL_HOURS),
            "departure": some_time(_DEPARTURE_HOURS),
            "energy_kwh": round(rng.uniform(*_KWH[phases]), 1),
            "charger": charger,
            "phases": phases,
        }
        for charger, phases in PHASES.items()
        if rng.random() < _SHARE_PLUGGED_IN
    ]
