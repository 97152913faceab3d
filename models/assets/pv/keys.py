"""The keys of [[pv]]."""

from collections.abc import Iterable
from typing import Annotated, ClassVar

from pydantic import Field

from ...core.schema.asset import Renewable
from ...core.schema.base import Efficiency, Number, Positive
from ...core.schema.weather import Weather


class Pv(Renewable):
    follows_the_sun: ClassVar[bool] = True
    rating_key: ClassVar[str] = "peak_kw"

    peak_kw: Positive | None = None
    """Rating at 1,000 W/m² and 25 °C. With it, power is worked out from [weather] where no series gives it."""
    efficiency: Efficiency = 0.9
    """What is left after wiring, dirt and the inverter."""
    temperature_coefficient: Annotated[Number, Field(ge=-0.02, le=0)] = -0.004
    """Change of power per kelvin."""
    tilt: Annotated[Number, Field(ge=0, le=90)] = 0.0
    """Degrees from horizontal. Above 0 it needs the site's latitude and longitude."""
    azimuth: Annotated[Number, Field(ge=0, le=360)] = 180.0
    """Degrees from north; 180 faces south."""

    @property
    def rating_kw(self) -> float | None:
        return self.peak_kw

    def faults(self, weather: Weather, *, is_placed: bool) -> Iterable[str]:
        has_light = weather.irradiance is not None or weather.measured_irradiance is not None
        if not (self.has_power_series or (self.peak_kw is not None and has_light)):
            yield f"pv {self.name!r}: give forecast_kw or measured_kw, or peak_kw with weather.irradiance."
        if self.tilt and not is_placed:
            yield f"pv {self.name!r}: tilt needs the site's latitude and longitude."
