"""What can be wrong with a session. In bookings each flaw is a fault; a log's rows are dropped or mended."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from ....models.core.arrays import Flags, Floats
from ....models.core.errors import BadInput
from ....models.core.schema.sources import FileSessions
from ....models.core.sessions import MODES
from ....models.core.words import counted
from ..tables.sheet import Cells, Sheet, among
from ..tables.words import listed, quoted
from .cells import Flaw
from .columns import Headings

_MOST_FAULTS = 50
_SLACK_KWH = 1e-6


def checked_bookings(
    sheet: Sheet,
    found: Headings,
    numbers: dict[str, Floats],
    texts: dict[str, Cells],
    source: FileSessions,
    unread: list[Flaw],
) -> dict[str, Floats]:
    """The numbers with the source's defaults filled in. All faults are raised together."""
    numbers = _with_defaults(numbers, source)
    _refuse(sheet, found, unread + _impossible(numbers, texts) + _bad_bookings(numbers, texts))
    return numbers


def usable_rows(
    sheet: Sheet, found: Headings, numbers: dict[str, Floats], texts: dict[str, Cells], unread: list[Flaw]
) -> tuple[Sheet, Flags]:
    """Of a log. A row that is left out is counted under its first flaw only."""
    flaws = [*unread, *_impossible(numbers, texts), _copies(numbers, texts, "session" in found)]
    keep, causes, faults = np.ones(len(sheet), bool), [], []
    for rows, name, cause, remedy in flaws:
        if (rows := rows & keep).any():
            causes.append(f"{cause} ({rows.sum():,}, first in row {sheet.rows[rows][0]})")
            faults.append(f"{_fault(sheet, found, int(np.argmax(rows)), name, cause)} {remedy}")
            keep &= ~rows
    if len(sheet) and not keep.any():
        raise BadInput(f"{sheet.name}: none of its rows can be used. Set columns if one was mistaken.", *faults)
    if causes:
        sheet = sheet.warning(f"{(~keep).sum():,} of {counted(len(sheet), 'row')} left out: {'; '.join(causes)}.")
    return sheet, keep


def mended(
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


def _codes(cells: Cells) -> np.ndarray:
    return np.asarray(pc.dictionary_encode(cells).indices)


def _impossible(numbers: dict[str, Floats], texts: dict[str, Cells]) -> list[Flaw]:
    energy = numbers["energy_kwh"]
    flaws = [
        Flaw(np.isnan(energy), "energy_kwh", "no energy_kwh", "Fill it in."),
        Flaw(energy < 0, "energy_kwh", "energy_kwh is negative", "Give the energy that goes into the battery."),
        Flaw(numbers["departure"] <= numbers["arrival"], "departure", "departure is not after arrival", "Correct one."),
    ]
    if "mode" in texts:
        flaws.append(Flaw(~among(texts["mode"], MODES), "mode", "unknown mode", f"Use one of {listed(MODES)}."))
    return flaws


def _battery(numbers: dict[str, Floats]) -> tuple[Floats, Floats]:
    unknown = np.full(len(numbers["arrival"]), np.nan)
    return numbers.get("capacity_kwh", unknown), numbers.get("soc_arrival", unknown)


def _overfull(numbers: dict[str, Floats]) -> Flags:
    capacity, soc = _battery(numbers)
    return np.asarray(np.nan_to_num(soc) * capacity + numbers["energy_kwh"] > capacity + _SLACK_KWH)


def _out_of_range(numbers: dict[str, Floats]) -> list[Flaw]:
    rules: dict[str, tuple[Callable[[Floats], Flags], str]] = {
        "max_kw": (lambda value: value <= 0, "is not above 0"),
        "capacity_kwh": (lambda value: value <= 0, "is not above 0"),
        "soc_arrival": (lambda value: (value < 0) | (value > 1), "is not a share from 0 to 1"),
        "taper_kwh": (lambda value: value < 0, "is negative"),
        "stated_energy_kwh": (lambda value: value < 0, "is negative"),
    }
    return [
        Flaw(broken(numbers[name]), name, f"{name} {cause}", "Correct it, or leave it empty.")
        for name, (broken, cause) in rules.items()
        if name in numbers
    ]


def _v2g_without_battery(numbers: dict[str, Floats], texts: dict[str, Cells]) -> Flags:
    capacity, soc = _battery(numbers)
    return np.asarray(np.isnan(capacity + soc) & (among(texts["mode"], ["v2g"]) if "mode" in texts else False))


def _with_defaults(numbers: dict[str, Floats], source: FileSessions) -> dict[str, Floats]:
    defaults = zip(
        ("capacity_kwh", "soc_arrival"), _battery(numbers), (source.capacity_kwh, source.soc_arrival), strict=True
    )
    return numbers | {name: np.nan_to_num(own, nan=value) for name, own, value in defaults if value is not None}


def _bad_bookings(numbers: dict[str, Floats], texts: dict[str, Cells]) -> list[Flaw]:
    repeated = pd.Series(_codes(texts["session"])).duplicated().to_numpy()
    out_of_range = _out_of_range(numbers)
    in_range = ~np.any([np.zeros_like(repeated), *(flaw.rows for flaw in out_of_range)], axis=0)
    return [
        *out_of_range,
        Flaw(repeated, "session", "an earlier row has the same session", "Give each its own name."),
        Flaw(
            _v2g_without_battery(numbers, texts),
            "mode",
            "v2g needs capacity_kwh and soc_arrival",
            "Add these columns, or set these keys beside file.",
        ),
        Flaw(
            _overfull(numbers) & in_range,
            "energy_kwh",
            "energy_kwh does not fit into capacity_kwh on top of soc_arrival",
            "Lower it, or correct the battery.",
        ),
    ]


def _fault(sheet: Sheet, found: Headings, index: int, name: str, cause: str) -> str:
    cell = " ".join(sheet.text(heading, index) for heading in found.get(name, ())).strip()
    who = f", session {quoted(sheet.text(found['session'][0], index))}" if "session" in found else ""
    return f"{sheet.place(index)}{who}: {cause}{f' ({quoted(cell)})' if cell else ''}."


def _refuse(sheet: Sheet, found: Headings, flaws: list[Flaw]) -> None:
    faults: dict[tuple[int, str], str] = {}
    for rows, name, cause, remedy in flaws:
        for index in np.flatnonzero(rows)[:_MOST_FAULTS].tolist():
            faults.setdefault((index, name), f"{_fault(sheet, found, index, name, cause)} {remedy}")
    if faults:
        shown = sorted(faults)[:_MOST_FAULTS]
        more = np.any([flaw.rows for flaw in flaws], axis=0).sum() - len({index for index, _ in shown})
        rest = [f"{sheet.name}: and faults in {counted(more, 'more row')}."] if more else []
        raise BadInput(*(faults[key] for key in shown), *rest)


def _copies(numbers: dict[str, Floats], texts: dict[str, Cells], has_ids: bool) -> Flaw:
    """Overlapping exports repeat sessions. With no id and no charger, two equal rows may be two vehicles."""
    names = {name: _codes(texts[name]) for name in (["session"] * has_ids + ["charger", "port"]) if name in texts}
    key = pd.DataFrame(names | {name: numbers[name] for name in ("arrival", "departure", "energy_kwh")})
    return Flaw(key.duplicated().to_numpy() & bool(names), "session", "a copy of an earlier row", "")
