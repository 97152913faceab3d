"""What one file holds for a site."""

import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ...models.core.errors import BadInput
from ...models.core.schema.sources import FileSeries, FileSessions, Kind, TableFile
from ...models.core.sessions import Sessions
from ..readers.files import open_table
from ..readers.tables.numerals import looks_like_number
from ..readers.tables.sheet import Sheet
from ..readers.tables.units import unit_in
from ..readers.tables.words import listed
from ..readers.time.columns import form_of
from ..urdb.record import Record
from .findings import FileRole, Finding, Unused
from .roles import PRICES, is_forecast, role_of_heading, role_of_name, speaks_of_sessions
from .trial import TrialReading, try_series, try_sessions

_DATA_SUFFIXES = (".csv", ".tsv", ".epw", ".xls", ".xlsx", ".ods", ".json", ".xml", ".parquet", ".gz", ".zip")
"""Such a file may matter even if it cannot be read. A note or a picture does not."""
_NOT_PLACED = {
    FileRole.WEATHER: "Weather is optional. Name it under [weather], as measured or as a forecast.",
    FileRole.IMBALANCE_PRICE: "Imbalance prices go under [grid.imbalance], if the site commits to a position.",
    FileRole.FEED_IN: "Power that is fed in is what the site leaves over. A site file takes the PV's own meter.",
}
_UNIT_QUESTIONS: dict[Kind, str] = {
    "power": 'The file names no unit: "kW", "W" or "MW", or "kWh" or "Wh" for the energy of each interval.',
    "price": 'The file names no unit: such as "EUR/MWh", "ct/kWh" or "USD/kWh".',
}
_CURRENCY_SIGNS = {"€": "EUR", "EURO": "EUR", "£": "GBP"}
"""Those that name one currency, as $ and kr do not."""
_MOST_COLUMNS_NAMED = 3
_REGULAR_SHARE = 0.8
"""If so many rows last from their start to the next, they are a meter's intervals and not sessions."""
_ROUNDING_SECONDS = 61
"""Some meters end an interval a minute before the next begins."""


def survey(file: Path) -> list[Finding | Unused]:
    if _is_tariff(file):
        return [Finding(file, FileRole.TARIFF, currency="USD")]
    is_data = file.suffix.lower() in _DATA_SUFFIXES
    try:
        sheet = open_table(TableFile(file=file))
    except BadInput as error:
        return [Unused(file, error.faults[0], may_matter=True) if is_data else Unused(file, "It is no table.")]
    if log := _as_charging_log(file, sheet):
        return [log]
    by_role = _columns_by_role(file, _numeric_columns(sheet))
    results = [_as_series(file, role, columns, alone=len(by_role) == 1) for role, columns in by_role.items()]
    results = results or [_by_format(file)]
    if is_data or _has_times(sheet) or any(isinstance(result, Finding) for result in results):
        return results
    return [Unused(file, "No series or sessions were found in it.")]


def _has_times(sheet: Sheet) -> bool:
    return any(form_of(sheet, heading) for heading in sheet.cells)


def _is_tariff(file: Path) -> bool:
    try:
        return file.suffix.lower() == ".json" and bool(Record.read(file))
    except BadInput:
        return False


def _as_charging_log(file: Path, sheet: Sheet) -> Finding | None:
    trial = try_sessions(FileSessions(file=file))
    if trial.reading and len(frame := trial.reading.frame):
        if _are_intervals(Sessions.from_frame(frame)):
            return None
        return Finding(file, FileRole.CHARGING_LOG, period=_period(frame["arrival"]))
    if trial.open_key and _has_times(sheet) and speaks_of_sessions(" ".join((file.name, *sheet.cells))):
        return Finding(file, FileRole.CHARGING_LOG, questions={trial.open_key: trial.refusal})
    return None


def _are_intervals(rows: Sessions) -> bool:
    """A meter's export may have a start, an end and an energy in each row, just as a log has."""
    if len(starts := np.unique(rows.arrival)) < 2:
        return False
    fills_a_step = np.abs(rows.departure - rows.arrival - np.median(np.diff(starts))) <= _ROUNDING_SECONDS
    return bool(fills_a_step.mean() >= _REGULAR_SHARE)


def _numeric_columns(sheet: Sheet) -> list[str]:
    samples = {heading: sheet.sample(heading) for heading in sheet.cells if not form_of(sheet, heading)}
    return [heading for heading, sample in samples.items() if sum(map(looks_like_number, sample)) > len(sample) / 2]


def _columns_by_role(file: Path, columns: list[str]) -> dict[FileRole, list[str]]:
    by_role = defaultdict(list)
    by_name = role_of_name(file)
    for heading in columns:
        if role := role_of_heading(heading, by_name):
            by_role[role].append(heading)
    return by_role or ({by_name: columns} if by_name and columns else {})


def _as_series(file: Path, role: FileRole, columns: list[str], *, alone: bool) -> Finding | Unused:
    """`alone` says that the file has columns of no other role."""
    if role in _NOT_PLACED:
        # The file's consumption may be under a heading that was not understood.
        may_matter = alone and role is FileRole.FEED_IN
        return Unused(file, _NOT_PLACED[role], may_matter, "" if alone else listed(columns, _MOST_COLUMNS_NAMED))
    measured = [column for column in columns if not is_forecast(column)]
    # The reader knows a format's usual column, and which registers add up.
    if alone and len(columns) > 1 and (trial := try_series(FileSeries(file=file), _kind(role))).reading:
        found = _finding(file, role, trial)
    else:
        found = _from_columns(file, role, measured or columns)
    if isinstance(found, Finding) and role not in PRICES:
        return replace(found, is_forecast=not measured or is_forecast(file.name))
    return found


def _from_columns(file: Path, role: FileRole, candidates: list[str]) -> Finding | Unused:
    """The first candidate is tried. If there are more, the user chooses."""
    trial = try_series(FileSeries(file=file, column=candidates[0]), _kind(role))
    found = _finding(file, role, trial)
    if isinstance(found, Unused):
        return found
    questions = dict(found.questions)
    if len(candidates) > 1:
        questions["column"] = f"Which column holds {role.value}: {listed(candidates)}? A list of several adds them up."
    format_names_unit = trial.unit and not unit_in(candidates[0])
    if not format_names_unit and not all(map(unit_in, candidates)):
        questions.setdefault("unit", _UNIT_QUESTIONS[_kind(role)])
    return replace(found, column=None if "column" in questions else candidates[0], questions=questions)


def _by_format(file: Path) -> Finding | Unused:
    """For a file whose name and headings say nothing: by the unit that a reader finds in it."""
    if try_series(FileSeries(file=file), "irradiance").unit:
        return Unused(file, _NOT_PLACED[FileRole.WEATHER])
    trials = {role: try_series(FileSeries(file=file), _kind(role)) for role in (FileRole.LOAD, FileRole.IMPORT_PRICE)}
    for role, trial in trials.items():
        if trial.unit:
            return _finding(file, role, trial)
    reason = "Neither its name nor its headings say what it holds. A word such as load, pv or price in its name would."
    return Unused(file, f"{reason} {trials[FileRole.LOAD].refusal}".strip(), may_matter=True)


def _kind(role: FileRole) -> Kind:
    return "price" if role in PRICES else "power"


def _finding(file: Path, role: FileRole, trial: TrialReading) -> Finding | Unused:
    if trial.reading is None:
        if trial.open_key:
            return Finding(file, role, questions={trial.open_key: trial.refusal})
        return Unused(file, f"It seems to hold {role.value}, but cannot be read. {trial.refusal}", may_matter=True)
    period = _period(trial.reading.frame["time"])
    if trial.unit is None:
        return Finding(file, role, questions={"unit": _UNIT_QUESTIONS[_kind(role)]}, period=period)
    money = trial.unit.partition(" per ")[0]
    money = _CURRENCY_SIGNS.get(money, money)
    currency = money if role in PRICES and re.fullmatch("[A-Z]{3}", money) else None
    return Finding(file, role, period=period, currency=currency)


def _period(times: pd.Series) -> str:
    """In months, since the days depend on the site's time zone."""
    day = pd.Timedelta(days=1)
    first, last = sorted([min(times.min() + day, times.max()), max(times.max() - day, times.min())])
    return " to ".join(dict.fromkeys([f"{first:%B %Y}", f"{last:%B %Y}"]))
