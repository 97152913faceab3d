"""One row for each time, from a table that may have one for each register and time."""

from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from ....models.core.arrays import Floats
from ....models.core.schema.sources import FileSeries, Kind
from ..tables.registers import added_up
from ..tables.sheet import Sheet, StampPosition, as_tuple
from ..tables.values import ValueColumn
from ..tables.words import fold, listed
from ..time.axis import DatedRows, distinct_rows
from ..time.clock_changes import row_instants


@dataclass(frozen=True, eq=False)
class TimedValues:
    """Rows in time order, each instant once."""

    sheet: Sheet
    instants: Floats
    numbers: Floats
    stated_seconds: Floats | None


def one_row_per_time(
    dated: DatedRows,
    values: ValueColumn,
    stamp: StampPosition | None,
    source: FileSeries,
    kind: Kind,
    used_headings: tuple[str, ...],
) -> TimedValues:
    """Powers with several of the labels that `where` lists are added up, and so are the registers of a format."""
    sheet, seconds = dated.sheet, dated.stated_seconds
    listing = [sheet.find(name) for name, labels in (source.where or {}).items() if len(as_tuple(labels)) > 1]
    heading = sheet.format.registers or (listing[0] if len(listing) == 1 and kind == "power" else None)
    if heading is None or len(sheet.labels(heading)) < 2:
        sheet, instants = row_instants(dated, values.numbers, stamp)
        sheet, order = distinct_rows(sheet, instants, values.numbers, used_headings)
        return TimedValues(sheet[order], instants[order], values.numbers[order], _of_rows(seconds, order))

    labels = pc.dictionary_encode(sheet.cells[heading])
    names, register_of_label = np.unique([fold(label) for label in labels.dictionary.to_pylist()], return_inverse=True)
    register_of_row = register_of_label[labels.indices.to_numpy()]
    # Registers that take turns share the repeated hour of autumn between them.
    take_turns = len(np.unique(dated.stamps.wall)) > len(sheet) * 3 / 4
    sheet, instants = row_instants(dated, values.numbers, stamp, None if take_turns else register_of_row)
    orders = []
    for register in range(len(names)):
        own_instants = np.where(register_of_row == register, instants, np.nan)
        sheet, order = distinct_rows(sheet, own_instants, values.numbers, used_headings)
        orders.append(order)
    rows = np.concatenate(orders)
    times, first, time_of_row = np.unique(instants[rows], return_index=True, return_inverse=True)
    if seconds is not None and (differs := seconds[rows] != seconds[rows[first]][time_of_row]).any():
        raise sheet.fault(
            f"the registers {listed(sheet.labels(heading))} differ in their step, and cannot be added. Choose one.",
            rows[differs][0],
        )
    registers = np.full((len(names), len(times)), np.nan)
    registers[register_of_row[rows], time_of_row] = values.numbers[rows]
    sheet, total = added_up(
        sheet.noting(f"Added up: {listed(sheet.labels(heading))}."), names.tolist(), list(registers)
    )
    return TimedValues(sheet[rows[first]], times, total, _of_rows(seconds, rows[first]))


def _of_rows(seconds: Floats | None, rows: np.ndarray) -> Floats | None:
    return None if seconds is None else seconds[rows]
