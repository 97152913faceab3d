"""Brings a series into one row for each time, whatever its table's layout. No publisher is known here.

`blocks` chooses among tables that stand one below the other, `across` unfolds a day in each row, `totals` leaves out
the rows that sum up others, and `long` adds up registers that have a row each.
"""

from ....models.core.schema.sources import FileSeries, Kind
from ..tables.sheet import Sheet
from ..time.columns import TimeColumns, find_time
from .across import unfolded
from .blocks import chosen_blocks


def with_time(sheet: Sheet, source: FileSeries, kind: Kind) -> tuple[Sheet, FileSeries, TimeColumns]:
    """The sheet with its times down the rows, the source that fits it, and the columns that hold the time."""
    sheet = chosen_blocks(sheet, source)
    return unfolded(sheet, source, kind) or (sheet, source, find_time(sheet, source))
