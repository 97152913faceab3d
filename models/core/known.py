"""The series that are known ahead, such as prices and limits, with a value for each step of a timeline."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Self, TypeVar

from .arrays import Floats
from .schema.wiring import circuit_owner


@dataclass(frozen=True, eq=False)
class StepSeries:
    """The known series of one table of the site file. Each field is named as its key, and None if that is not set."""

    def by_key(self) -> dict[str, Floats]:
        return {key: values for key, values in vars(self).items() if values is not None}

    def mapped(self, change: Callable[[Floats], Floats]) -> Self:
        return type(self)(**{key: change(values) for key, values in self.by_key().items()})

    def while_present(self, share: Floats) -> Self:
        """For an asset that was on the site for only this share of each step."""
        return self


@dataclass(frozen=True, eq=False)
class GridSeries(StepSeries):
    import_limit_kw: Floats
    export_limit_kw: Floats
    import_price: Floats
    export_price: Floats
    limit_amps: Floats | None = None


@dataclass(frozen=True, eq=False)
class CircuitSeries(StepSeries):
    limit_amps: Floats | None = None
    limit_kw: Floats | None = None
    imposed_kw: Floats | None = None
    """A limit on what it draws that a state has imposed. It is no key of the site file."""


SeriesOfAsset = TypeVar("SeriesOfAsset", bound=StepSeries)


@dataclass(frozen=True, eq=False)
class KnownSeries:
    grid: GridSeries
    assets: Mapping[str, StepSeries] = field(default_factory=dict)
    """By asset, for those that have any such series."""
    circuits: Mapping[str, CircuitSeries] = field(default_factory=dict)

    def of(self, asset: str, expected: type[SeriesOfAsset]) -> SeriesOfAsset:
        series = self.assets[asset]
        assert isinstance(series, expected)
        return series

    def mapped(self, change: Callable[[Floats], Floats]) -> KnownSeries:
        """With every series changed in the same way, such as resampled or cut short."""
        assets = {name: series.mapped(change) for name, series in self.assets.items()}
        circuits = {name: series.mapped(change) for name, series in self.circuits.items()}
        return KnownSeries(self.grid.mapped(change), assets, circuits)

    def with_asset(self, asset: str, series: StepSeries) -> KnownSeries:
        return replace(self, assets={**self.assets, asset: series})

    def rows(self) -> dict[str, Floats]:
        """Under names such as `grid.import_price`, as the store keeps them."""
        circuits = {circuit_owner(name): series for name, series in self.circuits.items()}
        tables = {"grid": self.grid, **self.assets, **circuits}
        return {f"{name}.{key}": values for name, table in tables.items() for key, values in table.by_key().items()}
