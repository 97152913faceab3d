"""Tables whose cells have types: workbooks, parquet, and columns that another parser made."""

import datetime as dt
import io
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ....models.core.arrays import Floats
from ....models.core.errors import BadInput
from . import limits
from .headings import SAMPLE_ROWS, find_head
from .raw import damaged, entities_refused
from .sheet import FileFormat, Sheet, TextColumn, tidy, unique_headings, without_empty_rows
from .words import fold, listed, quoted

_SMALL_SHEET_ROWS = 10_000
"""Rows that are assumed of a sheet in which no cell's row number has five digits."""


def sheet_of(name: str, columns: Mapping[str, Any], file_format: FileFormat, first_row: int = 1) -> Sheet:
    """A sheet from columns by heading, each a list of any values or an Arrow array."""
    lengths = {len(column) for column in columns.values()}
    if len(lengths) > 1:
        raise BadInput(f"{name}: its columns {listed(columns)} differ in length. Export it again.")
    length = max(lengths, default=0)
    limits.check_shape(name, length, len(columns))
    cells, numbers = {}, {}
    for heading, column in zip(unique_headings(map(_text, columns)), columns.values(), strict=True):
        cells[heading], stored = _from_list(column) if isinstance(column, Sequence) else _from_arrow(column)
        if stored is not None:
            numbers[heading] = stored
    return Sheet(name, cells, first_row + np.arange(length), file_format, numbers)


def _from_list(values: Sequence[Any]) -> tuple[TextColumn, Floats | None]:
    stored = np.array([value if type(value) is float else math.nan for value in values], dtype=float)
    return tidy(pa.array(list(map(_text, values)), pa.string())), None if np.isnan(stored).all() else stored


def _from_arrow(column: pa.Array | pa.ChunkedArray) -> tuple[TextColumn, Floats | None]:
    if pa.types.is_timestamp(column.type) and column.type.tz:
        # Formatting with a zone is slow, and UTC says the same.
        text = pc.binary_join_element_wise(column.cast(pa.timestamp(column.type.unit)).cast(pa.string()), "Z", "")
        return tidy(text), None
    cells = tidy(column.cast(pa.string()))
    is_number = pa.types.is_floating(column.type) or pa.types.is_decimal(column.type)
    return cells, np.asarray(column.cast(pa.float64()).to_numpy(zero_copy_only=False)) if is_number else None


def _text(value: Any) -> str:
    if isinstance(value, str):
        # JSON can spell half of a character.
        return value if value.isascii() else value.encode(errors="replace").decode()
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, dt.datetime) and value.microsecond and value.year < dt.MAXYEAR:
        # A spreadsheet keeps time as a fraction of a day, so 00:15 can come back as 00:14:59.999.
        value = (value + dt.timedelta(seconds=0.5)).replace(microsecond=0)
    if isinstance(value, dt.timedelta):
        seconds = round(value.total_seconds())
        return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return "" if value is None or isinstance(value, list | dict) else str(value)


def read_parquet(name: str, content: bytes) -> Sheet:
    from pyarrow import parquet

    try:
        metadata = parquet.read_metadata(pa.BufferReader(content))
        limits.check_shape(name, metadata.num_rows, metadata.num_columns)
        groups = map(metadata.row_group, range(metadata.num_row_groups))
        limits.check_bytes(name, sum(group.total_byte_size for group in groups), limits.MAX_BYTES)
        plain = [field.name for field in metadata.schema.to_arrow_schema() if not pa.types.is_nested(field.type)]
        # Text stays a dictionary until it is measured: one long cell can be repeated a million times at no cost.
        table = parquet.ParquetFile(pa.BufferReader(content), read_dictionary=plain).read(plain)
        table.validate(full=True)
        chunks = (chunk for column in table.columns for chunk in column.chunks if pa.types.is_dictionary(chunk.type))
        size = sum(pc.sum(pc.binary_length(chunk.dictionary).take(chunk.indices)).as_py() or 0 for chunk in chunks)
        limits.check_bytes(name, size, limits.MAX_BYTES)
        columns = dict(zip(unique_headings(table.column_names), table.columns, strict=True))
        return without_empty_rows(sheet_of(name, columns, FileFormat("parquet")))
    except (pa.ArrowException, OSError, ValueError, KeyError):
        raise damaged(name, "parquet file") from None


def check_workbook_parts(name: str, parts: Mapping[str, bytes]) -> None:
    """Refuses XML entities, and a sheet whose last cell lies beyond the limits.

    A sheet is laid out in memory up to its last cell, however few cells there are before it.
    """
    for part, content in parts.items():
        if part.endswith((".xml", ".rels")) and (b"<!DOCTYPE" in content or b"<!ENTITY" in content):
            raise entities_refused(name)
        if "sheets/" in part:
            letters = {*re.findall(rb"r=[\"']([A-Za-z]{2,9})\d", content), b"Z"}
            columns = max(sum((code & 31) * 26**place for place, code in enumerate(reversed(word))) for word in letters)
            rows = max(map(int, re.findall(rb"r=[\"'][A-Za-z]+(\d{5,18})", content)), default=_SMALL_SHEET_ROWS)
            limits.check_shape(name, rows, columns)


def read_workbook(name: str, content: bytes, wanted: str | None) -> Sheet:
    """The sheet named `wanted`, or else the only one that holds a table."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        titles = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        chosen = [title for title in titles if wanted is None or fold(title) == fold(wanted)]
        grids = {title: book.get_sheet_by_name(title).to_python(skip_empty_area=False) for title in chosen}
    except BaseException as error:
        # A panic in the library arrives as a BaseException of a class that cannot be imported.
        if isinstance(error, CalamineError | ValueError | OverflowError) or type(error).__name__ == "PanicException":
            raise damaged(name, "workbook") from None
        raise
    heads = {title: find_head([list(map(_text, row)) for row in grid[:SAMPLE_ROWS]]) for title, grid in grids.items()}
    filled = [title for title in chosen if grids[title]]
    tables = [title for title in filled if heads[title].likeness.has_dated_rows] or filled
    if len(tables) != 1:
        absent = f"there is no table on a sheet {quoted(wanted)}" if wanted else "no sheet holds a table"
        cause = "several sheets hold a table" if tables else absent
        raise BadInput(f"{name}: {cause}. Set sheet to one of {listed(tables or titles)}.")
    head, grid = heads[tables[0]], grids[tables[0]]
    headings = unique_headings(head.headings or [""] * len(grid[0]))
    columns = {
        heading: [row[position] for row in grid[head.first_data_row :]] for position, heading in enumerate(headings)
    }
    sheet = sheet_of(name, columns, FileFormat(f"workbook, sheet {quoted(tables[0])}"), head.first_data_row + 1)
    return without_empty_rows(replace(sheet, title=head.title))
