"""From series under names such as `pumps.min_kw` to the typed series of each table."""

from collections.abc import Mapping
from dataclasses import fields
from typing import TypeVar

from ..core.arrays import Floats
from ..core.known import CircuitSeries, GridSeries, KnownSeries, StepSeries
from ..core.schema.site import Site
from ..core.schema.wiring import circuit_owner
from .registry import with_kinds

SeriesTable = TypeVar("SeriesTable", bound=StepSeries)


def known_from_rows(site: Site, rows: Mapping[str, Floats]) -> KnownSeries:
    """The reverse of `KnownSeries.rows`."""

    def table(name: str, of_type: type[SeriesTable]) -> SeriesTable:
        keys = {field.name: f"{name}.{field.name}" for field in fields(of_type)}
        return of_type(**{key: rows[row] for key, row in keys.items() if row in rows})

    assets = {asset.name: table(asset.name, kind.series_table) for asset, kind in with_kinds(site) if kind.series_table}
    circuits = {circuit.name: table(circuit_owner(circuit.name), CircuitSeries) for circuit in site.circuits}
    return KnownSeries(table("grid", GridSeries), assets, circuits)
