"""The cells of a sessions table as instants, kWh and kW."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ....models.core.arrays import Floats
from ....models.core.schema.sources import FileSessions
from ....models.core.timeline import DAY, HOUR
from ....models.core.words import counted
from ..tables.numerals import read_numbers
from ..tables.sheet import Sheet, TextColumn, matching, missing
from ..tables.units import parse_unit, unit_in
from ..tables.words import listed, quoted, words
from ..time.columns import joined_stamps
from ..time.stamps import read_stamps
from ..time.zones import earlier_and_later, with_zone_labels, zone_note, zone_of
from .columns import TIMES, Headings, LogColumn
from .rows import Flaw

_ZONE_COLUMNS: dict[LogColumn, str] = {"arrival": "start time zone", "departure": "end time zone"}
_ENERGIES: tuple[LogColumn, ...] = ("energy_kwh", "stated_energy_kwh", "meter_start", "meter_stop")
"""The columns whose unit the key `energy_unit` sets."""
_AMOUNTS: tuple[LogColumn, ...] = (*_ENERGIES, "max_kw", "capacity_kwh", "taper_kwh", "soc_arrival")
_LONGEST_DURATION_SECONDS = 1000 * DAY
"""A longer duration is a placeholder or a slip, and counts as none."""
_MOST_ROWS_NAMED = 10
"""So many row numbers are listed in a warning."""


def text_of(sheet: Sheet, headings: tuple[str, ...]) -> TextColumn:
    """One or more columns joined by "/" into a label, which is empty if the first column is."""
    first, *rest = (sheet.cells[heading] for heading in headings)
    return pc.if_else(
        missing(first), "", pc.utf8_rtrim(pc.binary_join_element_wise(first, *rest, "/"), "/") if rest else first
    )


def read_times(
    sheet: Sheet, headings: Headings, source: FileSessions, site_zone: str | None, strict: bool
) -> tuple[Sheet, dict[LogColumn, Floats], list[Flaw]]:
    """Each column of time as instants, and the flaws of its cells. The sheet loses its comments and totals."""
    names = [name for name in TIMES if name in headings]
    cells = [
        with_zone_labels(sheet, joined_stamps(sheet, headings[name])[0], _ZONE_COLUMNS.get(name, "tz"))
        for name in names
    ]
    zones = [zone_of(sheet, " ".join(headings[name]), source.timezone, site_zone) for name in names]
    stamps, notes = read_stamps(sheet, cells, source.day_first, zones[0].iana)
    remarks = sheet.remarks(np.all([np.isnan(column.wall) for column in stamps], axis=0))
    if strict and remarks.any():
        rows = ", ".join(map(str, sheet.rows[remarks][:_MOST_ROWS_NAMED]))
        sheet = sheet.warning(f"skipped as comments or totals, and so not booked: row {rows}.")
    sheet = sheet.skipping(remarks).noting(*notes, *map(zone_note, stamps, zones))

    if len(sheet) and not any(matching(text, r":|[ T]\d|^\d{5}[.,]|^\d{10}").any() for text in cells):
        sheet = sheet.warning('has dates but no times of day. If it has them apart, set columns.arrival = ["a", "b"].')

    times: dict[LogColumn, Floats] = {}
    flaws: list[Flaw] = []
    repeated = np.zeros(len(sheet), bool)
    for name, text, column, zone in zip(names, cells, stamps, zones, strict=True):
        text, column = text.filter(~remarks), column[~remarks]
        if name == "arrival":
            arrived = column.wall
        elif len(headings[name]) == 2 and headings[name][0] == headings["arrival"][0]:
            # With one date for both, a time of day before the arrival's is on the next day.
            column.wall[column.wall < arrived] += DAY
        early, late = earlier_and_later(sheet, text, column, zone)
        times[name] = early if name == "arrival" else np.where(early <= times["arrival"], late, early)
        empty, unread = missing(text), np.isnan(column.wall)
        if name != "stated_departure":
            flaws.append(Flaw(empty, name, f"no {name}", "Fill it in."))
        if name != "stated_departure" or strict:
            flaws += [
                Flaw(unread & ~empty, name, f"{name} is not a date and time", "Write it like 2026-06-10 14:00."),
                Flaw(np.isnan(early) & ~unread, name, f"{name} is in the hour that {zone.name} skips", "Correct it."),
            ]
        repeated |= early < late
        if strict:
            flaws.append(Flaw(early < late, name, f"{name} comes twice in {zone.name}", "Add its offset from UTC."))
    if repeated.any():
        sheet = sheet.noting(f"{counted(repeated.sum(), 'row')} in the hour that autumn repeats: the first is taken.")
    if "duration" in headings:
        sheet, stay_seconds = _stay_seconds(sheet, headings["duration"][0], source)
        times["departure"] = times["arrival"] + stay_seconds
        flaws.append(Flaw(np.isnan(times["departure"]), "duration", "no duration", "Fill it in."))
    return sheet, times, flaws


def _stay_seconds(sheet: Sheet, heading: str, source: FileSessions) -> tuple[Sheet, Floats]:
    """A column of durations, written as h:mm:ss or as numbers in the unit that the heading names."""
    cells = sheet.cells[heading]
    if matching(cells, ":").any():
        parts = pc.extract_regex(cells, r"^(?P<h>\d{1,4}):(?P<m>\d\d)(?::(?P<s>\d\d))?$").flatten()
        hours, minutes, seconds = (pc.utf8_lpad(part, 1, "0").cast(pa.float64()).to_numpy(False) for part in parts)
        return sheet, np.asarray(hours * HOUR + minutes * 60 + seconds)
    for pattern, unit_seconds in (("h|hrs?|hours?", HOUR), ("mins?|minutes?", 60), ("s|secs?|seconds?", 1)):
        if any(re.fullmatch(pattern, word) for word in words(heading)):
            numbers = read_numbers(sheet, heading, source.decimal)
            sheet = sheet.warning(numbers.warning) if numbers.warning else sheet
            stay = numbers.values * unit_seconds
            return sheet, np.where(np.abs(stay) < _LONGEST_DURATION_SECONDS, stay, np.nan)
    raise sheet.fault(f"{quoted(heading)} names no unit. Add (h), (min) or (s) to it, or set columns.departure.")


def read_amounts(
    sheet: Sheet, headings: Headings, source: FileSessions, strict: bool
) -> tuple[Sheet, dict[LogColumn, Floats], list[Flaw]]:
    """Each column of numbers in kWh, in kW or as a share, and the flaws of its cells."""
    amounts: dict[LogColumn, Floats] = {}
    flaws: list[Flaw] = []
    for name in _AMOUNTS:
        if name not in headings:
            continue
        heading = headings[name][0]
        numbers = read_numbers(sheet, heading, source.decimal)
        if numbers.warning:
            sheet = sheet.warning(numbers.warning)
        if strict or name == "energy_kwh":
            flaws.append(Flaw(numbers.unreadable, name, f"{name} is not a number", "Correct it."))
        unit = parse_unit(numbers.unit) if numbers.unit else unit_in(heading)
        if name == "soc_arrival":
            # The manual defines this column as a share, so 30 in a booking is a fault and not 30%.
            percent = (unit and unit.name == "%") or (
                not strict and (numbers.values > 1).sum() > (numbers.values <= 1).sum()
            )
            unit = parse_unit("%") if percent else None
        elif name in _ENERGIES and source.energy_unit:
            unit = parse_unit(source.energy_unit)
        elif unit is None and name.startswith("meter"):
            # OCPP counts in Wh.
            unit = parse_unit("Wh")
        elif unit is None and name == "energy_kwh" and (column := sheet.find("unit", "units")):
            labels = sheet.labels(column)
            if len(labels) > 1:
                raise sheet.fault(f"its rows have the units {listed(labels)}. Write all in one, and set energy_unit.")
            unit = parse_unit(labels[0]) if labels else None
        if unit and name != "soc_arrival" and (unit.kind != "power" or unit.per_interval == (name == "max_kw")):
            raise sheet.fault(f"{quoted(heading)} is in {unit.name}, which does not suit {name}. Set columns.{name}.")
        amounts[name] = numbers.values / (1 / unit.factor if unit else 1)
        if unit and unit.factor != 1:
            sheet = sheet.noting(f"{quoted(heading)} is in {unit.name}.")
        elif unit is None and name == "energy_kwh":
            sheet = sheet.noting(f"{quoted(heading)} is in kWh, assumed, since it names no unit; else set energy_unit.")
    if "meter_start" in amounts:
        amounts["energy_kwh"] = amounts.pop("meter_stop") - amounts.pop("meter_start")
    return sheet, amounts, flaws
