"""Numbers as people and programs write them."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ....models.core.arrays import Flags, Floats
from .sheet import Sheet, TextColumn, among, matching, missing
from .units import parse_unit
from .words import listed, quoted

_SPACES = "[ '’\xa0\u202f\u2009]"
_CURRENCY = r"(?:(?:[$€£¥]|EUR|USD|GBP|CHF)\s*){0,2}"
"""A spreadsheet's currency format may add its sign to one that the cell has already."""
_DECORATED = (
    rf"^(?P<open>[-+(]?)\s*{_CURRENCY}(?P<sign>[-+]?){_CURRENCY}"
    rf"(?P<digits>[.,]?\d(?:[\d.,]|{_SPACES}\d{{3}})*(?:[eE][-+]?\d+)?)(?P<close>[-)]?)[\s\x{{a0}}\x{{202f}}]*(?P<unit>\D.*)?$"
)
"""A number with what may surround it: a sign or accountants' brackets, a currency, and a unit."""
_NUMBER_LIKE = re.compile(
    rf"[-+−–(]?(?:[$€£¥]\s?-?){{0,2}} ?-?[.,]?\d(?:[\d.,]|{_SPACES}\d{{3}})*(?:[eE][-+]?\d+)?[-)]?\s?(\D.*)?"
)
_LONGEST_NUMBER = 40
"""Characters of a cell that may be a number with its unit."""
_LARGEST_NUMBER = 1e18
"""Beyond this a number is an error code, and sums of it would overflow."""
_MOST_SUFFIXES = 100
"""So many distinct texts behind a column's numbers are tried as units. A column with more holds prose."""


def _written_with(decimal: str) -> str:
    """The pattern of a number with this decimal mark, whose digits may be grouped in thousands or the Indian way."""
    point, group = re.escape(decimal), re.escape("," if decimal == "." else ".")
    grouped = rf"([1-9]\d{{0,2}}({group}\d{{3}})+|[1-9]\d?({group}\d\d)+{group}\d{{3}})"
    return rf"^-?({grouped}({point}\d*)?|(\d+({point}\d*)?|{point}\d+)([eE][-+]?\d+)?)$"


@dataclass(frozen=True)
class NumberColumn:
    values: Floats
    """NaN where the cell is empty, marked as missing, or unreadable."""
    unreadable: Flags
    unit: str | None = None
    """A unit written in the cells themselves."""
    decimal: str = "."
    warning: str | None = None
    """About a cell such as 1,200 that the column itself does not settle."""


def looks_like_number(cell: str) -> bool:
    found = _NUMBER_LIKE.fullmatch(cell) if len(cell) <= _LONGEST_NUMBER else None
    if not found or re.fullmatch(r"\d\d?\.\d\d?\.\d+", cell):
        return False
    return not found[1] or parse_unit(found[1]) is not None


def read_numbers(sheet: Sheet, heading: str, decimal: str | None) -> NumberColumn:
    """A column's numbers. Its decimal mark is the one given, or the one that it or the other columns prove."""
    stored = sheet.numbers.get(heading, np.full(len(sheet), np.nan))
    written = np.isnan(stored) & ~missing(sheet.cells[heading])
    digits, units = _digits(sheet.cells[heading].filter(written))
    if len({parse_unit(unit) for unit in units}) > 1:
        raise sheet.fault(f"{quoted(heading)} mixes the units {listed(units)}. Write all its values in one unit.")

    fits = {mark: matching(digits, _written_with(mark)) for mark in ".,"}
    index = np.flatnonzero(written)
    mark = decimal or _decimal_mark(sheet, heading, digits, fits, index)
    plain = pc.replace_substring(pc.replace_substring(digits, "," if mark == "." else ".", ""), ",", ".")
    values = stored.copy()
    values[written] = pc.if_else(fits[mark], plain, "nan").cast(pa.float64()).to_numpy(zero_copy_only=False)
    unreadable = (written & np.isnan(values)) | (np.abs(values) > _LARGEST_NUMBER)
    warning = None
    if not decimal and len(unsettled := index[_unsettled(sheet, digits, fits, mark)]):
        first = unsettled[0]
        warning = (
            f"{quoted(sheet.text(heading, first))} under {quoted(heading)} in row {sheet.rows[first]} is taken as "
            f'{values[first]:.12g}, but may have a decimal mark or a thousands mark. Set decimal = "{mark}" if that '
            "is right, or else write the column without thousands marks."
        )
    values = np.where(unreadable, np.nan, values) + 0.0
    return NumberColumn(values, unreadable, units[0] if units else None, mark, warning)


def _digits(cells: TextColumn) -> tuple[TextColumn, list[str]]:
    """Each cell as a sign, digits and marks, or "" if it is no number; and the units that followed."""
    if matching(cells, r"^-?[\d.,]+$").all():
        return cells, []
    parts = pc.extract_regex(pc.replace_substring_regex(pc.utf8_normalize(cells, "NFKC"), "[−–]", "-"), _DECORATED)
    opening, sign, digits, closing, unit = (pc.fill_null(part, "") for part in parts.flatten())
    units = [text for text in pc.unique(unit).to_pylist()[:_MOST_SUFFIXES] if text and parse_unit(text)]
    signs = pc.binary_join_element_wise(opening, sign, closing, "")
    valid = among(unit, ["", *units]) & among(signs, ["", "+", "-", "()"])
    minus = pc.if_else(among(signs, ["-", "()"]), "-", "")
    signed = pc.binary_join_element_wise(minus, pc.replace_substring_regex(digits, _SPACES, ""), "")
    return pc.if_else(valid, signed, ""), [text for text in units if parse_unit(text, "price")]


def _decimal_mark(sheet: Sheet, heading: str, digits: TextColumn, fits: dict[str, Flags], index: np.ndarray) -> str:
    """The mark that the column proves, else the other columns, else the format. 1,234 alone proves nothing."""
    only_point, only_comma = fits["."] & ~fits[","], fits[","] & ~fits["."]
    if only_point.any() and only_comma.any():
        with_point, with_comma = index[only_point][0], index[only_comma][0]
        raise sheet.fault(
            f"{quoted(heading)} has a decimal point here ({quoted(sheet.text(heading, with_point))}) but a decimal "
            f"comma in row {sheet.rows[with_comma]} ({quoted(sheet.text(heading, with_comma))}). "
            "Write them all one way, or set decimal.",
            with_point,
        )
    if only_point.any() or only_comma.any():
        return "." if only_point.any() else ","
    doubtful = fits["."] & matching(digits, "[.,]")
    if not doubtful.any():
        return "."
    proved = _marks_elsewhere(sheet)
    if len(proved) == 1:
        return proved.pop()
    if not proved and sheet.format.decimal and matching(digits.filter(doubtful), re.escape(sheet.format.decimal)).all():
        return sheet.format.decimal
    first = index[doubtful][0]
    raise sheet.fault(
        f"{quoted(sheet.text(heading, first))} under {quoted(heading)} may have a decimal mark or a thousands mark. "
        'Set decimal = "." or decimal = ",".',
        first,
    )


def _unsettled(sheet: Sheet, digits: TextColumn, fits: dict[str, Flags], mark: str) -> Flags:
    """The cells that can be read with either mark, and that neither their own column nor the format vouches for.

    Other columns are only a hint, since a spreadsheet formats each column apart.
    """
    either_way = fits["."] & fits[","] & matching(digits, "[.,]")
    proofs = fits[mark] & ~(fits["."] & fits[","])
    if mark == sheet.format.decimal or not either_way.any():
        return np.zeros(len(digits), bool)
    if not proofs.any():
        return either_way
    # Beside 950,5 and 12,25 a cell 1,200 is odd: nothing else in the column has three decimals.
    three_decimals = matching(digits, rf"{re.escape(mark)}\d{{3}}")
    return either_way & three_decimals & ~(proofs & three_decimals).any() & matching(digits, "0$")


def _marks_elsewhere(sheet: Sheet) -> set[str]:
    """The decimal marks that samples of the sheet's numeric columns prove."""
    proved = set()
    for heading in sheet.cells.keys() - sheet.numbers.keys():
        sample = sheet.sample(heading)
        if all(map(looks_like_number, sample)):
            for cell in _digits(pa.array(sample, pa.string()))[0].to_pylist():
                fitting = [mark for mark in ".," if re.match(_written_with(mark), cell)]
                proved |= set(fitting) if len(fitting) == 1 else set()
    return proved


def require_numbers(sheet: Sheet, heading: str, decimal: str | None) -> NumberColumn:
    """As `read_numbers`, but a cell that is neither a number nor a mark for none is refused."""
    numbers = read_numbers(sheet, heading, decimal)
    if numbers.unreadable.any():
        first = np.argmax(numbers.unreadable)
        mark = f" with the decimal mark {decimal!r}" if decimal else ""
        raise sheet.fault(
            f"{quoted(sheet.text(heading, first))} under {quoted(heading)} is not a number{mark}. "
            "Correct it, or leave the cell empty.",
            first,
        )
    return numbers
