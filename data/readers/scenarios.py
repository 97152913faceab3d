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
from .time.axis import dated_rows
from .time.clock_changes import row_instants
from .time.columns import find_time
from .time.intervals import interval_seconds
from .time.labels import duration_label, instant_label

_SUM_TOLERANCE = 1e-3
"""How far from 1 the probabilities may sum. It lets three scenarios of 0.333 pass."""
_SAME_PROBABILITY = 1e-9
"""Two rows' probabilities that differ by no more than this differ by rounding."""


def scenarios_from_file(sheet: Sheet, source: FileSeries, timezone: str) -> Reading:
    name_heading, probability_heading = sheet.find("scenario"), sheet.find("probability")
    sheet = sheet.where(source.where)
    if not (name_heading and probability_heading and len(sheet)):
        raise sheet.fault(
            f"needs rows under the headings scenario, probability, time and one for each asset, but has "
            f"{counted(len(sheet), 'row')} under {listed(sheet.cells)}."
        )
    time_columns = find_time(
        sheet, source.model_copy(update={"time_column": None if sheet.find("date") else sheet.find("time")})
    )
    dated = dated_rows(sheet, time_columns, source, timezone)
    scenario_of_row, names = pd.factorize(dated.sheet.cells[name_heading].to_pandas())
    sheet, instants = row_instants(dated, np.ones(len(scenario_of_row)), group=scenario_of_row)
    if "" in names:
        raise sheet.fault(
            "names no scenario. Fill it in on every row.", np.argmax(scenario_of_row == names.get_loc(""))
        )
    if len(names) > limits.MAX_SCENARIOS:
        raise sheet.fault(f"has more than the limit of {limits.MAX_SCENARIOS:,} scenarios. Reduce them first.")
    probability = _probabilities(sheet, probability_heading, scenario_of_row, list(names), source.decimal)

    starts, first_row_of_step, step_of_row = np.unique(instants, return_index=True, return_inverse=True)
    _refuse_holes(sheet, scenario_of_row, list(names), starts, step_of_row, timezone)
    seconds = interval_seconds(sheet[first_row_of_step], starts, None, None)
    if (gap := starts[1:] > starts[:-1] + seconds[:-1]).any():
        missing = instant_label((starts + seconds)[np.argmax(gap)], timezone)
        raise sheet.fault(f"no scenario has a row for {missing}. Give every scenario every step.")

    filters = [sheet.require(name, "where") for name in source.where or ()]
    taken = (name_heading, probability_heading, *filters, *time_columns.headings, *time_columns.other_headings)
    assets = [heading for heading in sheet.cells if heading not in taken and not heading.startswith("column (")]
    if not assets:
        raise sheet.fault("has no column of power. Add one for each uncertain asset, headed by its name.")
    frame = {
        "scenario": pd.array(names[scenario_of_row], dtype="string"),
        "probability": probability,
        "time": to_stamps(instants),
        "end": to_stamps(instants + seconds[step_of_row]),
    }
    for heading in assets:
        asset, heading_unit = _asset_and_unit(heading)
        written = require_numbers(sheet, heading, source.decimal)
        sheet = sheet.warning(written.warning) if written.warning else sheet
        # What `read_values` says of the unit is dropped, since it would take a name such as `hall_w` for one.
        with_unit = source.model_copy(update={"unit": written.unit or heading_unit})
        _, values = read_values(sheet, (heading,), with_unit, "power")
        if (empty := np.isnan(values.numbers)).any():
            raise sheet.fault(f"has no value under {quoted(heading)}. Fill it in.", np.argmax(empty))
        if asset in frame:
            raise sheet.fault(f"has two columns for {quoted(asset)}. Remove or rename one.")
        hours = seconds[step_of_row] / HOUR if values.unit.per_interval else 1
        frame[asset] = values.numbers * values.unit.factor / hours
    notes = (
        f"Format: {sheet.format.name}.",
        *sheet.notes,
        f"{counted(len(names), 'scenario')} of {listed(assets)}, in kW unless the file says otherwise.",
        f"{counted(len(starts), 'step')} of {' and '.join(map(duration_label, np.unique(seconds)))}, from "
        f"{instant_label(starts[0], timezone)} to {instant_label(starts[-1] + seconds[-1], timezone)} ({timezone}).",
    )
    return Reading(
        pd.DataFrame(frame).iloc[np.lexsort((instants, scenario_of_row))].reset_index(drop=True), notes, sheet.warnings
    )


def _asset_and_unit(heading: str) -> tuple[str, str]:
    """The asset that a heading names, and its unit.

    Only a unit of power in brackets is taken off, since an asset may be called `pv_kw` or `hall (A)`.
    """
    found = re.fullmatch(r"(.+?) ?[\[(]([^\[\]()]+)[\])]", heading)
    if found and (unit := parse_unit(found[2])) and unit.kind == "power":
        return found[1], found[2]
    return heading, "kW"


def _probabilities(sheet: Sheet, heading: str, scenario_of_row: Ints, names: list[str], decimal: str | None) -> Floats:
    """Each row's probability, scaled so that those of the scenarios sum to exactly 1."""
    numbers = require_numbers(sheet, heading, decimal)
    values = numbers.values / (100 if "%" in heading or numbers.unit == "%" else 1)
    if (bad := ~((values >= 0) & (values <= 1))).any():
        first = np.argmax(bad)
        raise sheet.fault(
            f"the probability {quoted(sheet.text(heading, first))} is not from 0 to 1. Correct it.", first
        )
    by_scenario = values[np.unique(scenario_of_row, return_index=True)[1]]
    if (differs := np.abs(values - by_scenario[scenario_of_row]) > _SAME_PROBABILITY).any():
        first = np.argmax(differs)
        raise sheet.fault(
            f"scenario {quoted(names[scenario_of_row[first]])} has the probability {values[first]:g} here but "
            f"{by_scenario[scenario_of_row[first]]:g} above. Give it one.",
            first,
        )
    if round(abs(by_scenario.sum() - 1), 9) > _SUM_TOLERANCE:
        raise sheet.fault(f"the probabilities of its scenarios sum to {by_scenario.sum():g}. Make them sum to 1.")
    return np.asarray(by_scenario[scenario_of_row] / by_scenario.sum())


def _refuse_holes(
    sheet: Sheet, scenario_of_row: Ints, names: list[str], starts: Floats, step_of_row: Ints, zone: str
) -> None:
    """Every scenario must have every step exactly once."""
    if (is_repeat := pd.Series(scenario_of_row * len(starts) + step_of_row).duplicated().to_numpy()).any():
        first = np.argmax(is_repeat)
        when = instant_label(starts[step_of_row[first]], zone)
        raise sheet.fault(f"scenario {quoted(names[scenario_of_row[first]])} has {when} twice. Remove one row.", first)
    if (short := np.bincount(scenario_of_row) < len(starts)).any():
        scenario = int(np.argmax(short))
        when = instant_label(np.delete(starts, step_of_row[scenario_of_row == scenario])[0], zone)
        raise sheet.fault(f"scenario {quoted(names[scenario])} has no row for {when}. Give every scenario every step.")
