"""Files in which blocks of rows follow each other, each under its own headings."""

from dataclasses import replace

import numpy as np

from ....models.core.schema.sources import FileSeries
from ..tables.dates import looks_like_date
from ..tables.numerals import looks_like_number
from ..tables.sheet import SUMMARY, Sheet, as_tuple, matching, missing, unique_headings
from ..tables.words import listed, words

_MOST_KINDS = 50
"""With more different rows of headings than this, the rows of text are remarks."""


def chosen_blocks(sheet: Sheet, source: FileSeries) -> Sheet:
    """The blocks whose headings include `column`, as where import and export take turns by the day.

    Blocks that all have the same headings are one table already.
    """
    starts = _heading_rows(sheet)
    own = tuple(sheet.cells)
    heads = [own, *(tuple(unique_headings(sheet.text(heading, row) for heading in own)) for row in starts)]
    heads = [own if _are_alike(head, own) else head for head in heads]
    kinds = list(dict.fromkeys(heads))
    if not 1 < len(kinds) <= _MOST_KINDS:
        return sheet
    tables = {
        head: replace(
            sheet,
            cells=dict(zip(head, sheet.cells.values(), strict=True)),
            numbers={new: sheet.numbers[old] for new, old in zip(head, own, strict=True) if old in sheet.numbers},
        )
        for head in kinds
    }
    wanted = as_tuple(source.column or ())
    chosen = [head for head in kinds if wanted and all(tables[head].matches(name) for name in wanted)]
    if not chosen or (len(chosen) > 1 and len({head[1:] for head in chosen}) > 1):
        distinct = [name for head in kinds for name in head[1:] if not all(name in other for other in kinds)]
        if not distinct and wanted:
            return sheet
        raise sheet.fault(
            f"has blocks of rows under different headings. Set column to one of {listed(distinct or own[1:])}.",
            starts[heads.index(kinds[1]) - 1],
        )
    block_of_row = np.searchsorted(starts, np.arange(len(sheet)), side="right")
    keep = np.array([head in chosen for head in heads])[block_of_row]
    keep[starts] = False
    return tables[chosen[0]][keep].noting(f"Of blocks with different headings, those with {listed(wanted)}.")


def _are_alike(head: tuple[str, ...], own: tuple[str, ...]) -> bool:
    """Whether a block's headings are the table's own, but for their spelling and any that it leaves out."""
    return all(words(new) == words(old) or new.startswith("column (") for new, old in zip(head, own, strict=True))


def _heading_rows(sheet: Sheet) -> list[int]:
    """The rows of text alone that fill the same cells as the row of data below them, or more."""
    rows = np.arange(len(sheet) - 1)
    for column in sheet.cells.values():
        rows = rows[~matching(column.take(rows), rf"^[-+]?[\d.,]+$|^\d+[-/.:]\d|{SUMMARY}")]
    filled = np.array([~missing(column.take(rows)) for column in sheet.cells.values()]).sum(axis=0)
    found = []
    for row in rows[filled >= 2]:
        cells, below = ([sheet.text(heading, index) for heading in sheet.cells] for index in (row, row + 1))
        is_text = not any(looks_like_date(cell) or looks_like_number(cell) for cell in cells)
        covers = all(above or not cell for above, cell in zip(cells, below, strict=True))
        if is_text and covers and any(map(looks_like_date, below)):
            found.append(int(row))
    return found
