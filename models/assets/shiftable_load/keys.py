"""The keys of [[shiftable_loads]], their series, and such a load in the state file."""

from dataclasses import dataclass, replace
from typing import Self

from pydantic import model_validator

from ...core.arrays import Floats
from ...core.known import StepSeries
from ...core.schema.asset import Asset, DataSheet
from ...core.schema.base import NonNegative, Number, Table, require
from ...core.schema.series import Limit


class ShiftableLoad(Asset):
    preferred_kw: Limit
    """Its power if nothing is shifted. Each day's energy stays that of this profile; only the timing moves."""
    min_kw: Limit = 0.0
    """The least that it draws, unless the site cannot supply that."""
    max_kw: Limit
    """The most that it can draw."""
    shift_cost_per_kwh: NonNegative = 0.0
    """The cost of each kWh above or below preferred_kw, so a kWh that is moved pays twice."""

    @property
    def data_sheet(self) -> DataSheet:
        return DataSheet(highest_price=self.shift_cost_per_kwh)

    @model_validator(mode="after")
    def _bounds_in_order(self) -> Self:
        if isinstance(self.min_kw, float) and isinstance(self.max_kw, float):
            require((self.min_kw <= self.max_kw, f"min_kw {self.min_kw:g} is above max_kw {self.max_kw:g}. Lower it."))
        return self


@dataclass(frozen=True, eq=False)
class ShiftableSeries(StepSeries):
    preferred_kw: Floats
    min_kw: Floats
    max_kw: Floats

    def while_present(self, share: Floats) -> Self:
        return replace(self, preferred_kw=self.preferred_kw * share)


class Owed(Table):
    """Its state, and what the state file says of it."""

    owed_kwh: Number
    """How far it is behind its preferred energy today."""
