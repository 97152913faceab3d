"""Tables with the times of day across: a row for each day, or a row for each series of the day that the title names."""

import math
import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from ....models.core.arrays import Floats
from ....models.core.schema.sources import FileSeries, Kind
from ....models.core.timeline import DAY
from ..tables import limits
from ..tables.dates import parse_date
from ..tables.sheet import Sheet, TextColumn, as_tuple, matching, missing, unique_headings
from ..tables.slots import PERIOD_MINUTES, Slot, find_slots
from ..tables.units import unit_in
from ..tables.words import PLAIN_SERIES, listed, quoted
from ..time.columns import TimeColumns, form_of
from ..time.labels import duration_label
from ..time.periods import DayPeriods

_VALUES = "values"
"""The heading of the one column that all times of day become."""


def unfolded(sheet: Sheet, source: FileSeries, kind: Kind) -> tuple[Sheet, FileSeries, TimeColumns] | None:
    """The table with a row for each time of day, or None if it has that already."""
    headings = list(sheet.cells)
    if not (slots := find_slots(headings)):
        return None
    others = [heading for column, heading in enumerate(headings) if column not in {slot.column for slot in slots}]
    forms = {heading: form_of(sheet, heading) for heading in others}
    dates = [heading for heading, form in forms.items() if form == "date"]
    if source.time_column:
        dates = [heading for name in as_tuple(source.time_column) if (heading := sheet.find(name)) in dates]
    # Numbered columns beside a time of day are meters.
    has_time_down = (not dates and "stamp" in forms.values()) or "clock" in forms.values()
    if slots[0].form == "number" and has_time_down:
        return None

    slots, source = _of_one_series(sheet, slots, source)
    day, note = _periods(sheet, slots, source)
    columns = [headings[slot.column] for slot in slots]
    # The day of 25 hours may run on beyond the headings.
    for heading in headings[slots[-1].column + 1 :][: len(slots) // 24]:
        if not re.fullmatch(r"column \(\d+\)", heading) or _is_always_filled(sheet, heading):
            break
        columns.append(heading)
        day.append((day[-1][0] + day[-1][1], day[-1][1]))
    start, seconds = np.array(day).T

    if not dates and not any(forms.values()):
        sheet, date = _series_down(sheet, columns, [heading for heading in others if heading not in columns])
    elif len(dates) == 1 or (dates and all(sheet.cells[date].equals(sheet.cells[dates[0]]) for date in dates)):
        date, label = dates[0], slots[0].label
        values = f"{_VALUES} ({label})" if unit_in(label) else _VALUES
        sheet = _days_down(sheet, columns, [heading for heading in others if heading not in columns], values, date)
        sheet = replace(sheet, format=replace(sheet.format, usual_columns={kind: (values,)}))
    else:
        remedy = f"Set time_column to one of {listed(dates)}." if dates else PLAIN_SERIES
        raise sheet.fault(f"has a column for each time of day, but no one column of dates without a time. {remedy}")
    days = len(sheet) // len(columns)
    periods = DayPeriods(np.tile(start, days), np.tile(seconds, days), note)
    return sheet, source, TimeColumns((date,), sheet.cells[date], periods=periods)


def _is_always_filled(sheet: Sheet, heading: str) -> bool:
    """Whether a column with no heading has a cell on most days, as a total or a flag does."""
    return len(sheet) > 1 and bool((~missing(sheet.cells[heading])).mean() > 1 / 2)


def _of_one_series(sheet: Sheet, slots: list[Slot], source: FileSeries) -> tuple[list[Slot], FileSeries]:
    """Where each time has several columns, as `00:30 kWh` and `00:30 status`, those that `column` names."""
    by_label: dict[str, list[Slot]] = {}
    for slot in slots:
        by_label.setdefault(slot.label, []).append(slot)
    if len(by_label) == 1 or len({slot.first for slot in slots}) > len(slots) / 2:
        return slots, source
    if source.column not in by_label:
        raise sheet.fault(f"has several columns for each time of day. Set column to one of {listed(by_label)}.")
    return by_label[str(source.column)], source.model_copy(update={"column": None})


def _periods(sheet: Sheet, slots: list[Slot], source: FileSeries) -> tuple[list[tuple[float, float]], str]:
    """Each column's start after midnight and its length, in seconds, and a note on them."""
    first = np.array([slot.first for slot in slots])
    if slots[0].form == "number":
        step = 60.0 * (source.step_minutes or PERIOD_MINUTES[len(set(first))])
        return [((number - first.min()) * step, step) for number in first], (
            f"The columns number the day's periods of {duration_label(step)}, from midnight."
        )
    if not any(math.isnan(slot.end) for slot in slots):
        return [(slot.first, (slot.end - slot.first) % DAY) for slot in slots], "The columns are ranges of the day."
    # A last column of 00:00 is the midnight that ends the day.
    first[-1] = DAY if not first[-1] and first[-2] > DAY / 2 else first[-1]
    steps, counts = np.unique(np.diff(np.unique(first)), return_counts=True)
    step = float(steps[np.argmax(counts)])
    shown = "end" if first.min() > 0 and first.max() == DAY else "start" if first.min() == 0 else None
    stamp = source.stamp or shown
    if stamp is None or (first[0] == 0 and first[-1] == DAY):
        raise sheet.fault(
            'its times of day do not show whether they start or end their intervals. Set stamp = "start" or "end"'
            + (", and remove the column of the midnight that belongs to another day." if stamp else ".")
        )
    # A day that begins later, such as at 06:00, goes on into the next date.
    if (np.diff(first) < -DAY / 2).any():
        raise sheet.fault(f"its times of day pass midnight, so some belong to another date. {PLAIN_SERIES}")
    start: Floats = first - {"start": 0, "middle": step / 2, "end": step}[stamp]
    return [(seconds, step) for seconds in start], f"The columns are times of day, each its interval's {stamp}."


def _days_down(sheet: Sheet, columns: list[str], others: list[str], values: str, date: str) -> Sheet:
    """Each row once for each time of day, with that column's cell as its value. Totals and remarks go first."""
    sheet = sheet.skipping(sheet.remarks(~matching(sheet.cells[date], r"\d")))
    limits.check_shape(sheet.name, len(sheet) * len(columns), len(others) + 1)
    limits.check_bytes(sheet.name, sum(sheet.cells[other].nbytes for other in others) * len(columns), limits.MAX_BYTES)
    kept = replace(sheet, cells={heading: sheet.cells[heading] for heading in others}, numbers={})
    kept = kept[np.repeat(np.arange(len(sheet)), len(columns))]
    cells, numbers = _row_by_row(sheet, columns)
    return replace(kept, cells={**kept.cells, values: cells}, numbers={values: numbers})


def _series_down(sheet: Sheet, columns: list[str], others: list[str]) -> tuple[Sheet, str]:
    """The rows as columns, each headed by its first cell, beside the title's date; and the heading of that date."""
    dates = {cell for row in sheet.title for cell in row if parse_date(cell)}
    if len(dates) != 1:
        raise sheet.fault(f"has a column for each time of day, but no date beside or above them. {PLAIN_SERIES}")
    limits.check_shape(sheet.name, len(columns), len(sheet) + 1)
    labels = sheet.cells[others[0]].to_pylist() if others else [_VALUES] * len(sheet)
    if repeated := [label for label in labels if labels.count(label) > 1]:
        raise sheet.fault(f"has several rows for {quoted(repeated[0])}, but only one date. {PLAIN_SERIES}")
    date, *headings = unique_headings(["date", *labels])
    cells, numbers = _row_by_row(sheet, columns)
    rows = {heading: slice(row * len(columns), (row + 1) * len(columns)) for row, heading in enumerate(headings)}
    turned = replace(
        sheet,
        cells={date: pa.repeat(dates.pop(), len(columns)), **{heading: cells[row] for heading, row in rows.items()}},
        numbers={heading: numbers[row] for heading, row in rows.items()},
        rows=np.full(len(columns), sheet.rows[0]),
    )
    return turned, date


def _row_by_row(sheet: Sheet, columns: list[str]) -> tuple[TextColumn, Floats]:
    """The cells of these columns in reading order, and those of them that the file stores as numbers."""
    order = np.arange(len(sheet) * len(columns)).reshape(len(columns), -1).T.ravel()
    numbers = np.concatenate([sheet.numbers.get(heading, np.full(len(sheet), np.nan)) for heading in columns])
    return pa.concat_arrays([sheet.cells[heading] for heading in columns]).take(order), numbers[order]
