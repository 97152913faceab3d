"""The rows of a sessions table once their cells are read, and what can be wrong with them."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ....models.core.arrays import Flags, Floats, Ints
from ....models.core.sessions import Sessions
from ....models.core.timeline import to_stamps
from ..tables.sheet import TextColumn
from .columns import TIMES, LogColumn


class Flaw(NamedTuple):
    """One thing that may be wrong in a column, and the rows in which it is."""

    rows: Flags
    column: LogColumn
    cause: str
    remedy: str


@dataclass(frozen=True, eq=False)
class SessionRows:
    """The columns of `Sessions`, in the file's order of rows and not yet checked.

    A column that the file lacks is None, and a number that a row lacks is NaN. Times are seconds since 1970.
    """

    session: TextColumn
    arrival: Floats
    departure: Floats
    energy_kwh: Floats
    mode: TextColumn | None
    charger: TextColumn | None
    connector: Floats | None
    connector_label: TextColumn | None
    """As written. Numbered or not, it tells apart two vehicles at one charger whose rows are otherwise the same."""
    phases: Floats | None
    max_kw: Floats | None
    capacity_kwh: Floats | None
    soc_arrival: Floats | None
    taper_kwh: Floats | None
    stated_departure: Floats | None
    stated_energy_kwh: Floats | None
    driver: TextColumn | None
    """Hashed."""

    @property
    def battery(self) -> tuple[Floats, Floats]:
        """Each row's capacity in kWh and state of charge on arrival; NaN where they are unknown."""
        unknown = np.full(len(self.arrival), np.nan)
        return (
            unknown if self.capacity_kwh is None else self.capacity_kwh,
            unknown if self.soc_arrival is None else self.soc_arrival,
        )

    def blanked(self, rows: Flags, *columns: LogColumn) -> SessionRows:
        """A copy with no value in these rows of some columns of numbers."""
        changes: dict[str, Any] = {
            name: np.where(rows, np.nan, values) for name in columns if (values := getattr(self, name)) is not None
        }
        return replace(self, **changes)

    def to_frame(self, order: Ints) -> pd.DataFrame:
        """The rows at these indices, with those columns of `Sessions` that are given."""
        columns = {}
        for name in (field.name for field in fields(Sessions)):
            values = getattr(self, name, None)
            if isinstance(values, np.ndarray):
                columns[name] = to_stamps(values[order]) if name in TIMES else values[order]
            elif values is not None:
                columns[name] = pd.array(values.take(order), dtype="string")
        return pd.DataFrame(columns)
