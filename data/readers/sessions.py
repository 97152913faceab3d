"""Charging sessions: a log, whose unusable rows are dropped and counted, or bookings, in which each is a fault."""

from collections.abc import Callable
from dataclasses import fields, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ...models.arrays import Flags, Floats
from ...models.errors import BadInput
from ...models.schema.sources import FileSessions
from ...models.sessions import MODES, Sessions
from ...models.timeline import DAY, to_stamps
from .reading import Reading
from .session_cells import Problems, read_amounts, read_times, text_of
from .session_columns import TIMES, find_columns
from .sheet import Cells, Sheet, flags
from .words import counted, listed, quoted
from .zones import duration, label

_MOST_FAULTS = 50
_HOLE_DAYS = 7
_SLACK_KWH = 1e-6


def sessions_from_file(sheet: Sheet, source: FileSessions, timezone: str | None, strict: bool) -> Reading:
    if not sheet.cells:
        # An empty list of records has no headings.
        sheet = replace(sheet, cells=dict.fromkeys(("arrival", "departure", "energy_kwh"), pa.array([], pa.string())))
        source = FileSessions(file=source.file)
    found = find_columns(sheet, source)
    mapping = "; ".join(f"{name} from {listed(headings)}" for name, headings in found.items() if name != "claimed")
    sheet = sheet.where(source.where).noting(f"Columns: {mapping}.")
    sheet, times, problems = read_times(sheet, found, source, timezone, strict)
    sheet, amounts, unreadable = read_amounts(sheet, found, source, strict)
    sheet, texts = _texts(sheet, found, source, strict)
    numbers = times | amounts
    if "claimed" in found:
        # Where no driver claimed a session, ACN-Data's statements are copies of the outcome.
        unclaimed = sheet.having(found["claimed"][0], ("false", "0", "no"))
        numbers |= {name: np.where(unclaimed, np.nan, numbers[name]) for name in numbers if name.startswith("stated")}
        sheet = sheet.noting(f"{counted(unclaimed.sum(), 'unclaimed session')}: no stated departure or energy.")

    problems += unreadable + _impossible(numbers, texts)
    if strict:
        numbers = _with_defaults(numbers, source)
        _refuse(sheet, found, problems + _bad_bookings(numbers, texts))
        keep = np.ones(len(sheet), bool)
    else:
        sheet, keep = _usable(sheet, found, [*problems, _copies(numbers, texts, "session" in found)])
        sheet, numbers, texts = _mended(sheet, numbers, texts, source, keep)

    order = np.flatnonzero(keep)[np.argsort(numbers["arrival"][keep], kind="stable")]
    numbers = {name: column[order] for name, column in numbers.items()}
    columns = {name: to_stamps(column) if name in TIMES else column for name, column in numbers.items()}
    columns |= {name: pd.array(column.take(order), dtype="string") for name, column in texts.items()}
    frame = pd.DataFrame({field.name: columns[field.name] for field in fields(Sessions) if field.name in columns})
    sheet = _reviewed(_made_unique(sheet, frame), numbers, timezone or source.timezone, strict)
    return Reading(frame, tuple(dict.fromkeys((f"Format: {sheet.facts.format}.", *sheet.notes))), sheet.warnings)


def _texts(
    sheet: Sheet, found: dict[str, tuple[str, ...]], source: FileSessions, strict: bool
) -> tuple[Sheet, dict[str, Cells]]:
    by_row = pc.binary_join_element_wise("row ", pa.array(sheet.rows).cast(pa.string()), "")
    ids = pc.utf8_normalize(sheet.cells[found["session"][0]], "NFC") if "session" in found else by_row
    texts = {"session": pc.if_else(pc.equal(ids, ""), by_row, ids)}
    if "charger" in found:
        texts["charger"] = text_of(sheet, found["charger"])
    modes = pc.utf8_lower(text_of(sheet, found["mode"])) if "mode" in found else None
    # In a log, a column of this name is as likely to say AC or DC.
    if modes is not None and not strict and not _among(modes, *MODES).any():
        sheet, modes = sheet.noting(f"{listed(found['mode'])} holds none of {listed(MODES)}, and is not used."), None
    if modes is not None:
        texts["mode"] = pc.if_else(pc.equal(modes, ""), source.mode or "adjustable", modes)
    elif source.mode:
        texts["mode"] = pa.repeat(source.mode, len(sheet))
    return sheet, texts


def _among(cells: Cells, *labels: str) -> Flags:
    return flags(pc.is_in(cells, pa.array(labels)))


def _codes(cells: Cells) -> np.ndarray:
    return np.asarray(pc.dictionary_encode(cells).indices)


def _impossible(numbers: dict[str, Floats], texts: dict[str, Cells]) -> Problems:
    energy = numbers["energy_kwh"]
    problems = [
        (np.isnan(energy), "energy_kwh", "no energy_kwh", "Fill it in."),
        (energy < 0, "energy_kwh", "energy_kwh is negative", "Give the energy that goes into the battery."),
        (numbers["departure"] <= numbers["arrival"], "departure", "departure is not after arrival", "Correct one."),
    ]
    if "mode" in texts:
        problems.append((~_among(texts["mode"], *MODES), "mode", "unknown mode", f"Use one of {listed(MODES)}."))
    return problems


def _battery(numbers: dict[str, Floats]) -> tuple[Floats, Floats]:
    unknown = np.full(len(numbers["arrival"]), np.nan)
    return numbers.get("capacity_kwh", unknown), numbers.get("soc_arrival", unknown)


def _overfull(numbers: dict[str, Floats]) -> Flags:
    capacity, soc = _battery(numbers)
    return np.asarray(np.nan_to_num(soc) * capacity + numbers["energy_kwh"] > capacity + _SLACK_KWH)


def _out_of_range(numbers: dict[str, Floats]) -> Problems:
    rules: dict[str, tuple[Callable[[Floats], Flags], str]] = {
        "max_kw": (lambda value: value <= 0, "is not above 0"),
        "capacity_kwh": (lambda value: value <= 0, "is not above 0"),
        "soc_arrival": (lambda value: (value < 0) | (value > 1), "is not a share from 0 to 1"),
        "taper_kwh": (lambda value: value < 0, "is negative"),
        "stated_energy_kwh": (lambda value: value < 0, "is negative"),
    }
    return [
        (broken(numbers[name]), name, f"{name} {cause}", "Correct it, or leave it empty.")
        for name, (broken, cause) in rules.items()
        if name in numbers
    ]


def _v2g_without_battery(numbers: dict[str, Floats], texts: dict[str, Cells]) -> Flags:
    capacity, soc = _battery(numbers)
    return np.asarray(np.isnan(capacity + soc) & (_among(texts["mode"], "v2g") if "mode" in texts else False))


def _with_defaults(numbers: dict[str, Floats], source: FileSessions) -> dict[str, Floats]:
    defaults = zip(
        ("capacity_kwh", "soc_arrival"), _battery(numbers), (source.capacity_kwh, source.soc_arrival), strict=True
    )
    return numbers | {name: np.nan_to_num(own, nan=value) for name, own, value in defaults if value is not None}


def _bad_bookings(numbers: dict[str, Floats], texts: dict[str, Cells]) -> Problems:
    repeated = pd.Series(_codes(texts["session"])).duplicated().to_numpy()
    out_of_range = _out_of_range(numbers)
    in_range = ~np.any([np.zeros_like(repeated), *(rows for rows, *_ in out_of_range)], axis=0)
    return [
        *out_of_range,
        (repeated, "session", "an earlier row has the same session", "Give each its own name."),
        (
            _v2g_without_battery(numbers, texts),
            "mode",
            "v2g needs capacity_kwh and soc_arrival",
            "Add these columns, or set these keys beside file.",
        ),
        (
            _overfull(numbers) & in_range,
            "energy_kwh",
            "energy_kwh does not fit into capacity_kwh on top of soc_arrival",
            "Lower it, or correct the battery.",
        ),
    ]


def _fault(sheet: Sheet, found: dict[str, tuple[str, ...]], index: int, name: str, cause: str) -> str:
    cell = " ".join(sheet.text(heading, index) for heading in found.get(name, ())).strip()
    who = f", session {quoted(sheet.text(found['session'][0], index))}" if "session" in found else ""
    return f"{sheet.place(index)}{who}: {cause}{f' ({quoted(cell)})' if cell else ''}."


def _refuse(sheet: Sheet, found: dict[str, tuple[str, ...]], problems: Problems) -> None:
    faults: dict[tuple[int, str], str] = {}
    for rows, name, cause, remedy in problems:
        for index in np.flatnonzero(rows)[:_MOST_FAULTS].tolist():
            faults.setdefault((index, name), f"{_fault(sheet, found, index, name, cause)} {remedy}")
    if faults:
        shown = sorted(faults)[:_MOST_FAULTS]
        more = np.any([rows for rows, *_ in problems], axis=0).sum() - len({index for index, _ in shown})
        rest = [f"{sheet.name}: and faults in {counted(more, 'more row')}."] if more else []
        raise BadInput(*(faults[key] for key in shown), *rest)


def _copies(numbers: dict[str, Floats], texts: dict[str, Cells], has_ids: bool) -> tuple[Flags, str, str, str]:
    """Overlapping exports repeat sessions. With no id and no charger, two equal rows may be two vehicles."""
    names = {name: _codes(texts[name]) for name in (["session"] * has_ids + ["charger"]) if name in texts}
    key = pd.DataFrame(names | {name: numbers[name] for name in ("arrival", "departure", "energy_kwh")})
    return key.duplicated().to_numpy() & bool(names), "session", "a copy of an earlier row", ""


def _usable(sheet: Sheet, found: dict[str, tuple[str, ...]], problems: Problems) -> tuple[Sheet, Flags]:
    keep, causes, faults = np.ones(len(sheet), bool), [], []
    for rows, name, cause, remedy in problems:
        if (rows := rows & keep).any():
            causes.append(f"{cause} ({rows.sum():,}, first in row {sheet.rows[rows][0]})")
            faults.append(f"{_fault(sheet, found, int(np.argmax(rows)), name, cause)} {remedy}")
            keep &= ~rows
    if len(sheet) and not keep.any():
        raise BadInput(f"{sheet.name}: none of its rows can be used. Set columns if one was mistaken.", *faults)
    if causes:
        sheet = sheet.warning(f"{(~keep).sum():,} of {counted(len(sheet), 'row')} left out: {'; '.join(causes)}.")
    return sheet, keep


def _mended(
    sheet: Sheet, numbers: dict[str, Floats], texts: dict[str, Cells], source: FileSessions, keep: Flags
) -> tuple[Sheet, dict[str, Floats], dict[str, Cells]]:
    """A log's energy was metered and its other figures are estimates, so where they disagree the energy stands."""
    numbers = dict(numbers)
    for rows, name, cause, _ in _out_of_range(numbers):
        if (rows := rows & keep).any():
            numbers[name] = np.where(rows, np.nan, numbers[name])
            sheet = sheet.noting(f"{cause} in {counted(rows.sum(), 'row')}, and is not used there.")
    if (rows := _overfull(numbers) & keep).any():
        own = [name for name in ("capacity_kwh", "soc_arrival") if name in numbers]
        numbers |= {name: np.where(rows, np.nan, numbers[name]) for name in own}
        sheet = sheet.noting(
            f"The battery is too small for the energy in {counted(rows.sum(), 'row')}: not used there."
        )
    numbers = _with_defaults(numbers, source)
    if (rows := _overfull(numbers) & keep).any():
        capacity, soc = _battery(numbers)
        numbers["capacity_kwh"] = capacity = np.where(rows, np.maximum(capacity, numbers["energy_kwh"]), capacity)
        if "soc_arrival" in numbers:
            numbers["soc_arrival"] = np.where(rows, np.minimum(soc, 1 - numbers["energy_kwh"] / capacity), soc)
        sheet = sheet.noting(
            f"{counted(rows.sum(), 'session')} took more than fits: they arrive emptier, or are larger."
        )
    if (rows := _v2g_without_battery(numbers, texts) & keep).any():
        if source.mode == "v2g":
            raise sheet.fault("v2g needs capacity_kwh and soc_arrival. Set these keys beside file.", np.argmax(rows))
        texts = texts | {"mode": pc.if_else(rows, "adjustable", texts["mode"])}
        sheet = sheet.warning(
            f"{counted(rows.sum(), 'v2g session')} will only charge. Set capacity_kwh and soc_arrival."
        )
    return sheet, numbers, texts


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
