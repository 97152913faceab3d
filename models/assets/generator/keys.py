"""The keys of [[generators]], and of a generator in the state file."""

import datetime as dt
import math
from dataclasses import dataclass
from typing import Annotated, Self
from zoneinfo import ZoneInfo

from pydantic import AwareDatetime, model_validator

from ...core.arrays import Floats
from ...core.known import StepSeries
from ...core.schema.asset import Asset, DataSheet
from ...core.schema.base import Clock, Flag, NonNegative, Number, Positive, Table, require
from ...core.schema.state import NOT_NEGATIVE
from ...core.start import Running
from ...core.tolerances import ROUNDING


class Outage(Table):
    start: dt.datetime
    """When the outage begins. With no offset, it is the site's local time."""
    end: dt.datetime
    """When the generator can run again."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        require(
            ((self.start.tzinfo is None) == (self.end.tzinfo is None), "give both start and end an offset, or neither.")
        )
        require((self.start < self.end, "end must be after start. Swap them."))
        return self

    def instants(self, timezone: str) -> tuple[float, float]:
        start, end = (time.replace(tzinfo=time.tzinfo or ZoneInfo(timezone)) for time in (self.start, self.end))
        return start.timestamp(), end.timestamp()


class Generator(Asset):
    min_kw: NonNegative = 0.0
    """Its lowest output while it is on."""
    max_kw: Positive
    """Its rating."""
    cost_per_kwh: NonNegative
    """The cost of fuel for each kWh of output."""
    cost_per_hour: NonNegative = 0.0
    """The cost of each hour in which it is on, whatever its output."""
    quadratic_cost_per_kw2h: NonNegative = 0.0
    """An hour at P kW costs this × P² more."""
    must_run: Flag = False
    """Whether it is never switched off."""
    start_cost: NonNegative = 0.0
    """The cost of each start."""
    stop_cost: NonNegative = 0.0
    """The cost of each stop."""
    min_up_hours: NonNegative = 0.0
    """Once started, it runs for at least this long."""
    min_down_hours: NonNegative = 0.0
    """Once stopped, it stays off for at least this long."""
    ramp_up_kw_per_hour: Positive | None = None
    """How fast its output may rise. Ramps do not apply to a start or a stop."""
    ramp_down_kw_per_hour: Positive | None = None
    """How fast its output may fall."""
    up_cost_per_kwh: NonNegative | None = None
    """The whole price of each kWh above the planned output, fuel included."""
    down_cost_per_kwh: Number | None = None
    """The whole price of each kWh below it; negative if the fuel saved outweighs the penalty."""
    on_for_hours: NonNegative | None = None
    """How long it has run when the day starts. With neither this nor off_for_hours, it has been off for long."""
    off_for_hours: NonNegative | None = None
    """How long it has been off when the day starts."""
    initial_kw: NonNegative | None = None
    """Its output when the day starts, for the first ramp."""
    unavailable_hours: tuple[Clock, Clock] | None = None
    """It is off every day from the first clock time to the second, as under a noise curfew."""
    outages: tuple[Outage, ...] = ()
    """Periods in which it is off, as for maintenance."""

    def marginal_cost(self, kw: float) -> float:
        return self.cost_per_kwh + 2 * self.quadratic_cost_per_kw2h * kw

    @property
    def regulation(self) -> tuple[float, float] | None:
        """The prices of leaving the planned output, up and down. One that is not given is the fuel alone."""
        up, down = self.up_cost_per_kwh, self.down_cost_per_kwh
        if up is None and down is None:
            return None
        return (
            self.marginal_cost(self.max_kw) if up is None else up,
            -self.marginal_cost(self.min_kw) if down is None else down,
        )

    @property
    def data_sheet(self) -> DataSheet:
        shortest_run_cost = max(self.min_up_hours, 1) * (self.cost_per_hour + self.min_kw * self.cost_per_kwh)
        # Above 1 MW the cost is scaled down, which keeps the penalties within the solver's range. The price is that
        # a small fraction of a kWh may then be shed to spare a start.
        megawatts = max(self.max_kw / 1000, 1)
        return DataSheet(
            highest_price=max([self.marginal_cost(self.max_kw), *map(abs, self.regulation or ())]),
            start_up_cost=(self.start_cost + self.stop_cost + shortest_run_cost) / megawatts,
            firm_supply_kw=self.max_kw,
            supply_price=self.cost_per_kwh,
        )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        dearest, cheapest = self.marginal_cost(self.max_kw), self.marginal_cost(self.min_kw)
        up, down = self.regulation or (dearest, -cheapest)
        running = self.on_for_hours is not None
        require(
            (self.min_kw <= self.max_kw, f"min_kw {self.min_kw:g} is above max_kw {self.max_kw:g}. Lower it."),
            (up >= dearest - ROUNDING, f"up_cost_per_kwh includes fuel, so it must be at least {dearest:g}."),
            (
                down >= -cheapest - ROUNDING,
                f"down_cost_per_kwh cannot save more than the fuel. Use {-cheapest:g} or more.",
            ),
            (not running or self.off_for_hours is None, "give on_for_hours or off_for_hours, not both."),
            (
                self.initial_kw is None or (running and self.min_kw <= self.initial_kw <= self.max_kw),
                "initial_kw needs on_for_hours, and must lie between min_kw and max_kw.",
            ),
        )
        return self


class GeneratorReading(Table):
    on: Flag
    for_hours: Annotated[NonNegative | None, NOT_NEGATIVE] = None
    """How long it has been so. When absent: as planned if the plan agrees, otherwise it has just switched."""
    kw: Annotated[NonNegative | None, NOT_NEGATIVE] = None
    available: Flag | None = None
    """False if it cannot run. That holds until `available_from`, or until a state has it available or on."""
    available_from: AwareDatetime | None = None


@dataclass(frozen=True)
class GeneratorState(Running):
    available_from: float = -math.inf
    """The instant until which the state has said that it cannot run; infinite if it has named no end."""


@dataclass(frozen=True, eq=False)
class GeneratorSeries(StepSeries):
    unavailable: Floats | None = None
    """Above zero in the steps of which any part lies in its `unavailable_hours` or an outage."""
