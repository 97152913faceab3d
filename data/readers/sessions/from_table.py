"""From a table to charging sessions."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ....models.core.arrays import Floats
from ....models.core.schema.sources import FileSessions
from ....models.core.sessions import MODES, hashed_driver
from ....models.core.words import counted
from ..reading import Reading
from ..tables.preview import SESSIONS_HELP, showing_first_rows
from ..tables.sheet import Sheet, TextColumn, among
from ..tables.words import listed
from .cells import read_amounts, read_times, text_of
from .checks import checked_bookings, mended, usable_rows
from .columns import REQUIRED, Headings, find_columns
from .review import energy_doubt, reviewed
from .rows import Flaw, SessionRows


def sessions_from_file(sheet: Sheet, source: FileSessions, timezone: str | None, strict: bool) -> Reading:
    """With `strict` the table holds bookings, in which every flaw is a fault. Without it, the table is a log."""
    if not sheet.cells:
        # An empty list of records has no headings.
        sheet = replace(sheet, cells=dict.fromkeys(REQUIRED, pa.array([], pa.string())))
        source = FileSessions(file=source.file)
    with showing_first_rows(sheet, SESSIONS_HELP, hide_names=True):
        headings = find_columns(sheet, source)
    mapping = "; ".join(f"{column} from {listed(names)}" for column, names in headings.items() if column != "claimed")
    sheet = sheet.where(source.where).noting(f"Columns: {mapping}.")
    sheet, sessions, unread = _read_rows(sheet, headings, source, timezone, strict)

    if strict:
        sessions = checked_bookings(sheet, headings, sessions, source, unread)
        keep = np.ones(len(sheet), bool)
    else:
        sheet, keep = usable_rows(sheet, headings, sessions, unread)
        sheet, sessions = mended(sheet, sessions, source, keep)

    order = np.flatnonzero(keep)[np.argsort(sessions.arrival[keep], kind="stable")]
    frame = sessions.to_frame(order)
    sheet = _made_unique(sheet, frame)
    arrival, departure, energy_kwh = sessions.arrival[order], sessions.departure[order], sessions.energy_kwh[order]
    sheet = reviewed(sheet, arrival, departure, energy_kwh, timezone or source.timezone, strict)
    size_warning = None
    if doubt := energy_doubt(arrival, energy_kwh, timezone or source.timezone):
        sheet = sheet.warning(doubt)
        size_warning = sheet.warnings[-1]
    notes = tuple(dict.fromkeys((f"Format: {sheet.format.name}.", *sheet.notes)))
    return Reading(frame, notes, sheet.warnings, size_warning=size_warning)


def _read_rows(
    sheet: Sheet, headings: Headings, source: FileSessions, timezone: str | None, strict: bool
) -> tuple[Sheet, SessionRows, list[Flaw]]:
    """Every column that the table has, and the flaws of the cells that could not be read."""
    sheet, times, unread_times = read_times(sheet, headings, source, timezone, strict)
    sheet, amounts, unread_amounts = read_amounts(sheet, headings, source, strict)
    sheet, modes = _modes(sheet, headings, source, strict)
    connectors = None
    if "connector" in headings:
        sheet, connectors = _connector_numbers(sheet, headings["connector"], strict)
    sheet, phases, wrong_phases = _phases(sheet, headings, strict)
    sessions = SessionRows(
        session=_session_ids(sheet, headings),
        arrival=times["arrival"],
        departure=times["departure"],
        energy_kwh=amounts["energy_kwh"],
        mode=modes,
        charger=text_of(sheet, headings["charger"]) if "charger" in headings else None,
        connector=connectors,
        connector_label=text_of(sheet, headings["connector"]) if "connector" in headings else None,
        phases=phases,
        max_kw=amounts.get("max_kw"),
        capacity_kwh=amounts.get("capacity_kwh"),
        soc_arrival=amounts.get("soc_arrival"),
        taper_kwh=amounts.get("taper_kwh"),
        stated_departure=times.get("stated_departure"),
        stated_energy_kwh=amounts.get("stated_energy_kwh"),
        driver=_hashed(text_of(sheet, headings["driver"])) if "driver" in headings else None,
    )
    if "claimed" in headings:
        # Where no driver claimed a session, ACN-Data's statements are copies of the outcome.
        unclaimed = sheet.having(headings["claimed"][0], ("false", "0", "no"))
        sessions = sessions.blanked(unclaimed, "stated_departure", "stated_energy_kwh")
        sheet = sheet.noting(f"{counted(unclaimed.sum(), 'unclaimed session')}: no stated departure or energy.")
    return sheet, sessions, unread_times + unread_amounts + wrong_phases


def _hashed(drivers: TextColumn) -> TextColumn:
    """No name or card goes any further than this."""
    distinct = pc.unique(drivers)
    hashes = pa.array([hashed_driver(name or "") for name in distinct.to_pylist()], pa.string())
    return hashes.take(pc.index_in(drivers, distinct))


def _session_ids(sheet: Sheet, headings: Headings) -> TextColumn:
    """A session with no id is named after its row."""
    by_row = pc.binary_join_element_wise("row ", pa.array(sheet.rows).cast(pa.string()), "")
    ids = pc.utf8_normalize(sheet.cells[headings["session"][0]], "NFC") if "session" in headings else by_row
    return pc.if_else(pc.equal(ids, ""), by_row, ids)


def _modes(sheet: Sheet, headings: Headings, source: FileSessions, strict: bool) -> tuple[Sheet, TextColumn | None]:
    """Each row's charging mode, or None if neither the table nor the key `mode` gives any."""
    if "mode" in headings:
        modes = pc.utf8_lower(text_of(sheet, headings["mode"]))
        if strict or among(modes, MODES).any():
            return sheet, pc.if_else(pc.equal(modes, ""), source.mode or "adjustable", modes)
        # In a log, a column of this name is as likely to say AC or DC.
        sheet = sheet.noting(f"{listed(headings['mode'])} holds none of {listed(MODES)}, and is not used.")
    return sheet, pa.repeat(source.mode, len(sheet)) if source.mode else None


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


def _phases(sheet: Sheet, headings: Headings, strict: bool) -> tuple[Sheet, Floats | None, list[Flaw]]:
    """In a booking, any value but 1, 2 or 3 is a flaw. In a log it counts as not given."""
    if "phases" not in headings:
        return sheet, None, []
    labels = text_of(sheet, headings["phases"])
    digits = pc.extract_regex(labels, r"^(?P<n>[123])(?:[.,]0+)?$")
    phases = digits.flatten()[0].cast(pa.float64()).to_numpy(zero_copy_only=False)
    wrong = np.isnan(phases) & ~among(labels, [""])
    if strict:
        return sheet, phases, [Flaw(wrong, "phases", "phases is not 1, 2 or 3", "Correct it, or leave it empty.")]
    if wrong.any():
        rows = counted(wrong.sum(), "row")
        sheet = sheet.noting(f"{listed(headings['phases'])} is not 1, 2 or 3 in {rows}, which use all phases.")
    return sheet, phases, []


def _made_unique(sheet: Sheet, frame: pd.DataFrame) -> Sheet:
    """Adds a number to the id of each later session that shares one. It changes `frame` in place."""
    count = int(frame["session"].duplicated().sum())
    while (is_repeat := frame["session"].duplicated()).any():
        ids = frame.loc[is_repeat, "session"]
        frame.loc[is_repeat, "session"] = ids + " #" + (ids.groupby(ids).cumcount() + 2).astype("string")
    return sheet.noting(f"{counted(count, 'session')} shared an id with another, and got a number.") if count else sheet
