"""What can be wrong with a session. In bookings each flaw is a fault; a log's rows are dropped or mended."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from ....models.core.arrays import Flags, Floats
from ....models.core.errors import BadInput
from ....models.core.schema.sources import FileSessions
from ....models.core.sessions import MODES
from ....models.core.words import counted
from ..tables.sheet import Sheet, TextColumn, among
from ..tables.words import listed, quoted
from .columns import Headings, LogColumn
from .rows import Flaw, SessionRows

_MOST_FAULTS = 50
"""So many faults are listed, and the rest are counted."""
_ROUNDING_KWH = 1e-6
"""An energy that overfills the battery by no more than this fills it exactly."""


def checked_bookings(
    sheet: Sheet, headings: Headings, sessions: SessionRows, source: FileSessions, unread: list[Flaw]
) -> SessionRows:
    """The bookings with the source's defaults filled in. All faults are raised together."""
    sessions = _with_defaults(sessions, source)
    _refuse(sheet, headings, unread + _impossible(sessions) + _bad_bookings(sessions))
    return sessions


def usable_rows(sheet: Sheet, headings: Headings, sessions: SessionRows, unread: list[Flaw]) -> tuple[Sheet, Flags]:
    """Which rows of a log can be used. A row that is left out is counted under its first flaw only."""
    flaws = [*unread, *_impossible(sessions), _copies(sessions, "session" in headings)]
    keep, causes, faults = np.ones(len(sheet), bool), [], []
    for rows, column, cause, remedy in flaws:
        if (rows := rows & keep).any():
            causes.append(f"{cause} ({rows.sum():,}, first in row {sheet.rows[rows][0]})")
            faults.append(f"{_fault(sheet, headings, int(np.argmax(rows)), column, cause)} {remedy}")
            keep &= ~rows
    if len(sheet) and not keep.any():
        raise BadInput(f"{sheet.name}: none of its rows can be used. Set columns if one was mistaken.", *faults)
    if causes:
        sheet = sheet.warning(f"{(~keep).sum():,} of {counted(len(sheet), 'row')} left out: {'; '.join(causes)}.")
    return sheet, keep


def mended(sheet: Sheet, sessions: SessionRows, source: FileSessions, keep: Flags) -> tuple[Sheet, SessionRows]:
    """A log with its contradictions resolved, and the source's defaults filled in.

    Its energy was metered and its other figures are estimates, so where they disagree the energy stands.
    """
    for rows, column, cause, _ in _out_of_range(sessions):
        if (rows := rows & keep).any():
            sessions = sessions.blanked(rows, column)
            sheet = sheet.noting(f"{cause} in {counted(rows.sum(), 'row')}, and is not used there.")
    if (rows := _overfull(sessions) & keep).any():
        sessions = sessions.blanked(rows, "capacity_kwh", "soc_arrival")
        sheet = sheet.noting(
            f"The battery is too small for the energy in {counted(rows.sum(), 'row')}: not used there."
        )
    sessions = _with_defaults(sessions, source)
    if (rows := _overfull(sessions) & keep).any():
        sessions = _with_room_for_energy(sessions, rows)
        sheet = sheet.noting(
            f"{counted(rows.sum(), 'session')} took more than fits: they arrive emptier, or are larger."
        )
    if (rows := _v2g_without_battery(sessions) & keep).any():
        if source.mode == "v2g":
            raise sheet.fault("v2g needs capacity_kwh and soc_arrival. Set these keys beside file.", np.argmax(rows))
        sessions = replace(sessions, mode=pc.if_else(rows, "adjustable", sessions.mode))
        sheet = sheet.warning(
            f"{counted(rows.sum(), 'v2g session')} will only charge. Set capacity_kwh and soc_arrival."
        )
    return sheet, sessions


def _with_defaults(sessions: SessionRows, source: FileSessions) -> SessionRows:
    capacity_kwh, soc = sessions.battery
    if source.capacity_kwh is not None:
        sessions = replace(sessions, capacity_kwh=np.nan_to_num(capacity_kwh, nan=source.capacity_kwh))
    if source.soc_arrival is not None:
        sessions = replace(sessions, soc_arrival=np.nan_to_num(soc, nan=source.soc_arrival))
    return sessions


def _with_room_for_energy(sessions: SessionRows, rows: Flags) -> SessionRows:
    """In these rows the battery is at least as large as the energy, and arrives empty enough to take it."""
    capacity_kwh, soc = sessions.battery
    capacity_kwh = np.where(rows, np.maximum(capacity_kwh, sessions.energy_kwh), capacity_kwh)
    if sessions.soc_arrival is None:
        return replace(sessions, capacity_kwh=capacity_kwh)
    soc = np.where(rows, np.minimum(soc, 1 - sessions.energy_kwh / capacity_kwh), soc)
    return replace(sessions, capacity_kwh=capacity_kwh, soc_arrival=soc)


def _impossible(sessions: SessionRows) -> list[Flaw]:
    """The flaws with which no row can be used, in a log or in bookings."""
    energy_kwh = sessions.energy_kwh
    flaws = [
        Flaw(np.isnan(energy_kwh), "energy_kwh", "no energy_kwh", "Fill it in."),
        Flaw(energy_kwh < 0, "energy_kwh", "energy_kwh is negative", "Give the energy that goes into the battery."),
        Flaw(sessions.departure <= sessions.arrival, "departure", "departure is not after arrival", "Correct one."),
    ]
    if sessions.mode is not None:
        flaws.append(Flaw(~among(sessions.mode, MODES), "mode", "unknown mode", f"Use one of {listed(MODES)}."))
    return flaws


def _out_of_range(sessions: SessionRows) -> list[Flaw]:
    rules: list[tuple[LogColumn, Floats | None, Callable[[Floats], Flags], str]] = [
        ("max_kw", sessions.max_kw, lambda value: value <= 0, "is not above 0"),
        ("capacity_kwh", sessions.capacity_kwh, lambda value: value <= 0, "is not above 0"),
        ("soc_arrival", sessions.soc_arrival, lambda value: (value < 0) | (value > 1), "is not a share from 0 to 1"),
        ("taper_kwh", sessions.taper_kwh, lambda value: value < 0, "is negative"),
        ("stated_energy_kwh", sessions.stated_energy_kwh, lambda value: value < 0, "is negative"),
    ]
    return [
        Flaw(is_out_of_range(values), column, f"{column} {cause}", "Correct it, or leave it empty.")
        for column, values, is_out_of_range, cause in rules
        if values is not None
    ]


def _overfull(sessions: SessionRows) -> Flags:
    capacity_kwh, soc = sessions.battery
    return np.asarray(np.nan_to_num(soc) * capacity_kwh + sessions.energy_kwh > capacity_kwh + _ROUNDING_KWH)


def _v2g_without_battery(sessions: SessionRows) -> Flags:
    capacity_kwh, soc = sessions.battery
    is_v2g = False if sessions.mode is None else among(sessions.mode, ["v2g"])
    return np.asarray(np.isnan(capacity_kwh + soc) & is_v2g)


def _bad_bookings(sessions: SessionRows) -> list[Flaw]:
    """The flaws that are mended in a log, but refused in bookings."""
    repeated = pd.Series(_codes(sessions.session)).duplicated().to_numpy()
    out_of_range = _out_of_range(sessions)
    in_range = ~np.any([np.zeros_like(repeated), *(flaw.rows for flaw in out_of_range)], axis=0)
    return [
        *out_of_range,
        Flaw(repeated, "session", "an earlier row has the same session", "Give each its own name."),
        Flaw(
            _v2g_without_battery(sessions),
            "mode",
            "v2g needs capacity_kwh and soc_arrival",
            "Add these columns, or set these keys beside file.",
        ),
        Flaw(
            _overfull(sessions) & in_range,
            "energy_kwh",
            "energy_kwh does not fit into capacity_kwh on top of soc_arrival",
            "Lower it, or correct the battery.",
        ),
    ]


def _copies(sessions: SessionRows, has_ids: bool) -> Flaw:
    """Overlapping exports repeat sessions. With no id and no charger, two equal rows may be two vehicles."""
    labels = (sessions.session if has_ids else None, sessions.charger, sessions.connector_label)
    identities = [_codes(column) for column in labels if column is not None]
    compared = pd.DataFrame(dict(enumerate([*identities, sessions.arrival, sessions.departure, sessions.energy_kwh])))
    return Flaw(compared.duplicated().to_numpy() & bool(identities), "session", "a copy of an earlier row", "")


def _codes(cells: TextColumn) -> np.ndarray:
    """A number for each cell, equal where the texts are."""
    return np.asarray(pc.dictionary_encode(cells).indices)


def _fault(sheet: Sheet, headings: Headings, index: int, column: LogColumn, cause: str) -> str:
    """A sentence that names the row, its session, the cause and the cell."""
    cell = " ".join(sheet.text(heading, index) for heading in headings.get(column, ())).strip()
    session = f", session {quoted(sheet.text(headings['session'][0], index))}" if "session" in headings else ""
    return f"{sheet.place(index)}{session}: {cause}{f' ({quoted(cell)})' if cell else ''}."


def _refuse(sheet: Sheet, headings: Headings, flaws: list[Flaw]) -> None:
    """Raises the faults, if there are any, in the order of the rows and with one for each cell."""
    faults: dict[tuple[int, str], str] = {}
    for rows, column, cause, remedy in flaws:
        for index in np.flatnonzero(rows)[:_MOST_FAULTS].tolist():
            faults.setdefault((index, column), f"{_fault(sheet, headings, index, column, cause)} {remedy}")
    if faults:
        shown = sorted(faults)[:_MOST_FAULTS]
        rows_not_shown = np.any([flaw.rows for flaw in flaws], axis=0).sum() - len({index for index, _ in shown})
        rest = [f"{sheet.name}: and faults in {counted(rows_not_shown, 'more row')}."] if rows_not_shown else []
        raise BadInput(*(faults[key] for key in shown), *rest)
