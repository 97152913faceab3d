"""Forecasts and scenarios as tables, and back."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ..models.assets.fleet.keys import Fleet
from ..models.core.arrays import Floats
from ..models.core.days import Band, Day, Outlook, Scenarios
from ..models.core.schema.demands import Demands
from ..models.core.sessions import Sessions
from ..models.core.timeline import Timeline, local, to_seconds, to_stamps

Tables = Mapping[str, pd.DataFrame]


def long_table(timeline: Timeline, key: str, names: Sequence[str], **columns: Mapping[str, Floats]) -> pd.DataFrame:
    """A row for each name and step, with the names in the column `key`. Where a column lacks a name, it holds NaN."""
    steps = len(timeline)
    no_values = np.full(steps, np.nan)
    return pd.DataFrame(
        {
            "time": to_stamps(np.tile(timeline.edges[:-1], len(names)), timeline.timezone),
            key: pd.array(np.repeat(np.array(names, dtype=object), steps), dtype="string"),
            **{
                column: np.concatenate([no_values[:0], *(values_by_name.get(name, no_values) for name in names)])
                for column, values_by_name in columns.items()
            },
        }
    )


def by_name(table: pd.DataFrame, key: str, column: str) -> dict[str, Floats]:
    """The reverse of `long_table`, for one column. Names that have only NaN there are left out."""
    groups = {str(name): values.to_numpy(dtype=float) for name, values in table.groupby(key, sort=False)[column]}
    return {name: values for name, values in groups.items() if not np.isnan(values).all()}


def sessions_table(by_fleet: Mapping[str, Sessions]) -> pd.DataFrame:
    table = Sessions.join(by_fleet.values()).to_frame()
    fleets = np.repeat(np.array(list(by_fleet), dtype=object), [len(sessions) for sessions in by_fleet.values()])
    table.insert(0, "fleet", pd.array(fleets, dtype="string"))
    return table


def sessions_by_fleet(table: pd.DataFrame, site: Demands) -> dict[str, Sessions]:
    return {fleet.name: Sessions.from_frame(table[table["fleet"] == fleet.name]) for fleet in site.of(Fleet)}


def forecast_table(
    timeline: Timeline, day: Day, bands: Mapping[str, Band], **further_columns: Mapping[str, Floats]
) -> pd.DataFrame:
    return long_table(
        timeline,
        "asset",
        list(dict.fromkeys([*day.power_kw, *bands])),
        forecast_kw=day.power_kw,
        down_kw={name: band.down_kw for name, band in bands.items()},
        up_kw={name: band.up_kw for name, band in bands.items()},
        budget_hours={name: np.full(len(timeline), band.budget_hours) for name, band in bands.items()},
        **further_columns,
    )


def bands_of(table: pd.DataFrame) -> dict[str, Band]:
    down_kw, up_kw, budget_hours = (by_name(table, "asset", column) for column in ("down_kw", "up_kw", "budget_hours"))
    return {name: Band(down_kw[name], up_kw[name], float(budget_hours[name][0])) for name in down_kw}


def outlook_tables(outlook: Outlook) -> dict[str, pd.DataFrame]:
    return {
        "edges": pd.DataFrame({"time": to_stamps(outlook.timeline.edges, outlook.timeline.timezone)}),
        "forecast": forecast_table(outlook.timeline, outlook.forecast, outlook.bands),
        "expected": sessions_table(outlook.forecast.sessions),
    }


def outlook_from(tables: Tables, site: Demands) -> Outlook:
    edges = to_seconds(tables["edges"]["time"])
    day = Day(by_name(tables["forecast"], "asset", "forecast_kw"), sessions_by_fleet(tables["expected"], site))
    return Outlook(
        Timeline(edges, site.timezone, local(edges[0], site.timezone).date()), day, bands_of(tables["forecast"])
    )


def scenario_tables(scenarios: Scenarios, timeline: Timeline) -> dict[str, pd.DataFrame]:
    days = scenarios.days
    numbers = np.arange(len(days))
    assets, fleets = list(days[0].power_kw), list(days[0].sessions)
    power = long_table(timeline, "asset", assets * len(days))
    power.insert(0, "scenario", np.repeat(numbers, len(assets) * len(timeline)))
    power["power_kw"] = np.concatenate([np.empty(0), *(day.power_kw[name] for day in days for name in assets)])
    sessions = sessions_table({name: Sessions.join(day.sessions[name] for day in days) for name in fleets})
    counts = np.array([len(day.sessions[name]) for name in fleets for day in days], dtype=int)
    sessions.insert(0, "scenario", np.repeat(np.tile(numbers, len(fleets)), counts))
    measures = {"samples": scenarios.samples, **scenarios.quality}
    return {
        "scenarios": pd.DataFrame(
            {"scenario": numbers, "label": scenarios.labels, "probability": scenarios.probabilities}
        ),
        "power": power,
        "sessions": sessions,
        "quality": pd.DataFrame({"measure": list(measures), "value": np.array(list(measures.values()), dtype=float)}),
    }


def scenarios_from(tables: Tables, site: Demands) -> Scenarios:
    scenario_rows, session_rows = tables["scenarios"], tables["sessions"]
    count = len(scenario_rows)
    power_kw = {name: kw.reshape(count, -1) for name, kw in by_name(tables["power"], "asset", "power_kw").items()}
    sessions = sessions_by_fleet(session_rows, site)
    first_rows = {
        name: np.searchsorted(session_rows["scenario"][session_rows["fleet"] == name], np.arange(count + 1))
        for name in sessions
    }
    days = tuple(
        Day(
            {name: kw[number] for name, kw in power_kw.items()},
            {name: drawn[first_rows[name][number] : first_rows[name][number + 1]] for name, drawn in sessions.items()},
        )
        for number in range(count)
    )
    quality = dict(zip(tables["quality"]["measure"], tables["quality"]["value"], strict=True))
    return Scenarios(
        days,
        scenario_rows["probability"].to_numpy(dtype=float),
        tuple(scenario_rows["label"]),
        int(quality.pop("samples")),
        quality,
    )
