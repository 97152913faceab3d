"""Finds the headings among the first rows of a table, below any title."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from .dates import looks_like_date
from .numerals import looks_like_number
from .sheet import SUMMARY
from .units import parse_unit, unit_in
from .words import MISSING

SAMPLE_ROWS = 200
_DATA_ROWS = 3
"""So many rows of data below a row of text make it the headings, and not a part of the title."""


@dataclass(frozen=True)
class Head:
    title: tuple[tuple[str, ...], ...]
    headings: list[str]
    """Empty if the table has none."""
    first: int
    """The index of the first row below them."""
    score: tuple[int, ...]
    """How much the rows look like a table; it tells the right separator from the wrong ones."""


def find_head(sample: Sequence[Sequence[str]]) -> Head:
    rows = [[cell.strip() for cell in row] for row in sample]
    filled = [sum(map(bool, row)) for row in rows]
    dates = [sum(map(looks_like_date, row)) for row in rows]
    numbers = [sum(map(looks_like_number, row)) for row in rows]
    data = [bool(date and number) for date, number in zip(dates, numbers, strict=True)]
    dated = any(data)
    if not dated:
        data = [date >= 2 or number >= 2 for date, number in zip(dates, numbers, strict=True)]
    if not any(data):
        data = [date > 0 and len(row) > 1 for date, row in zip(dates, rows, strict=True)]

    # For each row of text, how many rows of data follow before the next one.
    runs: dict[int, int] = {}
    latest, units = -1, {}
    for at, row in enumerate(rows):
        if data[at]:
            runs[latest] = runs.get(latest, 0) + 1
        elif at and latest == at - 1 and (_only_units(row) or _second_headings(rows[latest], row)):
            units[latest] = row
        elif _may_be_headings(row) and not dates[at] and not (numbers[at] and (runs or not dated)):
            repeated = latest >= 0 and row == rows[latest]
            # A remark between the headings and the data is narrower than they are.
            remark = latest >= 0 and (row[0].startswith("#") or 2 * filled[at] <= filled[latest]) and not runs
            # A first row whose date is mistyped is still no wider than its headings.
            repeated |= bool(numbers[at]) and latest >= 0 and not numbers[latest] and filled[at] <= filled[latest]
            latest = latest if repeated or (remark and _as_wide(rows, data, latest, at)) else at

    enough = min(_DATA_ROWS, max(runs.values(), default=0))
    widest = max(range(len(rows)), key=lambda at: filled[at], default=-1)
    at = next((at for at, run in runs.items() if run >= enough), widest)
    first = (at + 1 + (at in units)) if at >= 0 or not any(data) else data.index(True)
    headings = list(rows[at]) if at >= 0 else []
    if headings:
        headings[0] = headings[0].lstrip("# ")
    for column, unit in enumerate(units.get(at, [])[: len(headings)]):
        inside = re.split(r"[\[(]", unit)[-1].rstrip("])")
        headings[column] += f" [{inside}]" if unit.strip("-") else ""
    title = tuple(tuple(row) for row in rows[: at if at >= 0 else first] if any(row))
    return Head(title, headings, first, (dated, sum(dates) + sum(numbers) if any(data) else 0, len(headings)))


def _as_wide(rows: list[list[str]], data: list[bool], headings: int, remark: int) -> bool:
    below = next((row for row, is_data in zip(rows[remark:], data[remark:], strict=True) if is_data), [])
    return sum(map(bool, rows[headings])) >= sum(map(bool, below)) and not rows[headings][0].startswith("#")


def _may_be_headings(row: list[str]) -> bool:
    texts = [cell for cell in row if cell.lower() not in MISSING and not looks_like_number(cell)]
    # A saved data frame leaves the heading of its index empty.
    wide = sum(map(bool, row)) >= 2 or (len(row) == 2 and not row[0])
    is_total = len(texts) == 1 and re.match(SUMMARY, texts[0]) and any(map(looks_like_number, row))
    return bool(texts) and wide and not is_total


def _second_headings(above: list[str], row: list[str]) -> bool:
    """Such as `Power (MW)` below `Solar`, with nothing below the heading of the time."""
    is_time = re.match(r"(?i)date|time|datum|zeit", above[0])
    return bool(is_time and any(row) and not row[0] and all(unit_in(cell) for cell in row if cell))


def _only_units(row: list[str]) -> bool:
    others = [cell for cell in row if cell and not parse_unit(cell)]
    plain = re.compile(r"(?i)[\[(].*[\])]|-|utc|units?|min|h|s|°|hpa|mm|[dmyhsjt]{2,4}([-./: ]+[dmyhsjt]{1,4})+")
    return any(row) and all(plain.fullmatch(cell) for cell in others)
