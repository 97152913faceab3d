"""Prices per kWh that change with how much a billing period imports."""

from typing import Literal, Self

from pydantic import model_validator

from .base import Positive, Table, require
from .sources import Series, TimeOfUse


class EnergyTier(Table):
    above_kwh: Positive
    """The tier holds for the part of a billing period's import above this."""
    per: Literal["month", "day", "kw"] = "month"
    """Whether `above_kwh` is for the whole period, for each of its days, or for each kW of its billed demand."""
    price_change: Series
    """Added to the price per kWh, on top of lower tiers; negative for a falling price. A number, or by time of use."""

    def limit_kwh(self, days: int, demand_kw: float) -> float:
        """Where it begins in a period of so many days and with this billed demand."""
        return self.above_kwh * {"month": 1.0, "day": days, "kw": demand_kw}[self.per]

    @model_validator(mode="after")
    def _written_out(self) -> Self:
        is_written_out = isinstance(self.price_change, float | TimeOfUse)
        require((is_written_out, "price_change cannot come from a file or a service. Give a number or time_of_use."))
        return self
