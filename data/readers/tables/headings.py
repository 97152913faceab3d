"""Finds the headings among the first rows of a table, below any title."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from .dates import looks_like_date
from .numerals import looks_like_number
from .sheet import SUMMARY
from .slots import PERIOD_MINUTES, find_slots
from .units import parse_unit, unit_in
from .words import MISSING

SAMPLE_ROWS = 200
"""The headings are looked for in so many first rows, which is room for a long title."""
_DATA_ROWS = 3
"""So many rows of data below a row of text make it the headings, and not a part of the title."""


class TableLikeness(NamedTuple):
    """How much some rows look like a table. An earlier field outweighs all later ones."""

    has_dated_rows: bool
    dates_and_numbers: int
    heading_count: int


@dataclass(frozen=True)
class TableHead:
    """What stands above a table's data."""

    title: tuple[tuple[str, ...], ...]
    headings: list[str]
    """Empty if the table has none."""
    first_data_row: int
    """The index of the first row below them."""
    likeness: TableLikeness
    """It tells the right separator from the wrong ones."""


def find_head(sample: Sequence[Sequence[str]]) -> TableHead:
    """The headings are the first row of text that enough rows of data follow, with any row of units below it."""
    rows = [[cell.strip() for cell in row] for row in sample]
    filled = [sum(map(bool, row)) for row in rows]
    dates = [sum(map(looks_like_date, row)) for row in rows]
    numbers = [sum(map(looks_like_number, row)) for row in rows]
    is_data = [bool(date and number) for date, number in zip(dates, numbers, strict=True)]
    has_dated_rows = any(is_data)
    if not has_dated_rows:
        is_data = [date >= 2 or number >= 2 for date, number in zip(dates, numbers, strict=True)]
    if not any(is_data):
        is_data = [date > 0 and len(row) > 1 for date, row in zip(dates, rows, strict=True)]

    # Headings that number the hours of a day would pass for data.
    for index, row in enumerate(rows):
        slots = {slot.column for slot in find_slots(row)} if dates[index] or numbers[index] else set()
        is_dated = any(looks_like_date(cell) for column, cell in enumerate(row) if column not in slots)
        if len(slots) >= min(PERIOD_MINUTES) and not is_dated:
            is_data[index], numbers[index], dates[index] = False, 0, 0
            break
        if is_data[index] and any(is_data[index + 1 : index + 2]) and numbers[index] >= len(row) / 2:
            break

    # For each row of text, how many rows of data follow before the next one. Row -1 stands for no headings.
    data_rows_below: dict[int, int] = {}
    candidate, unit_rows = -1, {}
    for index, row in enumerate(rows):
        if is_data[index]:
            data_rows_below[candidate] = data_rows_below.get(candidate, 0) + 1
        elif index and candidate == index - 1 and (_only_units(row) or _second_headings(rows[candidate], row)):
            unit_rows[candidate] = row
        elif (
            (_may_be_headings(row) or (not numbers[index] and find_slots(row)))
            and not dates[index]
            and not (numbers[index] and (data_rows_below or not has_dated_rows))
        ):
            repeated = candidate >= 0 and row == rows[candidate]
            # A remark between the headings and the data is narrower than they are.
            remark = (
                candidate >= 0
                and (row[0].startswith("#") or 2 * filled[index] <= filled[candidate])
                and not data_rows_below
            )
            # A first row whose date is mistyped is still no wider than its headings.
            repeated |= (
                bool(numbers[index])
                and candidate >= 0
                and not numbers[candidate]
                and filled[index] <= filled[candidate]
            )
            candidate = candidate if repeated or (remark and _as_wide(rows, is_data, candidate, index)) else index

    enough = min(_DATA_ROWS, max(data_rows_below.values(), default=0))
    widest = max(range(len(rows)), key=lambda index: filled[index], default=-1)
    heading_row = next((index for index, run in data_rows_below.items() if run >= enough), widest)
    has_headings = heading_row >= 0
    first_data_row = (
        (heading_row + 1 + (heading_row in unit_rows)) if has_headings or not any(is_data) else is_data.index(True)
    )
    headings = list(rows[heading_row]) if has_headings else []
    if headings:
        headings[0] = headings[0].lstrip("# ")
    for column, unit in enumerate(unit_rows.get(heading_row, [])[: len(headings)]):
        inside = re.split(r"[\[(]", unit)[-1].rstrip("])")
        headings[column] += f" [{inside}]" if unit.strip("-") else ""
    title = tuple(tuple(row) for row in rows[: heading_row if has_headings else first_data_row] if any(row))
    likeness = TableLikeness(has_dated_rows, sum(dates) + sum(numbers) if any(is_data) else 0, len(headings))
    return TableHead(title, headings, first_data_row, likeness)


def _as_wide(rows: list[list[str]], data: list[bool], headings: int, remark: int) -> bool:
    """Whether the headings are no comment, and fill as many cells as the first row of data below a remark."""
    below = next((row for row, is_data in zip(rows[remark:], data[remark:], strict=True) if is_data), [])
    return sum(map(bool, rows[headings])) >= sum(map(bool, below)) and not rows[headings][0].startswith("#")


def _may_be_headings(row: list[str]) -> bool:
    texts = [cell for cell in row if cell.lower() not in MISSING and not looks_like_number(cell)]
    # A saved data frame leaves the heading of its index empty.
    wide = sum(map(bool, row)) >= 2 or (len(row) == 2 and not row[0])
    is_total = len(texts) == 1 and re.match(SUMMARY, texts[0]) and any(map(looks_like_number, row))
    return bool(texts) and wide and not is_total


def _second_headings(above: list[str], row: list[str]) -> bool:
    """Whether a row continues the headings, as `Power (MW)` below `Solar`, with nothing below that of the time."""
    is_time = re.match(r"(?i)date|time|datum|zeit", above[0])
    return bool(is_time and any(row) and not row[0] and all(unit_in(cell) for cell in row if cell))


def _only_units(row: list[str]) -> bool:
    others = [cell for cell in row if cell and not parse_unit(cell)]
    plain = re.compile(r"(?i)[\[(].*[\])]|-|utc|units?|min|h|s|°|hpa|mm|m|[dmyhsjt]{2,4}([-./: ]+[dmyhsjt]{1,4})+")
    return any(row) and all(plain.fullmatch(cell) for cell in others)
