"""The one form that every file takes before it is interpreted: named columns of text."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ....models.core.arrays import Flags, Floats, Ints
from ....models.core.errors import BadInput
from ....models.core.schema.sources import Kind
from ....models.core.words import counted
from .units import without_unit
from .words import MISSING, fold, listed, quoted, words

TextColumn: TypeAlias = pa.StringArray
"""A column of trimmed text. An empty cell is "", never null."""

StampPosition: TypeAlias = Literal["start", "middle", "end"]
"""Which point of its interval a time stamp names."""

SUMMARY = r"(?i)^(#|//|((grand |sub-?)?totals?|sum|summe|gesamt|totaal|average|mean|min|max|minimum|maximum)\b)"
"""How a comment or a row of totals begins."""
_SAMPLE_CELLS = 40
"""About so many cells are enough to tell what a column holds, however long it is."""
_LONGEST_HEADING = 200
"""Characters that are kept of a heading. Anything longer is prose."""


@dataclass(frozen=True)
class FileFormat:
    """What a file's format says about its table beyond the cells."""

    name: str
    """How the notes call it, such as "SMARD (CSV with semicolons)"."""
    zone: str | None = None
    """The zone that the file itself declares."""
    usual_zone: str | None = None
    """The publisher's zone, which the key `timezone` overrides."""
    day_first: bool | None = None
    """The order of day and month to assume where the dates leave it open."""
    decimal: str | None = None
    """The mark to assume where the cells leave it open."""
    step_seconds: float | None = None
    """How long each value holds, where the format fixes that."""
    stamps: Mapping[str, StampPosition] = field(default_factory=dict)
    """By heading, for columns whose stamps the format places."""
    units: Mapping[str, str] = field(default_factory=dict)
    """By heading, for columns that do not name their unit."""
    usual_columns: Mapping[Kind, tuple[str, ...]] = field(default_factory=dict)
    """The headings to read, and add up, when the key `column` is not set."""
    no_value: Mapping[str, float] = field(default_factory=dict)
    """The number that stands for a missing value, by column."""
    typical_year: bool = False
    """Whether the rows stand for the same dates of any year."""
    state_log: bool = False
    """Whether a row is a change of state, which holds until the next."""
    registers: str | None = None
    """The heading of a column whose labels are a meter's registers, which are added up at each time."""


@dataclass(frozen=True, eq=False)
class Sheet:
    """A file's table as columns of text by heading, with the notes and warnings gathered while it is read."""

    name: str
    """The file or service, as messages name it."""
    cells: Mapping[str, TextColumn]
    rows: Ints
    """Each row's number in the file."""
    format: FileFormat
    numbers: Mapping[str, Floats] = field(default_factory=dict)
    """Cells that the file stores as numbers, and so need no decimal mark; NaN elsewhere."""
    title: tuple[tuple[str, ...], ...] = ()
    """The rows above the headings."""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, keep: Flags | Ints) -> Sheet:
        index = np.flatnonzero(keep) if keep.dtype == bool else keep
        if keep.dtype == bool and keep.all():
            return self
        return replace(
            self,
            cells={heading: column.take(index) for heading, column in self.cells.items()},
            numbers={heading: column[index] for heading, column in self.numbers.items()},
            rows=self.rows[index],
        )

    def known_as(self, name: str, file_format: FileFormat | None = None) -> Sheet:
        """The sheet, recognised as the export `name`. `file_format` is its format with what the publisher adds."""
        return replace(self, format=replace(file_format or self.format, name=f"{name} ({self.format.name})"))

    def noting(self, *notes: str) -> Sheet:
        return replace(self, notes=(*self.notes, *notes))

    def warning(self, warning: str) -> Sheet:
        return replace(self, warnings=(*self.warnings, f"{self.name}: {warning}"))

    def filling(self, heading: str, rows: Flags, text: str) -> Sheet:
        """The sheet with `text` in these rows of a column."""
        return replace(self, cells={**self.cells, heading: pc.if_else(rows, text, self.cells[heading])})

    def text(self, heading: str, index: int | np.integer) -> str:
        return str(self.cells[heading][int(index)].as_py())

    def place(self, index: int | np.integer) -> str:
        return f"{self.name}, row {self.rows[index]}"

    def fault(self, message: str, index: int | np.integer | None = None) -> BadInput:
        """An error to raise, which names the file and, given an index, the row."""
        return BadInput(f"{self.name if index is None else self.place(index)}: {message}")

    def sample(self, heading: str) -> list[str]:
        """Some cells that hold a value, from all over the column."""
        column = self.cells[heading]
        for stride in (max(len(column) // _SAMPLE_CELLS, 1), 1):
            spaced = column[::stride]
            if filled := spaced.filter(~missing(spaced))[: 2 * _SAMPLE_CELLS].to_pylist():
                return list(filled)
        return []

    def labels(self, heading: str) -> list[str]:
        """The distinct texts in a column, without the empty one."""
        return [label for label in pc.unique(self.cells[heading]).to_pylist() if label]

    def matches(self, name: str) -> list[str]:
        """The headings that a name may mean: itself, or else those that differ only in case, spacing or a unit."""
        for form in (str, fold, words):
            if found := [heading for heading in self.cells if form(heading) == form(name) and form(name)]:
                return found
        return [heading for heading in self.cells if without_unit(heading) == words(name) != []]

    def find(self, *names: str) -> str | None:
        """The heading of the first of these names that the sheet has."""
        return next((found[0] for name in names if len(found := self.matches(name)) == 1), None)

    def require(self, name: str, key: str) -> str:
        """The heading that the site file's `key` names."""
        found = self.matches(name)
        if len(found) != 1:
            cause = "several columns match" if found else "no column is headed"
            raise self.fault(f"{cause} {quoted(name)}. Set {key} to one of {listed(found or self.cells)}.")
        return found[0]

    def having(self, heading: str, labels: Iterable[str]) -> Flags:
        """Which rows hold one of the labels in a column, whatever the case and accents."""
        wanted = set(map(fold, labels))
        found = [label for label in pc.unique(self.cells[heading]).to_pylist() if fold(label) in wanted]
        return among(self.cells[heading], found)

    def where(self, conditions: Mapping[str, str | tuple[str, ...]] | None) -> Sheet:
        """The rows that meet the conditions of the site file's key `where`."""
        sheet = self
        for name, wanted in (conditions or {}).items():
            heading, labels = sheet.require(name, "where"), as_tuple(wanted)
            keep = sheet.having(heading, labels)
            if len(sheet) and not keep.any():
                present = listed(sheet.labels(heading))
                raise self.fault(f"no row has {listed(labels)} under {quoted(heading)}. Set where to one of {present}.")
            sheet = sheet[keep].noting(f"Kept the {counted(keep.sum(), 'row')} with {heading} = {listed(labels)}.")
        return sheet

    def remarks(self, suspects: Flags) -> Flags:
        """Which of the suspect rows are no data: comments, totals, lone lines of text, and the headings again."""
        suspect_rows = self[suspects]
        filled_cells, repeated_headings, first_text = (
            np.zeros(len(suspect_rows), int),
            np.zeros(len(suspect_rows), int),
            pa.repeat("", len(suspect_rows)),
        )
        for heading, column in reversed(list(suspect_rows.cells.items())):
            has_text = pc.not_equal(column, "")
            filled_cells += flags(has_text)
            repeated_headings += flags(pc.equal(column, heading))
            first_text = pc.if_else(has_text, column, first_text)
        is_remark = np.zeros(len(self), bool)
        is_remark[suspects] = (
            matching(first_text, SUMMARY)
            | (repeated_headings >= 2)
            | ((filled_cells <= 1) & ~matching(first_text, r"^\d"))
        )
        return is_remark

    def skipping(self, remarks: Flags) -> Sheet:
        """The sheet without these rows, and with a note that says so."""
        if not remarks.any():
            return self
        count, first = counted(remarks.sum(), "row"), self.rows[remarks][0]
        return self[~remarks].noting(f"Skipped {count} of comments, totals or headings, from row {first}.")


def as_tuple(names: str | tuple[str, ...]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else names


def flags(mask: pa.BooleanArray) -> Flags:
    return np.asarray(mask.to_numpy(zero_copy_only=False), dtype=bool)


def matching(cells: TextColumn, pattern: str) -> Flags:
    return flags(pc.match_substring_regex(cells, pattern))


def among(cells: TextColumn, labels: Iterable[str]) -> Flags:
    return flags(pc.is_in(cells, pa.array(list(labels), pa.string())))


def missing(cells: TextColumn) -> Flags:
    """Which cells are empty or hold a mark for no value, such as n/a."""
    return among(pc.utf8_lower(cells), MISSING)


def tidy(column: pa.Array | pa.ChunkedArray) -> TextColumn:
    """The cells trimmed, with plain spaces, and without the ="…" that keeps a spreadsheet from changing an id."""
    column = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    cells = pc.utf8_trim(pc.fill_null(column, ""), " \t\n\xa0\u202f\u2009\u3000\u200b\u200e\u200f")
    if not pc.all(pc.string_is_ascii(cells)).as_py():
        cells = pc.replace_substring_regex(cells, "[\xa0\u202f\u2009]", " ")
    if pc.any(pc.starts_with(cells, '="')).as_py():
        cells = pc.replace_substring_regex(cells, '^="(.*)"$', r"\1")
    return cells


def unique_headings(headings: Iterable[str]) -> list[str]:
    """A name for every column. Equal headings all get their column's number, so that none is taken for another."""
    names = [re.sub(r"[\s\x00-\x1f\u200b]+", " ", heading).strip()[:_LONGEST_HEADING] for heading in headings]
    return [
        f"{name or 'column'} ({number})" if not name or names.count(name) > 1 else name
        for number, name in enumerate(names, 1)
    ]


def without_empty_rows(sheet: Sheet) -> Sheet:
    filled = np.zeros(len(sheet), bool)
    for column in sheet.cells.values():
        filled |= flags(pc.not_equal(column, ""))
    return sheet[filled]
