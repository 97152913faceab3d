"""The table that NEM12 and Green Button XML both become: a row for each meter, channel and interval."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ....models.core.arrays import Floats, Ints
from ....models.core.timeline import to_stamps
from ..tables import limits
from ..tables.sheet import FileFormat, Sheet, TextColumn, as_tuple
from ..tables.words import fold, listed, quoted

COLUMNS = ("start", "end", "value", "unit", "meter", "channel", "direction")
_LONGEST_LABEL = 40
"""Characters that are kept of a meter's or a channel's name, since each is copied into many rows."""


@dataclass(frozen=True)
class MeterChannel:
    """One quantity that a meter records."""

    meter: str
    name: str
    direction: Literal["import", "export", "net", "other"]
    unit: str


def channel_table(
    name: str,
    file_format: FileFormat,
    channels: list[MeterChannel],
    counts: list[int],
    edges: tuple[Floats, Floats],
    values: TextColumn,
    rows: Ints,
) -> Sheet:
    """The table of blocks of intervals. Each block has a channel and a count; `edges` are starts and ends in UTC."""
    limits.check_shape(name, len(values), len(COLUMNS))
    block_of_row = np.repeat(np.arange(len(counts)), np.array(counts, int))
    start, end = (
        pc.binary_join_element_wise(pa.array(to_stamps(edge)).cast(pa.timestamp("s")).cast(pa.string()), "Z", "")
        for edge in edges
    )
    labels = [
        pa.array([getattr(channel, field)[:_LONGEST_LABEL] for channel in channels], pa.string()).take(block_of_row)
        for field in ("unit", "meter", "name", "direction")
    ]
    cells = dict(zip(COLUMNS, (start, end, values, *labels), strict=True))
    return Sheet(name, cells, rows, replace(file_format, registers="channel", usual_columns={"power": ("value",)}))


def chosen_channels(sheet: Sheet, column: str | tuple[str, ...] | None) -> Sheet | None:
    """The channels that `column` names, each by itself or by its direction. By default, all of the import."""
    if sheet.format.registers != "channel":
        return None
    directions, channels = sheet.labels("direction"), sheet.labels("channel")
    asked = [name for name in as_tuple(column or ()) if fold(name) != "value"]
    # With nothing asked, `where` may have left only one direction.
    asked = asked or (directions if len(directions) == 1 else ["import"])
    choices = list(dict.fromkeys([*(direction for direction in directions if direction != "other"), *channels]))
    keep = np.zeros(len(sheet), bool)
    for name in asked:
        if not (rows := sheet.having("channel", [name]) | sheet.having("direction", [name])).any():
            raise sheet.fault(f"has no channel {quoted(name)}. Set column to one of {listed(choices)}.")
        keep |= rows
    sheet = sheet[keep]
    if len(meters := sheet.labels("meter")) > 1:
        raise sheet.fault(
            f"holds the meters {listed(meters, 8)}. Choose one, as in where = {{ meter = {quoted(meters[0])} }}."
        )
    left_out = [channel for channel in channels if channel not in sheet.labels("channel")]
    others = f" Left out: {listed(left_out)}; set column for those." if left_out else ""
    return sheet.noting(f"Channels: {listed(sheet.labels('channel'))}.{others}")
