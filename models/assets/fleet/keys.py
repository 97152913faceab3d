"""The keys of [[fleets]], and their series."""

from dataclasses import dataclass
from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from ...core.arrays import Floats
from ...core.known import StepSeries
from ...core.schema.asset import Uncertain
from ...core.schema.base import Clock, Count, Efficiency, Flag, NonNegative, Positive, Share, require
from ...core.schema.series import Fee, OptionalFee, OptionalLimit, OptionalPrice
from ...core.schema.sources import FileSessions
from .demand_keys import Demand
from .ocpp_keys import OcppSettings


class Fleet(Uncertain):
    serves_vehicles: ClassVar[bool] = True

    charger_kw: Positive
    """The rating of each charger."""
    charge_efficiency: Efficiency = 1.0
    """The share of the metered energy that reaches a vehicle's battery."""
    min_charge_kw: NonNegative = 0.0
    """A charger gives zero or at least this."""
    limit_kw: OptionalLimit = None
    """The limit on all its chargers together, in either direction."""
    chargers: Count | None = None
    """How many there are. It bounds a demand model's vehicles, and the load that a portfolio may move here."""
    booked: FileSessions | None = None
    """Sessions known in advance."""
    history: FileSessions | None = None
    """Past sessions, from which the unknown ones are drawn."""
    demand: Demand | None = None
    """A model to draw the unknown sessions from instead."""
    demand_stream: Annotated[int, Field(strict=True, ge=0)] | None = None
    """Draws of different streams are independent. When absent: 0, or in a portfolio the lowest that is free."""
    discharge_kw: NonNegative = 0.0
    """The most that a V2G vehicle feeds in through one charger."""
    discharge_efficiency: Efficiency = 1.0
    """The share of the energy taken from a vehicle's battery that reaches the site."""
    discharge_above_soc: Share = 0.0
    """A vehicle feeds in only down to this state of charge."""
    discharge_fee_per_kwh: Fee = 0.0
    """Paid to the driver on what is fed in."""
    charge_window: tuple[Clock, Clock] | None = None
    """Orderly charging: vehicles that are not rated charge only from the first clock time to the second."""
    discharge_window: tuple[Clock, Clock] | None = None
    """Vehicles feed in only from the first clock time to the second."""
    compensation_price: OptionalFee = None
    """Drivers are paid for waiting: at most what charging at once would cost at this price."""
    shift_fee_per_kwh: OptionalFee = None
    """Paid on each kWh that is moved from the planned power: half where it leaves, and half where it lands."""
    sell_price_per_kwh: OptionalPrice = None
    """What drivers pay per metered kWh."""
    may_decline: Flag = False
    """Whether sold charging may be declined when it does not pay."""
    ocpp: OcppSettings | None = None
    """With this table, its chargers get charging profiles."""

    @property
    def may_be_moved(self) -> bool:
        """Its rated sessions may, unless they could be declined instead."""
        return not self.may_decline

    def without_minimum(self) -> Self:
        return self.model_copy(update={"min_charge_kw": 0.0})

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require(
            (
                self.min_charge_kw <= self.charger_kw,
                f"min_charge_kw is above charger_kw {self.charger_kw:g}. Lower it.",
            ),
            (self.history is None or self.demand is None, "give history or demand, not both."),
            (self.sell_price_per_kwh is not None or not self.may_decline, "may_decline needs sell_price_per_kwh."),
        )
        return self


@dataclass(frozen=True, eq=False)
class FleetSeries(StepSeries):
    discharge_fee_per_kwh: Floats
    limit_kw: Floats | None = None
    compensation_price: Floats | None = None
    shift_fee_per_kwh: Floats | None = None
    sell_price_per_kwh: Floats | None = None
    charge_window: Floats | None = None
    """1 in the steps within the window, and 0 outside it."""
    discharge_window: Floats | None = None
