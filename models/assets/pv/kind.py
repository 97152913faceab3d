"""PV, as a kind of asset."""

from functools import partial

from ...core.schema.demands import Demands
from ..answers import Drawing
from ..renewable.kind import RenewableKind, WeatherModel
from .keys import Pv
from .physics import pv_kw


class PvKind(RenewableKind[Pv]):
    key = "pv"
    table = Pv
    drawing = Drawing("PV", ("#f3c13f", "#d99e12", "#f9df91"))

    def weather_model(self, asset: Pv, site: Demands) -> WeatherModel:
        return WeatherModel("irradiance", uses_temperature=True, power_kw=partial(pv_kw, site, asset))


KIND = PvKind()
