"""The keys of [[batteries]], and of a battery in the state file."""

from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from ...core.arrays import Floats
from ...core.schema.asset import Asset, DataSheet, Storage
from ...core.schema.base import Efficiency, Flag, NonNegative, Number, Positive, Share, Table, require
from ...core.schema.state import NOT_NEGATIVE, STATE_OF_CHARGE
from ...core.start import Stored


class Battery(Asset):
    capacity_kwh: Positive
    """The energy in its cells at a state of charge of 1."""
    charge_kw: NonNegative
    """The most that it can draw from the site."""
    discharge_kw: NonNegative
    """The most that it can give to the site."""
    charge_efficiency: Efficiency = 0.95
    """The share of the energy drawn that reaches the cells."""
    discharge_efficiency: Efficiency = 0.95
    """The share of the energy taken from the cells that reaches the site."""
    soc_initial: Share = 0.5
    """Its state of charge at the start of the day, unless the store has a later one."""
    soc_min: Share = 0.0
    """The lowest state of charge that it is discharged to."""
    soc_max: Share = 1.0
    """The highest state of charge that it is charged to."""
    soc_final: Share | None = None
    """The least state of charge at midnight and at the horizon's end. Default: soc_initial, if it sets no new peak."""
    wear_per_kwh: NonNegative = 0.0
    """The cost of each kWh into the cells, and of each kWh out of them."""
    standby_loss_per_hour: Annotated[Number, Field(ge=0, le=0.5)] = 0.0
    """Share of the energy above soc_min that it loses in an hour, such as 0.001."""
    may_export_grid_energy: Flag = True
    """If false, it may export only what it took from the site's own PV, wind and generators."""

    @property
    def final_kwh(self) -> float:
        """Its reserve: what it should hold at midnight."""
        soc = self.soc_initial if self.soc_final is None else self.soc_final
        return self.capacity_kwh * min(max(soc, self.soc_min), self.soc_max)

    @property
    def floor_kwh(self) -> float:
        return self.soc_min * self.capacity_kwh

    @property
    def ceiling_kwh(self) -> float:
        return self.soc_max * self.capacity_kwh

    def retained_share(self, hours: Floats) -> Floats:
        """The share of the energy above its floor that is left after standing for so many hours."""
        return np.asarray((1 - self.standby_loss_per_hour) ** hours)

    @property
    def data_sheet(self) -> DataSheet:
        storage = Storage(
            self.name,
            self.capacity_kwh,
            self.floor_kwh,
            self.ceiling_kwh,
            self.charge_kw,
            self.discharge_kw,
            self.charge_efficiency,
            self.discharge_efficiency,
            self.wear_per_kwh,
            reserve_kwh=self.final_kwh,
            reserve_is_promised=self.soc_final is not None,
        )
        return DataSheet(highest_price=self.wear_per_kwh, storage=storage)

    @model_validator(mode="after")
    def _bounds_in_order(self) -> Self:
        require(
            (self.soc_min <= self.soc_max, f"soc_min {self.soc_min:g} is above soc_max {self.soc_max:g}. Lower it."),
            ((self.soc_final or 0) <= self.soc_max, f"soc_final is above soc_max {self.soc_max:g}. Lower it."),
        )
        return self


class BatteryReading(Table):
    soc: Annotated[Share, STATE_OF_CHARGE]
    exportable_kwh: Annotated[NonNegative | None, NOT_NEGATIVE] = None
    """Of what it holds: the energy that did not come from the grid. When absent, it is as expected."""


@dataclass(frozen=True)
class Charge(Stored):
    """A battery's state."""

    exportable_kwh: float = 0.0
    """The part that it took from the site's own generation. Counted only if it may not export the rest."""
