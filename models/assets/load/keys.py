"""The keys of [[loads]]."""

from typing import Self

from pydantic import model_validator

from ...core.schema.asset import ForecastAsset
from ...core.schema.base import require


class Load(ForecastAsset):
    @property
    def may_be_moved(self) -> bool:
        return True

    @model_validator(mode="after")
    def _has_data(self) -> Self:
        require((self.has_power_series, "give forecast_kw, measured_kw or both."))
        return self
