"""The types that make a key a series, so that it is read, checked and put on the timeline."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Annotated

from pydantic import AfterValidator

from .base import Table, require
from .sources import Kind, Series, SeriesOrSum, TimeOfUse


@dataclass(frozen=True)
class Measures:
    """Marks a key as a series: what it measures, and whether it is known ahead or has to be forecast."""

    kind: Kind
    known: bool = True
    signed: bool = False
    afterwards: bool = False
    """Whether it exists only once the day is over, so that no plan needs it."""


def _not_negative(series: SeriesOrSum | None) -> SeriesOrSum | None:
    """A sum may hold a rebate. Its total is checked on the timeline, as the values of a file are."""
    values = [series] if isinstance(series, float) else []
    if isinstance(series, TimeOfUse):
        values = series.all_values
    require((min(values, default=0) >= 0, "must not be negative"))
    return series


def _same_all_year(series: Series | None) -> Series | None:
    if isinstance(series, TimeOfUse):
        remedy = "Remove it, or give the values in a file."
        require(
            (not series.seasons, f"only a price takes the key seasons. {remedy}"),
            (not series.holiday, f"only a price takes the key holiday. {remedy}"),
        )
    return series


_NOT_NEGATIVE = AfterValidator(_not_negative)
Price = Annotated[SeriesOrSum, Measures("price", signed=True)]
Fee = Annotated[SeriesOrSum, Measures("price"), _NOT_NEGATIVE]
OptionalPrice = Annotated[SeriesOrSum | None, Measures("price", signed=True)]
OptionalFee = Annotated[SeriesOrSum | None, Measures("price"), _NOT_NEGATIVE]
SettledPrice = Annotated[SeriesOrSum | None, Measures("price", known=False, signed=True, afterwards=True)]

_Quantity = Annotated[Series, AfterValidator(_same_all_year)]
"""A series that is not a price."""
Limit = Annotated[_Quantity, Measures("power"), _NOT_NEGATIVE]
Ratio = Annotated[_Quantity, Measures("ratio"), _NOT_NEGATIVE]
OptionalLimit = Annotated[_Quantity | None, Measures("power"), _NOT_NEGATIVE]
OptionalCurrentLimit = Annotated[_Quantity | None, Measures("current"), _NOT_NEGATIVE]
Power = Annotated[_Quantity | None, Measures("power", known=False), _NOT_NEGATIVE]
Deviation = Annotated[_Quantity | None, Measures("share", known=False), _NOT_NEGATIVE]
Irradiance = Annotated[_Quantity | None, Measures("irradiance", known=False), _NOT_NEGATIVE]
Temperature = Annotated[_Quantity | None, Measures("temperature", known=False, signed=True)]
WindSpeed = Annotated[_Quantity | None, Measures("wind_speed", known=False), _NOT_NEGATIVE]
SettledPower = Annotated[_Quantity | None, Measures("power", known=False, signed=True, afterwards=True)]


class WithSeries(Table):
    def series(self, *, afterwards: bool = False) -> Iterator[tuple[str, SeriesOrSum, Measures]]:
        """Each series key that is set: those that plans rest on, or those that come `afterwards`."""
        for key, measures in self._marks():
            if measures.afterwards == afterwards and getattr(self, key) is not None:
                yield key, getattr(self, key), measures

    @classmethod
    @cache
    def _marks(cls) -> list[tuple[str, Measures]]:
        fields = cls.model_fields.items()
        return [(key, mark) for key, field in fields for mark in field.metadata if isinstance(mark, Measures)]
