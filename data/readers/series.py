"""From a table to a series: values over intervals, in the kind's own unit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...models.core.arrays import Floats
from ...models.core.schema.sources import FileSeries, Kind
from ...models.core.timeline import DAY, HOUR, to_stamps
from ...models.core.trace import Trace
from ...models.core.words import counted
from .formats import recognise
from .reading import Reading, Span
from .review import doubts, summary
from .tables.dates import parse_offset
from .tables.sheet import Sheet
from .tables.units import parse_unit
from .tables.values import Values, choose_columns, read_values
from .tables.words import listed, words
from .time.axis import dated_rows, distinct, instants
from .time.columns import find_time
from .time.counters import between_readings, counts_up
from .time.intervals import lengths, without_jitter

_ENERGY_WORDS = {"energy", "energie", "usage", "volume", "verbrauch", "verbruik"}
_LARGE_CURRENCIES = ("EUR", "€", "USD", "$", "GBP", "£", "CHF", "hundredths")


def series_from_file(sheet: Sheet, source: FileSeries, kind: Kind, timezone: str | None, span: Span | None) -> Reading:
    sheet, trace, values = interpret(sheet, source, kind, timezone)
    if values is None:
        raise sheet.fault(" ".join(("has no rows of data.", *sheet.notes, "Export a period that has some.")))
    if not len(trace):
        raise sheet.fault(f"has no usable value under {listed(values.headings)}. Set column, or export another period.")
    if sheet.facts.typical_year and span:
        trace = _laid_onto(trace, span, parse_offset(sheet.facts.zone or "UTC"))
        sheet = sheet.noting("A typical year, laid onto the same calendar dates of the period that is planned.")
    any_currency = not values.assumed and not values.unit.name.startswith(_LARGE_CURRENCIES)
    return finished(sheet, trace, kind, timezone or source.timezone, (source.scale, source.offset), any_currency)


def finished(
    sheet: Sheet, trace: Trace, kind: Kind, zone: str | None, line: tuple[float, float], any_currency: bool
) -> Reading:
    """The series after its scale and offset, with all that is to be said about it."""
    scale, offset = line
    # A fee on top would hide a price that is a thousand times too small.
    for doubt in doubts(replace(trace, value=trace.value * scale), kind, zone, any_currency=any_currency):
        sheet = sheet.warning(doubt)
    trace = replace(trace, value=trace.value * scale + offset)
    scaled = [f"Multiplied by {scale:g}, then {offset:g} added."] if line != (1, 0) else []
    notes = (f"Format: {sheet.facts.format}.", *sheet.notes, *scaled, *summary(trace, kind, zone))
    return Reading(trace.to_frame(), tuple(dict.fromkeys(notes)), tuple(dict.fromkeys(sheet.warnings)))


def interpret(sheet: Sheet, source: FileSeries, kind: Kind, timezone: str | None) -> tuple[Sheet, Trace, Values | None]:
    """The series in the kind's unit. It may be empty."""
    nothing = Trace(np.empty(0), np.empty(0), np.empty(0))
    if not len(sheet):
        return sheet, nothing, None
    sheet, source = recognise(sheet.where(source.where), source, kind)
    time = find_time(sheet, source.time_column)
    dated = dated_rows(sheet.noting(f"Time: {listed(time.headings)}."), time, source, timezone)
    headings = choose_columns(dated.sheet, source, kind, (*time.headings, *time.others))
    sheet, values = read_values(dated.sheet, headings, source, kind)
    if np.isnan(values.numbers).all():
        return sheet, nothing, values

    if (empty := np.isnan(values.numbers)).any():
        sheet = sheet.noting(f"No value in {counted(empty.sum(), 'row')}, from row {sheet.rows[empty][0]}.")
    stamp = source.stamp or sheet.facts.stamps.get(headings[0]) or ("end" if time.names_end else "start")
    sheet, found = instants(replace(dated, sheet=sheet), ~np.isnan(values.numbers), ends=stamp == "end")
    sheet, order = distinct(sheet, found, values.numbers, (*time.headings, *time.others, *headings))
    sheet, found, numbers = sheet[order], found[order], values.numbers[order]
    step = source.step_minutes * 60 if source.step_minutes else sheet.facts.step_seconds

    cumulative = source.cumulative
    if cumulative is None:
        cumulative = kind == "power" and counts_up(sheet, found, numbers, values)
    if cumulative:
        sheet, values = _as_energy(sheet, values, kind)
        sheet, trace = between_readings(sheet, found, numbers, step)
    elif sheet.facts.state_log:
        sheet, trace = _held(sheet, found, numbers, step, values)
    else:
        stated = None if dated.stated_seconds is None else dated.stated_seconds[order]
        sheet, trace = _over_intervals(sheet, found, numbers, stated, step, stamp)
        if stamp == "start" and not source.stamp and stated is None and _whole_days_if_ends(trace, dated.zone.iana):
            sheet = sheet.warning(
                "its stamps run from one step after midnight to midnight, as if each ended its interval, but are "
                'taken as starts. Set stamp = "end" or "start".'
            )

    hours, unit = (trace.end - trace.start) / HOUR, values.unit
    if (
        kind == "power"
        and values.assumed
        and not cumulative
        and (hours != 1).any()
        and _ENERGY_WORDS & set(words(headings[0]))
    ):
        raise sheet.fault(f'{listed(headings)} may be a power or an energy per interval. Set unit = "kW" or "kWh".')
    if unit.per_interval:
        sheet = sheet.noting("Each energy is divided by its interval's hours.")
    # Dividing by 1000 gives the nearest number to 0.06498; multiplying by 0.001 does not.
    value = trace.value * unit.factor if unit.factor >= 1 else trace.value / round(1 / unit.factor, 12)
    value = value / (hours if unit.per_interval else 1) + unit.shift
    known = ~np.isnan(value)
    return sheet, Trace(trace.start[known], trace.end[known], value[known]), values


def _as_energy(sheet: Sheet, values: Values, kind: Kind) -> tuple[Sheet, Values]:
    if values.unit.per_interval:
        return sheet, values
    if not (values.assumed and kind == "power" and (kwh := parse_unit("kWh"))):
        raise sheet.fault(f'a meter counts energy, not {values.unit.name}. Set unit = "kWh", or remove cumulative.')
    notes = tuple(note.replace(", in kW, assumed", ", in kWh, assumed") for note in sheet.notes)
    return replace(sheet, notes=notes), replace(values, unit=kwh)


def _held(sheet: Sheet, found: Floats, numbers: Floats, step: float | None, values: Values) -> tuple[Sheet, Trace]:
    if values.assumed and values.unit.kind == "power":
        raise sheet.fault("does not say whether its states are W, kW or kWh. Set unit, and cumulative for a meter.")
    sheet = sheet.noting("Each state holds until the next.")
    return sheet, Trace(found[:-1], np.minimum(found[1:], found[:-1] + (step or np.inf)), numbers[:-1])


def _over_intervals(
    sheet: Sheet, found: Floats, numbers: Floats, stated: Floats | None, step: float | None, stamp: str
) -> tuple[Sheet, Trace]:
    if stated is None and ((rounded := without_jitter(found)) != found).any():
        sheet, found = sheet.noting("Stamps a few seconds off the minute are put on it."), rounded
    sheet = sheet.noting(f"A stamp is its interval's {stamp}.")
    if stamp == "start":
        return sheet, Trace(found, found + lengths(sheet, found, stated, step), numbers)
    # With time running backwards, ends are starts.
    seconds = lengths(sheet[np.arange(len(sheet))[::-1]], -found[::-1], None, step)[::-1]
    return sheet, Trace(found - seconds, found, numbers)


def _whole_days_if_ends(trace: Trace, zone: str | None) -> bool:
    step = trace.end[0] - trace.start[0]
    edges = to_stamps(np.array([trace.start[0] - step, trace.start[-1]]), zone or "UTC")
    return bool(step < DAY and ((edges.hour == 0) & (edges.minute == 0)).all())


def _laid_onto(trace: Trace, span: Span, offset: float) -> Trace:
    """Each day of the span takes the same date of the typical year; 29 February takes the 28th."""
    local = to_stamps(trace.start + offset)
    year = pd.DataFrame({"date": local.month * 100 + local.day, "row": np.arange(len(trace))})
    first, last = (moment.timestamp() for moment in span)
    midnights = np.arange((first + offset) // DAY - 1, (last + offset) // DAY + 1) * DAY
    days = to_stamps(midnights)
    dates = np.asarray(days.month * 100 + days.day)
    laid = pd.DataFrame({"date": np.where(dates == 229, 228, dates), "midnight": midnights}).merge(year)
    row = laid["row"].to_numpy()
    start, once = np.unique(laid["midnight"].to_numpy() + (trace.start[row] + offset) % DAY - offset, return_index=True)
    end = start + (trace.end - trace.start)[row[once]]
    within = (end > first) & (start < last)
    return Trace(start[within], end[within], trace.value[row[once]][within])
