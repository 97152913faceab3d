"""From a table to charging sessions, and what is said about them."""

from dataclasses import fields, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ....models.core.arrays import Floats
from ....models.core.schema.sources import FileSessions
from ....models.core.sessions import MODES, Sessions
from ....models.core.timeline import DAY, to_stamps
from ....models.core.words import counted
from ..reading import Reading
from ..tables.sheet import Cells, Sheet, among
from ..tables.words import listed
from ..time.zones import duration, label
from .cells import read_amounts, read_times, text_of
from .checks import checked_bookings, mended, usable_rows
from .columns import TIMES, Headings, find_columns

_HOLE_DAYS = 7


def sessions_from_file(sheet: Sheet, source: FileSessions, timezone: str | None, strict: bool) -> Reading:
    if not sheet.cells:
        # An empty list of records has no headings.
        sheet = replace(sheet, cells=dict.fromkeys(("arrival", "departure", "energy_kwh"), pa.array([], pa.string())))
        source = FileSessions(file=source.file)
    found = find_columns(sheet, source)
    mapping = "; ".join(f"{name} from {listed(headings)}" for name, headings in found.items() if name != "claimed")
    sheet = sheet.where(source.where).noting(f"Columns: {mapping}.")
    sheet, times, flaws = read_times(sheet, found, source, timezone, strict)
    sheet, amounts, unreadable = read_amounts(sheet, found, source, strict)
    sheet, texts = _texts(sheet, found, source, strict)
    numbers = times | amounts
    if "connector" in found:
        sheet, numbers["connector"] = _connector_numbers(sheet, found["connector"], strict)
    if "claimed" in found:
        # Where no driver claimed a session, ACN-Data's statements are copies of the outcome.
        unclaimed = sheet.having(found["claimed"][0], ("false", "0", "no"))
        numbers |= {name: np.where(unclaimed, np.nan, numbers[name]) for name in numbers if name.startswith("stated")}
        sheet = sheet.noting(f"{counted(unclaimed.sum(), 'unclaimed session')}: no stated departure or energy.")

    if strict:
        numbers = checked_bookings(sheet, found, numbers, texts, source, flaws + unreadable)
        keep = np.ones(len(sheet), bool)
    else:
        sheet, keep = usable_rows(sheet, found, numbers, texts, flaws + unreadable)
        sheet, numbers, texts = mended(sheet, numbers, texts, source, keep)

    order = np.flatnonzero(keep)[np.argsort(numbers["arrival"][keep], kind="stable")]
    numbers = {name: column[order] for name, column in numbers.items()}
    columns = {name: to_stamps(column) if name in TIMES else column for name, column in numbers.items()}
    columns |= {name: pd.array(column.take(order), dtype="string") for name, column in texts.items()}
    frame = pd.DataFrame({field.name: columns[field.name] for field in fields(Sessions) if field.name in columns})
    sheet = _reviewed(_made_unique(sheet, frame), numbers, timezone or source.timezone, strict)
    return Reading(frame, tuple(dict.fromkeys((f"Format: {sheet.facts.format}.", *sheet.notes))), sheet.warnings)


def _texts(sheet: Sheet, found: Headings, source: FileSessions, strict: bool) -> tuple[Sheet, dict[str, Cells]]:
    by_row = pc.binary_join_element_wise("row ", pa.array(sheet.rows).cast(pa.string()), "")
    ids = pc.utf8_normalize(sheet.cells[found["session"][0]], "NFC") if "session" in found else by_row
    texts = {"session": pc.if_else(pc.equal(ids, ""), by_row, ids)}
    if "charger" in found:
        texts["charger"] = text_of(sheet, found["charger"])
    if "connector" in found:
        # Numbered or not, it tells apart two vehicles at one charger whose rows are otherwise the same.
        texts["port"] = text_of(sheet, found["connector"])
    modes = pc.utf8_lower(text_of(sheet, found["mode"])) if "mode" in found else None
    # In a log, a column of this name is as likely to say AC or DC.
    if modes is not None and not strict and not among(modes, MODES).any():
        sheet, modes = sheet.noting(f"{listed(found['mode'])} holds none of {listed(MODES)}, and is not used."), None
    if modes is not None:
        texts["mode"] = pc.if_else(pc.equal(modes, ""), source.mode or "adjustable", modes)
    elif source.mode:
        texts["mode"] = pa.repeat(source.mode, len(sheet))
    return sheet, texts


def _connector_numbers(sheet: Sheet, headings: tuple[str, ...], strict: bool) -> tuple[Sheet, Floats]:
    """OCPP counts a charger's ports from 1. Which number a label such as "left" or "CCS" has is not guessed."""
    labels = text_of(sheet, headings)
    digits = pc.extract_regex(labels, r"(?i)^(?:port|connector|socket|outlet|evse)?[ #]*0*(?P<n>[1-9]\d{0,3})(?:\.0)?$")
    numbers = digits.flatten()[0].cast(pa.float64()).to_numpy(zero_copy_only=False)
    if (unnumbered := np.isnan(numbers) & ~among(labels, [""])).any():
        remark = (
            f"{listed(headings)} is no number from 1 in {counted(unnumbered.sum(), 'row')}, first in row "
            f"{sheet.rows[unnumbered][0]}, so those have no connector. For OCPP, give the charger's own port numbers."
        )
        sheet = sheet.warning(remark) if strict else sheet.noting(remark)
    return sheet, numbers


def _made_unique(sheet: Sheet, frame: pd.DataFrame) -> Sheet:
    """Numbers, in place, the later sessions that share an id."""
    count = int(frame["session"].duplicated().sum())
    while (again := frame["session"].duplicated()).any():
        ids = frame.loc[again, "session"]
        frame.loc[again, "session"] = ids + " #" + (ids.groupby(ids).cumcount() + 2).astype("string")
    return sheet.noting(f"{counted(count, 'session')} shared an id with another, and got a number.") if count else sheet


def _reviewed(sheet: Sheet, numbers: dict[str, Floats], zone: str | None, strict: bool) -> Sheet:
    arrival, energy = numbers["arrival"], numbers["energy_kwh"]
    if not len(arrival):
        return sheet.noting("No sessions.")
    sheet = sheet.noting(
        f"{counted(len(arrival), 'session')} and {energy.sum():,.1f} kWh, arriving from {label(arrival[0], zone)} to "
        f"{label(arrival[-1], zone)}{f' ({zone})' if zone else ''}; the median stay is "
        f"{duration(np.median(numbers['departure'] - arrival))}."
    )
    waits = np.diff(arrival)
    if not strict and (holes := waits > _HOLE_DAYS * DAY).any():
        sheet = sheet.noting(
            f"{counted(holes.sum(), 'hole')} of over {_HOLE_DAYS} days with no arrival; the longest is "
            f"{duration(waits.max())} from {label(arrival[np.argmax(waits)], zone)}."
        )
    usual = np.median(energy[energy > 0]) if energy.any() else 1.0
    if not 0.1 <= usual <= 1000:
        size = "large" if usual > 1 else "small"
        return sheet.warning(f"energies such as {usual:.4g} kWh look a thousand times too {size}. Set energy_unit.")
    if (off := energy > 2000).any():
        first = int(np.argmax(off))
        return sheet.warning(
            f"{counted(off.sum(), 'session')} may be a thousand times too large, first {energy[first]:.6g} kWh at "
            f"{label(arrival[first], zone)}. Check whether the unit changes there."
        )
    return sheet
