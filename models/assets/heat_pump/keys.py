"""The keys of [[heat_pumps]], their series, and a heat pump in the state file."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from ...core.arrays import Floats
from ...core.known import StepSeries
from ...core.schema.asset import Asset
from ...core.schema.base import NonNegative, Number, Positive, Share, Table
from ...core.schema.series import Limit, Ratio
from ...core.schema.state import STATE_OF_CHARGE


class HeatPump(Asset):
    heat_demand_kw: Limit
    """The heat that is drawn from it. It is taken as known ahead."""
    cop: Ratio
    """The kWh of heat that it makes from a kWh of electricity."""
    max_kw: Positive
    """Its electric rating. It can run at any power up to this."""
    buffer_kwh: NonNegative = 0.0
    """The heat that its buffer holds between the lowest and the highest temperature."""
    buffer_loss_per_hour: Annotated[Number, Field(ge=0, le=0.5)] = 0.0
    """Share of the heat in the buffer that is lost in an hour, such as 0.01."""
    soc_initial: Share = 0.0
    """How full the buffer is at the start of the day, unless the store has a later state."""
    soc_final: Share = 0.0
    """The buffer is at least this full at midnight and at the horizon's end."""

    @property
    def final_kwh(self) -> float:
        return self.soc_final * self.buffer_kwh

    def retained_share(self, hours: Floats) -> Floats:
        """The share of the heat in the buffer that is left after so many hours."""
        return np.asarray((1 - self.buffer_loss_per_hour) ** hours)


@dataclass(frozen=True, eq=False)
class HeatPumpSeries(StepSeries):
    heat_demand_kw: Floats
    cop: Floats
    needed_kwh: Floats | None = None
    """Set by a controller that sees only a few steps: what the buffer needs after each, for the demand beyond."""

    @property
    def electric_share(self) -> float:
        """A kWh of heat that is missing counts as the least electricity that would have made it."""
        return 1 / float(self.cop.max())


class HeatPumpReading(Table):
    soc: Annotated[Share, STATE_OF_CHARGE]
    """How full its buffer is."""
