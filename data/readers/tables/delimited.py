"""CSV and its relatives."""

import csv
import io
import re
from collections import Counter
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from ....models.core.errors import BadInput
from ....models.core.words import counted
from . import limits
from .dates import looks_like_date
from .headings import SAMPLE_ROWS, find_head
from .sheet import FileFormat, Sheet, flags, matching, tidy, unique_headings, without_empty_rows
from .slots import find_slots
from .words import PLAIN_SERIES, quoted

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
_SAMPLE_CHARACTERS = 2**17 - 1
"""Just below the longest cell that the standard library reads."""
_QUOTED_ROW = re.compile(r'(?m)^"((?:[^"\n]|"")*+)"[,;\t]*$')
"""A line that is one cell in quotation marks, perhaps with empty cells behind it."""


def read_delimited(name: str, text: str) -> Sheet:
    """The table, split by the separator under which its first rows look most like one."""
    text = text.rstrip("\n") + "\n"
    lines = text.count("\n")
    limits.check_shape(name, lines, 1)
    if _has_rows_quoted_whole(text):
        text = _QUOTED_ROW.sub(lambda row: row[1].replace('""', '"'), text)
    samples = {mark: _sample(text, mark) for mark in _SEPARATORS if mark in text[:_SAMPLE_CHARACTERS]}
    limits.check_shape(name, 1, min((max(len(row) for row, _ in rows) for rows in samples.values()), default=0))
    heads = {mark: find_head([row[: limits.MAX_COLUMNS + 1] for row, _ in rows]) for mark, rows in samples.items()}
    heads = {mark: head for mark, head in heads.items() if len(head.headings) != 1}
    if not heads:
        if not text.strip():
            raise BadInput(f"{name}: is empty. Export a table with a row of headings.")
        first_line = quoted(text.lstrip().partition("\n")[0])
        raise BadInput(f"{name}: has no commas, semicolons or tabs between columns: {first_line}. {PLAIN_SERIES}")
    separator = max(heads, key=lambda mark: heads[mark].likeness)
    head, sample = heads[separator], samples[separator]

    widths = Counter(len(row) for row, _ in sample[head.first_data_row :] if len(row) > 1)
    usual_width = max(widths, key=lambda width: widths[width], default=max(len(head.headings), 1))
    headings = head.headings or [""] * usual_width
    # With a day in each row, the day of 25 hours may run on beyond the headings.
    if (slots := find_slots(headings)) and not any(headings[slots[-1].column + 1 :]):
        headings = [*headings, *[""] * (len(slots) // 24)]
    width = len(headings)
    limits.check_shape(name, lines, max(width, usual_width))
    lines_above = sample[head.first_data_row - 1][1] if head.first_data_row else 0
    body = text.split("\n", lines_above)[-1]
    columns, cell_counts = _split(name, body, separator, usual_width, width)
    sheet = Sheet(
        name,
        dict(zip(unique_headings(headings), columns[:width], strict=True)),
        lines_above + 1 + np.arange(len(cell_counts)),
        # Where commas separate the columns, a point in a number is its decimal mark.
        FileFormat(f"CSV with {_SEPARATORS[separator]}", decimal="." if separator == "," else None),
        title=head.title,
    )
    if len(sheet) < lines - lines_above:
        _refuse_open_quotes(sheet, separator)
    return without_empty_rows(_checked_for_ragged_rows(sheet, columns[width], cell_counts < min(usual_width, width)))


def _has_rows_quoted_whole(text: str) -> bool:
    """Whether a spreadsheet that expected another separator took each row for one cell, and saved it so."""
    lines = [line for line in text[:_SAMPLE_CHARACTERS].split("\n")[:SAMPLE_ROWS] if line.strip(",;\t")]
    rows = [found[1] for line in lines if (found := _QUOTED_ROW.fullmatch(line))]
    return (
        sum(bool(re.search(r"\d.*[,;\t|]", row[: _SAMPLE_CHARACTERS // SAMPLE_ROWS])) for row in rows) > len(lines) / 2
    )


def _sample(text: str, separator: str) -> list[tuple[list[str], int]]:
    """The first rows, each with the line on which it ends."""
    reader = csv.reader(io.StringIO(text[:_SAMPLE_CHARACTERS]), delimiter=separator, skipinitialspace=True)
    return [(row, reader.line_num) for row in islice(reader, SAMPLE_ROWS)]


def _split(name: str, body: str, separator: str, usual_width: int, width: int) -> tuple[list[pa.Array], np.ndarray]:
    """`width` columns and one more for whatever lies beyond them, and how many cells each row has.

    Arrow reads the rows of the usual width. The others are split one by one and put back in their places.
    """
    ragged: dict[int, str] = {}

    def set_aside(row: arrow_csv.InvalidRow) -> str:
        ragged[row.number - 1] = row.text
        return "skip"

    names = [str(number) for number in range(usual_width)]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(body.replace(f'{separator} "', f'{separator}"').encode() or b"\n"),
            arrow_csv.ReadOptions(column_names=names, use_threads=False),
            arrow_csv.ParseOptions(
                delimiter=separator, newlines_in_values=True, ignore_empty_lines=False, invalid_row_handler=set_aside
            ),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
        ragged_rows = [next(csv.reader([line], delimiter=separator), []) for line in ragged.values()]
    except (pa.ArrowInvalid, csv.Error):
        raise BadInput(f"{name}: has an endless row, as when a quotation mark is not closed. Close it.") from None

    empty = pa.repeat("", len(table))
    columns = [tidy(table.column(position)) if position < usual_width else empty for position in range(width)]
    columns.append(tidy(pc.binary_join_element_wise(*table.columns[width:], "")) if usual_width > width else empty)
    cell_counts = np.array([usual_width] * len(table) + [len(row) for row in ragged_rows], dtype=int)
    if not ragged:
        return columns, cell_counts
    is_ragged = np.zeros(len(cell_counts), bool)
    is_ragged[list(ragged)] = True
    order = np.argsort(np.concatenate([np.flatnonzero(~is_ragged), np.flatnonzero(is_ragged)]))
    added = [
        ["".join(row[position : position + 1] if position < width else row[position:]) for row in ragged_rows]
        for position in range(width + 1)
    ]
    joined = (
        pa.concat_arrays([old, tidy(pa.array(new, pa.string()))]) for old, new in zip(columns, added, strict=True)
    )
    return [column.take(order) for column in joined], cell_counts[order]


def _refuse_open_quotes(sheet: Sheet, separator: str) -> None:
    """A cell may hold a line break, but one that holds whole rows has swallowed them."""
    for heading, column in sheet.cells.items():
        for index in np.flatnonzero(flags(pc.match_substring(column, "\n"))):
            lines = sheet.text(heading, index).split("\n")[1:]
            if any(separator in line and any(map(looks_like_date, line.split(separator))) for line in lines):
                raise sheet.fault("a quotation mark is not closed, and takes in the rows below. Close it.", index)


def _checked_for_ragged_rows(sheet: Sheet, beyond: pa.Array, short: np.ndarray) -> Sheet:
    """Refuses a row of data with too many cells, and warns of those with too few."""
    long = flags(pc.not_equal(beyond, ""))
    if not (long | short).any():
        return sheet
    # Prose below a table has any number of cells, but no date and hardly a number.
    dates = np.any([matching(column, r"^\d+[-/.]\d+[-/.]\d|^\d{8}") for column in sheet.cells.values()], axis=0)
    figures = np.sum([matching(column, r"^-?\d") for column in sheet.cells.values()], axis=0)
    is_data = (dates | (figures >= 2)) & ~sheet.remarks(long | short)
    if (long & is_data).any():
        raise sheet.fault(
            f"has more cells than the {len(sheet.cells)} headings, as when a number or a name holds the separator. "
            "Put such cells in quotation marks, or save the file with another separator.",
            np.argmax(long & is_data),
        )
    if (short := short & is_data).any():
        count, first = counted(short.sum(), "row"), sheet.rows[short][0]
        return sheet.warning(f"{count} with too few cells, from row {first}. The last cells are taken as empty.")
    return sheet
