"""Which column holds a series' values, and in what unit."""

from dataclasses import dataclass

import numpy as np

from ....models.core.arrays import Floats
from ....models.core.schema.sources import FileSeries, Kind
from ....models.core.words import counted
from .declared import declared_unit
from .numerals import looks_like_number, require_numbers
from .registers import added_up, tariff_registers
from .sheet import Sheet, as_tuple
from .units import STANDARD_UNITS, UNIT_EXAMPLES, Unit, parse_unit, unit_in
from .words import listed, quoted, words

_KEYWORDS: dict[Kind, set[str]] = {
    "price": {"price", "prices", "preis", "prijs", "prix", "pris", "tariff", "marketprice", "spot", "lmp"},
    "power": {"power", "load", "demand", "consumption", "usage", "generation", "production", "pv", "solar", "wind"}
    | {"import", "export", "leistung", "verbrauch", "energy"},
    "current": {"current", "amps", "amperes", "strom"},
    "irradiance": {"ghi", "irradiance", "radiation", "globalstrahlung"},
    "temperature": {"temperature", "temp", "temperatur"},
    "wind_speed": {"wind", "windspeed"},
    "share": {"share", "deviation", "error"},
    "ratio": {"ratio", "cop", "factor"},
}
"""Words by which a heading with no unit shows the kind of its column."""
_UNIT_HEADINGS = (
    "unit",
    "units",
    "uom",
    "unit of measurement",
    "unit of measure",
    "einheit",
    "eenheid",
    "unité",
    "enhet",
)
_PLACEHOLDERS = (-999.0, -999.9, -999.99, -9999.0, -9999.9, -99999.0)
"""Numbers that loggers write for no value."""
_FAR_BELOW_ZERO = -300
"""In the file's unit. A column with other values below this may really hold -999, so no placeholder is assumed."""


@dataclass(frozen=True, eq=False)
class ValueColumn:
    """The values of a series, row by row: one column, or the sum of several."""

    headings: tuple[str, ...]
    numbers: Floats
    """In the file's unit; NaN for none."""
    unit: Unit
    unit_assumed: bool
    """Whether nothing names the unit."""


def choose_columns(sheet: Sheet, source: FileSeries, kind: Kind, time_headings: tuple[str, ...]) -> tuple[str, ...]:
    """The headings of the values: those that `column` names, the format's usual ones, or the only one that fits."""
    if source.column is not None:
        return tuple(sheet.require(name, "column") for name in as_tuple(source.column))
    if usual := sheet.format.usual_columns.get(kind):
        return usual
    candidates = [heading for heading in sheet.cells if heading not in time_headings]
    samples = {heading: sheet.sample(heading) for heading in candidates}
    numeric = [heading for heading, sample in samples.items() if sum(map(looks_like_number, sample)) > len(sample) / 2]

    def fits(heading: str) -> bool:
        unit = parse_unit(sheet.format.units[heading]) if heading in sheet.format.units else unit_in(heading)
        return unit.kind == kind if unit else bool(set(words(heading)) & _KEYWORDS[kind])

    # A first column with no heading is a saved data frame's row numbers.
    named = [heading for heading in numeric if heading != "column (1)"]
    found = [heading for heading in numeric if fits(heading)] or named or candidates
    if len(found) != 1:
        cause = f"several columns may hold the {kind.replace('_', ' ')}" if found else "has no column of values"
        registers = next(filter(None, (tariff_registers(heading, found) for heading in found)), [])
        raise sheet.fault(
            f"{cause}. Set column (--column on the command line) to one of {listed(found or time_headings)}."
            + (f" Registers are added up by a list: column = [{listed(registers)}]." if registers else "")
        )
    return (found[0],)


def read_values(sheet: Sheet, headings: tuple[str, ...], source: FileSeries, kind: Kind) -> tuple[Sheet, ValueColumn]:
    columns, units = [], []
    for heading in headings:
        numbers = require_numbers(sheet, heading, source.decimal)
        if numbers.warning:
            sheet = sheet.warning(numbers.warning)
        values = np.where(numbers.values == sheet.format.no_value.get(heading), np.nan, numbers.values)
        # An imbalance price can be -999, and so can a power that is often far below zero.
        placeholder = np.isin(values, _PLACEHOLDERS)
        if placeholder.any() and not (values[~placeholder] < _FAR_BELOW_ZERO).any():
            sheet = sheet.warning(
                f"{values[placeholder][0]:g} under {quoted(heading)} is taken to mean no value, in "
                f"{counted(placeholder.sum(), 'row')} from row {sheet.rows[placeholder][0]}."
            )
            values = np.where(placeholder, np.nan, values)
        columns.append(values)
        units.append(_unit(sheet, heading, numbers.unit, source.unit, kind))
        if numbers.decimal == ",":
            sheet = sheet.noting(f"Numbers under {quoted(heading)} have a decimal comma.")
    if len({unit for unit, _ in units}) > 1:
        raise sheet.fault(f"the columns {listed(headings)} differ in unit, and cannot be added. Set column to one.")
    unit, evidence = units[0]
    sheet, total = added_up(sheet, headings, columns)
    if left_out := [other for other in tariff_registers(headings[0], sheet.cells) if other not in headings]:
        sheet = sheet.noting(
            f"The meter's other register, {listed(left_out)}, is left out. To add it, list it in column."
        )
    heading_unit = unit_in(headings[0], kind)
    if (
        source.unit
        and heading_unit
        and heading_unit.kind == kind
        and (heading_unit.factor, heading_unit.per_interval) != (unit.factor, unit.per_interval)
    ):
        sheet = sheet.warning(
            f"unit is {source.unit!r}, but the heading {quoted(headings[0])} says {heading_unit.name}."
        )
    note = f"Values: {' + '.join(map(quoted, headings))}, in {unit.name}"
    sheet = sheet.noting(
        f"{note}, {evidence}." if evidence else f"{note}, assumed, since the file names no unit; else set unit."
    )
    return sheet, ValueColumn(headings, total, unit, unit_assumed=not evidence)


def _unit(sheet: Sheet, heading: str, in_cells: str | None, stated: str | None, kind: Kind) -> tuple[Unit, str]:
    """A column's unit, and the words for what names it. Those are empty if the unit is assumed."""
    remedy = f"Set unit to one such as {UNIT_EXAMPLES[kind]}" if kind in UNIT_EXAMPLES else "Give it with no unit"
    # A nested field `power.value` may have `power.unit` beside it.
    column = sheet.find(f"{heading} unit", f"{heading.rpartition('.')[0]} unit", *_UNIT_HEADINGS)
    labels = sheet.labels(column) if column else []
    if len({parse_unit(text, kind) for text in labels}) > 1:
        raise sheet.fault(f"its rows have the units {listed(labels)}. Choose one with where, or write all in one.")
    if stated is not None:
        unit = parse_unit(stated, kind)
        if unit is None or unit.kind != kind:
            raise sheet.fault(f"{quoted(stated)} is not a unit of {kind.replace('_', ' ')}. {remedy}.")
        return unit, "as unit says"
    written = (
        (in_cells, "as its cells say"),
        (unit_in(heading, kind), "as the heading says"),
        (labels[0] if labels else None, f"as {column!r} says"),
        (sheet.format.units.get(heading), "as in this format"),
        (declared_unit(sheet, kind), "as the title says"),
    )
    for text, evidence in written:
        if not text:
            continue
        unit = parse_unit(text, kind) if isinstance(text, str) else text
        if unit is None or unit.kind != kind:
            name = text if isinstance(text, str) else text.name
            raise sheet.fault(
                f"{quoted(heading)} is in {quoted(name)}, which is not a unit of {kind.replace('_', ' ')}. "
                f"Set column to another. {remedy} if the file is wrong."
            )
        return unit, evidence
    # A title such as "Total: 512 kWh" may speak of this column or of another.
    for cell in (cell for row in sheet.title for cell in row):
        unit = unit_in(cell, kind)
        if unit and unit.kind == kind and unit.name[-1] != "p" and (unit.factor != 1 or unit.per_interval):
            raise sheet.fault(f"{quoted(heading)} names no unit, but the title says {quoted(cell)}. {remedy}.")
    return STANDARD_UNITS[kind], ""
