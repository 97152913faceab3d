"""Wind, as a kind of asset."""

from ...core.schema.demands import Demands
from ..answers import Drawing
from ..renewable.kind import RenewableKind, WeatherModel
from .keys import Wind
from .physics import GENERIC_CURVE, wind_kw


class WindKind(RenewableKind[Wind]):
    key = "wind"
    table = Wind
    drawing = Drawing("wind", ("#62c9d6", "#2a9dad", "#abe4eb"))

    def weather_model(self, asset: Wind, site: Demands) -> WeatherModel:
        curve = asset.power_curve or GENERIC_CURVE
        return WeatherModel("wind_speed", uses_temperature=False, power_kw=lambda _, speed, __: wind_kw(curve, speed))


KIND = WindKind()
