"""Exports that are recognised without configuration, grouped by who publishes them.

A format only adds what its publisher knows and the cells do not show: the zone, the units, the usual column. The table
is then read like any other, so an export that was saved again in a spreadsheet still works.

A format that is a table is listed here. One that needs its own parser, such as an XML document, is called from `files`.
"""

from ....models.core.schema.sources import FileSeries, Kind
from ..tables.sheet import Sheet
from . import channels, entsoe, markets, utilities, weather

_TABLES = (
    weather.nasa_power,
    weather.pvgis_table,
    weather.altered_tmy3,
    weather.open_meteo,
    entsoe.table,
    markets.smard,
    markets.energy_charts,
    markets.elia,
    markets.aemo,
    markets.omie,
    utilities.green_button,
)
"""Each returns the sheet with what it knows added, or None if the sheet is not its format. The first to answer wins."""
_LONG_TABLES = (utilities.fluvius, utilities.home_assistant, channels.chosen_channels)
"""Formats with a row per series and time, in which `column` chooses rows."""


def recognise(sheet: Sheet, source: FileSeries, kind: Kind) -> tuple[Sheet, FileSeries]:
    """The sheet with what its format knows, and the source with `column` set to the values if it has chosen rows."""
    for table in _TABLES:
        if (recognised := table(sheet, kind)) is not None:
            return recognised, source
    for long_table in _LONG_TABLES:
        if (recognised := long_table(sheet, source.column)) is not None:
            return recognised, source.model_copy(update={"column": recognised.format.usual_columns["power"]})
    return sheet, source
