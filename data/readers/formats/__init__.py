"""Exports that are recognised without configuration.

A format only adds what its publisher knows and the cells do not show: the zone, the units, the usual column. The
table is then read like any other, so an export that was saved again in a spreadsheet still works.
"""

from ....models.core.schema.sources import FileSeries, Kind
from ..tables.sheet import Sheet
from . import entsoe, markets, utilities, weather

_TABLES = (
    weather.nasa_power,
    weather.pvgis_table,
    weather.altered_tmy3,
    weather.open_meteo,
    entsoe.table,
    markets.smard,
    markets.energy_charts,
    markets.elia,
    utilities.green_button,
)
_LONG_TABLES = (utilities.fluvius, utilities.home_assistant)
"""Formats with a row per series and time, in which `column` chooses rows."""


def recognise(sheet: Sheet, source: FileSeries, kind: Kind) -> tuple[Sheet, FileSeries]:
    for table in _TABLES:
        if (known := table(sheet, kind)) is not None:
            return known, source
    for long_table in _LONG_TABLES:
        if (known := long_table(sheet, source.column)) is not None:
            return known, source.model_copy(update={"column": known.facts.usual_columns["power"]})
    return sheet, source
