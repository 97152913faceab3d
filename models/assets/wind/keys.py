"""The keys of [[wind]]."""

from collections.abc import Iterable
from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from ...core.schema.asset import Renewable
from ...core.schema.base import NonNegative, require
from ...core.schema.weather import Weather


class Wind(Renewable):
    rating_key: ClassVar[str] = "power_curve"

    power_curve: Annotated[tuple[tuple[NonNegative, NonNegative], ...], Field(min_length=2)] | None = None
    """Pairs of m/s and kW, joined by straight lines; zero outside. Applied to [weather]'s wind speed."""

    @model_validator(mode="after")
    def _curve_in_order(self) -> Self:
        speeds = [speed for speed, _ in self.power_curve or ()]
        require((speeds == sorted(set(speeds)), "power_curve must list its wind speeds in rising order."))
        return self

    @property
    def rating_kw(self) -> float | None:
        return max(kw for _, kw in self.power_curve) if self.power_curve else None

    def faults(self, weather: Weather, *, is_placed: bool) -> Iterable[str]:
        has_wind = weather.wind_speed is not None or weather.measured_wind_speed is not None
        if not (self.has_power_series or (self.power_curve is not None and has_wind)):
            yield f"wind {self.name!r}: give forecast_kw or measured_kw, or power_curve with weather.wind_speed."
