"""Scenarios that the user supplies: a row for each scenario and time, and a column of power for each asset."""

import re

import numpy as np
import pandas as pd

from ...models.core.arrays import Floats, Ints
from ...models.core.schema.sources import FileSeries
from ...models.core.timeline import HOUR, to_stamps
from ...models.core.words import counted
from .reading import Reading
from .tables import limits
from .tables.numerals import require_numbers
from .tables.sheet import Sheet
from .tables.units import parse_unit
from .tables.values import read_values
from .tables.words import listed, quoted
from .time.axis import dated_rows, instants
from .time.columns import find_time
from .time.intervals import lengths
from .time.zones import duration, label

_SUM_TOLERANCE = 1e-3
"""Lets three scenarios of 0.333 pass."""


def scenarios_from_file(sheet: Sheet, source: FileSeries, timezone: str) -> Reading:
    name, weight = sheet.find("scenario"), sheet.find("probability")
    sheet = sheet.where(source.where)
    if not (name and weight and len(sheet)):
        raise sheet.fault(
            f"needs rows under the headings scenario, probability, time and one for each asset, but has "
            f"{counted(len(sheet), 'row')} under {listed(sheet.cells)}."
        )
    time = find_time(sheet, sheet.find("time") if not sheet.find("date") else None)
    dated = dated_rows(sheet, time, source, timezone)
    which, names = pd.factorize(dated.sheet.cells[name].to_pandas())
    sheet, found = instants(dated, np.ones(len(which), bool), group=which)
    if "" in names:
        raise sheet.fault("names no scenario. Fill it in on every row.", np.argmax(which == names.get_loc("")))
    if len(names) > limits.MAX_SCENARIOS:
        raise sheet.fault(f"has more than the limit of {limits.MAX_SCENARIOS:,} scenarios. Reduce them first.")
    probability = _probabilities(sheet, weight, which, list(names), source.decimal)

    starts, first, step = np.unique(found, return_index=True, return_inverse=True)
    _refuse_holes(sheet, which, list(names), starts, step, timezone)
    seconds = lengths(sheet[first], starts, None, None)
    if (gap := starts[1:] > starts[:-1] + seconds[:-1]).any():
        missing = label((starts + seconds)[np.argmax(gap)], timezone)
        raise sheet.fault(f"no scenario has a row for {missing}. Give every scenario every step.")

    taken = (name, weight, *time.headings, *time.others)
    assets = [heading for heading in sheet.cells if heading not in taken and not heading.startswith("column (")]
    if not assets:
        raise sheet.fault("has no column of power. Add one for each uncertain asset, headed by its name.")
    frame = {
        "scenario": pd.array(names[which], dtype="string"),
        "probability": probability,
        "time": to_stamps(found),
        "end": to_stamps(found + seconds[step]),
    }
    for heading in assets:
        asset, stated = _asset_and_unit(heading)
        _, values = read_values(sheet, (heading,), source.model_copy(update={"unit": stated}), "power")
        if (empty := np.isnan(values.numbers)).any():
            raise sheet.fault(f"has no value under {quoted(heading)}. Fill it in.", np.argmax(empty))
        if asset in frame:
            raise sheet.fault(f"has two columns for {quoted(asset)}. Remove or rename one.")
        hours = seconds[step] / HOUR if values.unit.per_interval else 1
        frame[asset] = values.numbers * values.unit.factor / hours
    notes = (
        f"Format: {sheet.facts.format}.",
        *sheet.notes,
        f"{counted(len(names), 'scenario')} of {listed(assets)}, in kW unless a heading says otherwise.",
        f"{counted(len(starts), 'step')} of {' and '.join(map(duration, np.unique(seconds)))}, from "
        f"{label(starts[0], timezone)} to {label(starts[-1] + seconds[-1], timezone)} ({timezone}).",
    )
    return Reading(pd.DataFrame(frame).iloc[np.lexsort((found, which))].reset_index(drop=True), notes, sheet.warnings)


def _asset_and_unit(heading: str) -> tuple[str, str]:
    """Only a unit of power in brackets is taken off, since an asset may be called `pv_kw` or `hall (A)`."""
    found = re.fullmatch(r"(.+?) ?[\[(]([^\[\]()]+)[\])]", heading)
    if found and (unit := parse_unit(found[2])) and unit.kind == "power":
        return found[1], found[2]
    return heading, "kW"


def _probabilities(sheet: Sheet, heading: str, which: Ints, names: list[str], decimal: str | None) -> Floats:
    numbers = require_numbers(sheet, heading, decimal)
    values = numbers.values / (100 if "%" in heading or numbers.unit == "%" else 1)
    if (bad := ~((values >= 0) & (values <= 1))).any():
        first = np.argmax(bad)
        raise sheet.fault(
            f"the probability {quoted(sheet.text(heading, first))} is not from 0 to 1. Correct it.", first
        )
    each = values[np.unique(which, return_index=True)[1]]
    if (differs := np.abs(values - each[which]) > 1e-9).any():
        first = np.argmax(differs)
        raise sheet.fault(
            f"scenario {quoted(names[which[first]])} has the probability {values[first]:g} here but "
            f"{each[which[first]]:g} above. Give it one.",
            first,
        )
    if round(abs(each.sum() - 1), 9) > _SUM_TOLERANCE:
        raise sheet.fault(f"the probabilities of its scenarios sum to {each.sum():g}. Make them sum to 1.")
    return np.asarray(each[which] / each.sum())


def _refuse_holes(sheet: Sheet, which: Ints, names: list[str], starts: Floats, step: Ints, zone: str) -> None:
    if (again := pd.Series(which * len(starts) + step).duplicated().to_numpy()).any():
        first = np.argmax(again)
        when = label(starts[step[first]], zone)
        raise sheet.fault(f"scenario {quoted(names[which[first]])} has {when} twice. Remove one row.", first)
    if (short := np.bincount(which) < len(starts)).any():
        scenario = int(np.argmax(short))
        when = label(np.delete(starts, step[which == scenario])[0], zone)
        raise sheet.fault(f"scenario {quoted(names[scenario])} has no row for {when}. Give every scenario every step.")
