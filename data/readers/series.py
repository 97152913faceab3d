"""From a table to a series: values over intervals, in the kind's standard unit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...models.core.arrays import Floats
from ...models.core.schema.sources import FileSeries, Kind, WebSeries
from ...models.core.timeline import DAY, HOUR, to_stamps
from ...models.core.trace import Trace
from ...models.core.words import counted
from .formats import recognise
from .layouts import with_time
from .layouts.long import one_row_per_time
from .layouts.totals import without_totals
from .reading import Reading, Span
from .review import doubts, summary
from .tables.dates import parse_offset
from .tables.sheet import Sheet, StampPosition, matching
from .tables.units import parse_unit
from .tables.values import ValueColumn, choose_columns, read_values
from .tables.words import listed, words
from .time.axis import DatedRows, dated_rows
from .time.clock_changes import doubting_summer_time
from .time.columns import TimeColumns
from .time.counters import between_readings, counts_up
from .time.intervals import interval_seconds, without_jitter
from .time.position import doubting_starts, stamp_position

_ENERGY_WORDS = {"energy", "energie", "usage", "volume", "verbrauch", "verbruik"}
"""Under such a heading, values with no unit are as likely kWh per interval as kW."""
_LARGE_CURRENCIES = ("EUR", "€", "USD", "$", "GBP", "£", "CHF", "hundredths")
"""Those in which the plausible range of prices is known. In others, such as yen, a kWh may cost hundreds."""


def series_from_file(sheet: Sheet, source: FileSeries, kind: Kind, timezone: str | None, span: Span | None) -> Reading:
    sheet, trace, values = interpret(sheet, source, kind, timezone)
    if values is None:
        raise sheet.fault(" ".join(("has no rows of data.", *sheet.notes, "Export a period that has some.")))
    if not len(trace):
        raise sheet.fault(f"has no usable value under {listed(values.headings)}. Set column, or export another period.")
    if sheet.format.typical_year and span:
        trace = _laid_onto(trace, span, parse_offset(sheet.format.zone or "UTC"))
        sheet = sheet.noting("A typical year, laid onto the same calendar dates of the period that is planned.")
    any_currency = not values.unit_assumed and not values.unit.name.startswith(_LARGE_CURRENCIES)
    return to_reading(sheet, trace, kind, timezone or source.timezone, source, any_currency)


def to_reading(
    sheet: Sheet, trace: Trace, kind: Kind, zone: str | None, source: FileSeries | WebSeries, any_currency: bool
) -> Reading:
    """The series after its scale and offset, with all that is to be said about it."""
    scale, offset = source.scale, source.offset
    # A fee on top would hide a price that is a thousand times too small.
    size_warning = None
    for doubt in doubts(replace(trace, value=trace.value * scale), kind, zone, any_currency=any_currency):
        sheet = sheet.warning(doubt)
        size_warning = sheet.warnings[-1]
    trace = replace(trace, value=trace.value * scale + offset)
    scaled = [f"Multiplied by {scale:g}, then {offset:g} added."] if (scale, offset) != (1, 0) else []
    notes = (f"Format: {sheet.format.name}.", *sheet.notes, *scaled, *summary(trace, kind, zone))
    warnings = tuple(dict.fromkeys(sheet.warnings))
    return Reading(trace.to_frame(), tuple(dict.fromkeys(notes)), warnings, size_warning=size_warning)


def interpret(
    sheet: Sheet, source: FileSeries, kind: Kind, timezone: str | None
) -> tuple[Sheet, Trace, ValueColumn | None]:
    """The series in the kind's standard unit, which may be empty, and its values as read, if there are rows."""
    nothing = Trace(np.empty(0), np.empty(0), np.empty(0))
    if not len(sheet):
        return sheet, nothing, None
    sheet, source = recognise(sheet.where(source.where), source, kind)
    sheet, source, time_columns = with_time(sheet, source, kind)
    dated = dated_rows(sheet.noting(f"Time: {listed(time_columns.headings)}."), time_columns, source, timezone)
    time_headings = (*time_columns.headings, *time_columns.other_headings)
    headings = choose_columns(dated.sheet, source, kind, time_headings)
    sheet, values = read_values(dated.sheet, headings, source, kind)
    if np.isnan(values.numbers).all():
        return sheet, nothing, values

    if (empty := np.isnan(values.numbers)).any():
        sheet = sheet.noting(f"No value in {counted(empty.sum(), 'row')}, from row {sheet.rows[empty][0]}.")
    dated, values = without_totals(replace(dated, sheet=sheet), values)
    dated, stamp = stamp_position(dated, time_columns, values, source.stamp)
    rows = one_row_per_time(dated, values, stamp, source, kind, (*time_headings, *headings))
    sheet, instants, numbers = rows.sheet, rows.instants, rows.numbers
    if kind == "power" and time_columns.periods:
        sheet = doubting_summer_time(sheet, instants, dated.zone)
    step_seconds = source.step_minutes * 60 if source.step_minutes else sheet.format.step_seconds

    cumulative = source.cumulative
    if cumulative is None and kind == "power":
        sheet, cumulative = counts_up(sheet, instants, numbers, values)
    if cumulative:
        sheet, values = _as_energy(sheet, values, kind)
        sheet, trace = between_readings(sheet, instants, numbers, step_seconds)
    elif sheet.format.state_log:
        sheet, trace = _held_until_next(sheet, instants, numbers, step_seconds, values)
    else:
        sheet, trace = _over_intervals(sheet, instants, numbers, rows.stated_seconds, step_seconds, stamp or "start")
        if stamp is None:
            sheet = doubting_starts(sheet, trace, dated.zone)

    if kind == "power" and values.unit_assumed and not cumulative:
        sheet = _doubting_kilowatts(sheet, trace, headings, _is_plain(dated, time_columns))
    elif values.unit_assumed and cumulative and not _is_plain(dated, time_columns):
        sheet = sheet.warning(f'{listed(headings)} names no unit, and is taken as kWh. Set unit = "kWh" or "Wh".')
    sheet, trace = _in_standard_unit(sheet, trace, values)
    return sheet, trace, values


def _is_plain(dated: DatedRows, time_columns: TimeColumns) -> bool:
    """Whether the table is in the manual's plain layout, or a saved data frame, and so no other program's export."""
    sheet = dated.sheet
    return (
        time_columns.headings in (("time",), ("column (1)",), ("__index_level_0__",))
        and not sheet.title
        and not sheet.format.name.startswith("JSON")
        and bool(matching(dated.text[:1], r"^\d{4}-\d\d-\d\d").all())
    )


def _doubting_kilowatts(sheet: Sheet, trace: Trace, headings: tuple[str, ...], is_plain: bool) -> Sheet:
    """Values with no unit are taken as kW, which only the plain layout promises.

    They are refused if the heading speaks of energy and kWh would give another result.
    """
    hours, heading_words = (trace.end - trace.start) / HOUR, set(words(headings[0]))
    if (hours != 1).any() and _ENERGY_WORDS & heading_words:
        raise sheet.fault(f'{listed(headings)} may be a power or an energy per interval. Set unit = "kW" or "kWh".')
    if is_plain and not ((hours != 1).any() and "consumption" in heading_words):
        return sheet
    return sheet.warning(
        f'{listed(headings)} names no unit, and is taken as kW. Set unit = "kW" or "W", or "kWh" or "Wh" for energy.'
    )


def _in_standard_unit(sheet: Sheet, trace: Trace, values: ValueColumn) -> tuple[Sheet, Trace]:
    """The trace converted from the file's unit, and without its intervals that have no value."""
    hours, unit = (trace.end - trace.start) / HOUR, values.unit
    if unit.per_interval:
        sheet = sheet.noting("Each energy is divided by its interval's hours.")
    # Dividing by 1000 gives the nearest number to 0.06498; multiplying by 0.001 does not.
    value = trace.value * unit.factor if unit.factor >= 1 else trace.value / round(1 / unit.factor, 12)
    value = value / (hours if unit.per_interval else 1) + unit.shift
    known = ~np.isnan(value)
    return sheet, Trace(trace.start[known], trace.end[known], value[known])


def _as_energy(sheet: Sheet, values: ValueColumn, kind: Kind) -> tuple[Sheet, ValueColumn]:
    """A counter's values as an energy. With no unit they are taken as kWh."""
    if values.unit.per_interval:
        return sheet, values
    if not (values.unit_assumed and kind == "power" and (kwh := parse_unit("kWh"))):
        raise sheet.fault(f'a meter counts energy, not {values.unit.name}. Set unit = "kWh", or remove cumulative.')
    notes = tuple(note.replace(", in kW, assumed", ", in kWh, assumed") for note in sheet.notes)
    return replace(sheet, notes=notes), replace(values, unit=kwh)


def _held_until_next(
    sheet: Sheet, instants: Floats, numbers: Floats, step_seconds: float | None, values: ValueColumn
) -> tuple[Sheet, Trace]:
    """A log of states as a series: each holds until the next, or for one step at most."""
    if values.unit_assumed and values.unit.kind == "power":
        raise sheet.fault("does not say whether its states are W, kW or kWh. Set unit, and cumulative for a meter.")
    sheet = sheet.noting("Each state holds until the next.")
    return sheet, Trace(instants[:-1], np.minimum(instants[1:], instants[:-1] + (step_seconds or np.inf)), numbers[:-1])


def _over_intervals(
    sheet: Sheet,
    instants: Floats,
    numbers: Floats,
    stated_seconds: Floats | None,
    step_seconds: float | None,
    stamp: StampPosition,
) -> tuple[Sheet, Trace]:
    """Each value over the interval that its stamp starts or ends."""
    if stated_seconds is None and ((rounded := without_jitter(instants)) != instants).any():
        sheet, instants = sheet.noting("Stamps a few seconds off the minute are put on it."), rounded
    sheet = sheet.noting(f"A stamp is its interval's {stamp}.")
    if stamp != "end":
        seconds = interval_seconds(sheet, instants, stated_seconds, step_seconds)
        start = instants - (seconds / 2 if stamp == "middle" else 0)
        return sheet, Trace(start, np.minimum(start + seconds, np.append(start[1:], np.inf)), numbers)
    # With time running backwards, ends are starts.
    seconds = interval_seconds(sheet[np.arange(len(sheet))[::-1]], -instants[::-1], None, step_seconds)[::-1]
    return sheet, Trace(instants - seconds, instants, numbers)


def _laid_onto(trace: Trace, span: Span, offset_seconds: float) -> Trace:
    """Each day of the span takes the same date of the typical year; 29 February takes the 28th."""
    # A calendar date is written as month × 100 + day.
    local = to_stamps(trace.start + offset_seconds)
    year = pd.DataFrame({"date": local.month * 100 + local.day, "row": np.arange(len(trace))})
    first, last = (moment.timestamp() for moment in span)
    midnights = np.arange((first + offset_seconds) // DAY - 1, (last + offset_seconds) // DAY + 1) * DAY
    days = to_stamps(midnights)
    dates = np.asarray(days.month * 100 + days.day)
    laid = pd.DataFrame({"date": np.where(dates == 229, 228, dates), "midnight": midnights}).merge(year)
    row = laid["row"].to_numpy()
    start, first_use = np.unique(
        laid["midnight"].to_numpy() + (trace.start[row] + offset_seconds) % DAY - offset_seconds, return_index=True
    )
    end = start + (trace.end - trace.start)[row[first_use]]
    within = (end > first) & (start < last)
    return Trace(start[within], end[within], trace.value[row[first_use]][within])
