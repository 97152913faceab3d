"""The types that make a key a series, so that it is read, checked and put on the timeline."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Annotated

from pydantic import AfterValidator

from .base import Table, require
from .sources import Kind, Series, TimeOfUse


@dataclass(frozen=True)
class Measures:
    """Marks a key as a series: what it measures, and whether it is known ahead or has to be forecast."""

    kind: Kind
    known: bool = True
    signed: bool = False
    afterwards: bool = False
    """Whether it exists only once the day is over, so that no plan needs it."""


def _not_negative(series: Series | None) -> Series | None:
    values = [series] if isinstance(series, float) else []
    if isinstance(series, TimeOfUse):
        values = [*series.time_of_use.values(), *(series.weekend or {}).values()]
    require((min(values, default=0) >= 0, "must not be negative"))
    return series


_NOT_NEGATIVE = AfterValidator(_not_negative)
Price = Annotated[Series, Measures("price", signed=True)]
Fee = Annotated[Series, Measures("price"), _NOT_NEGATIVE]
Limit = Annotated[Series, Measures("power"), _NOT_NEGATIVE]
Ratio = Annotated[Series, Measures("ratio"), _NOT_NEGATIVE]
OptionalPrice = Annotated[Series | None, Measures("price", signed=True)]
OptionalFee = Annotated[Series | None, Measures("price"), _NOT_NEGATIVE]
OptionalLimit = Annotated[Series | None, Measures("power"), _NOT_NEGATIVE]
Power = Annotated[Series | None, Measures("power", known=False), _NOT_NEGATIVE]
Deviation = Annotated[Series | None, Measures("share", known=False), _NOT_NEGATIVE]
Irradiance = Annotated[Series | None, Measures("irradiance", known=False), _NOT_NEGATIVE]
Temperature = Annotated[Series | None, Measures("temperature", known=False, signed=True)]
WindSpeed = Annotated[Series | None, Measures("wind_speed", known=False), _NOT_NEGATIVE]
SettledPower = Annotated[Series | None, Measures("power", known=False, signed=True, afterwards=True)]
SettledPrice = Annotated[Series | None, Measures("price", known=False, signed=True, afterwards=True)]


class WithSeries(Table):
    def series(self, *, afterwards: bool = False) -> Iterator[tuple[str, Series, Measures]]:
        """Each series key that is set: those that plans rest on, or those that come `afterwards`."""
        for key, measures in self._marks():
            if measures.afterwards == afterwards and getattr(self, key) is not None:
                yield key, getattr(self, key), measures

    @classmethod
    @cache
    def _marks(cls) -> list[tuple[str, Measures]]:
        fields = cls.model_fields.items()
        return [(key, mark) for key, field in fields for mark in field.metadata if isinstance(mark, Measures)]
