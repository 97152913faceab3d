"""The way forward that a refusal ends with: the table as it was understood, and what can be done about it."""

from collections.abc import Iterator
from contextlib import contextmanager

from ....models.core.errors import BadInput
from .dates import looks_like_clock, looks_like_date
from .numerals import looks_like_number
from .sheet import Sheet
from .words import PLAIN_SERIES, listed

SERIES_HELP = (
    "Keys that change this: sheet, where, time_column, column, unit, timezone, stamp, step_minutes, cumulative, "
    f"day_first, decimal, encoding. {PLAIN_SERIES}"
)
SESSIONS_HELP = (
    "Keys that change this: sheet, where, columns, energy_unit, timezone, day_first, decimal, encoding. Any log can be "
    "saved with the headings arrival,departure,energy_kwh and times like 2026-06-10T14:00+02:00."
)
_ROWS_SHOWN, _COLUMNS_SHOWN = 3, 8
"""Enough to see a wrong separator or row of headings, and little enough for a terminal."""
_LONGEST_AMOUNT = 7
"""Characters of a number in a charging log that is shown. A longer one may be a driver's card."""


@contextmanager
def showing_first_rows(sheet: Sheet, advice: str, *, hide_names: bool = False) -> Iterator[None]:
    """Adds the sheet's first rows and the advice to a refusal, on indented lines of their own.

    `hide_names` shows only times and short numbers, since messages are logged and a charging log may name drivers.
    """
    try:
        yield
    except BadInput as error:
        lines = [f"Understood as {sheet.format.name}:", f"  headings: {listed(sheet.cells, _COLUMNS_SHOWN)}"]
        for index in range(min(len(sheet), _ROWS_SHOWN)):
            cells = [sheet.text(heading, index) for heading in sheet.cells]
            shown = ["..." if hide_names and _may_be_a_name(cell) else cell for cell in cells]
            lines.append(f"  row {sheet.rows[index]}: {listed(shown, _COLUMNS_SHOWN)}")
        raise BadInput(*error.faults[:-1], "\n  ".join((error.faults[-1], *lines, advice))) from None


def _may_be_a_name(cell: str) -> bool:
    is_amount = len(cell) <= _LONGEST_AMOUNT and looks_like_number(cell)
    return bool(cell) and not (is_amount or looks_like_date(cell) or looks_like_clock(cell))
