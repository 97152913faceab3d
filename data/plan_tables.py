"""A schedule with its problem as tables, and back. The tables alone are enough to audit, bill and follow it."""

import datetime as dt
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..models.assets.files import SiteFile, StateFile
from ..models.assets.fleet.envelope import fleet_envelope
from ..models.assets.fleet.keys import Fleet
from ..models.assets.series import known_from_rows
from ..models.assets.states import initial_start
from ..models.control.measured_state import start_from, state_of
from ..models.core.days import Day
from ..models.core.problem import Problem
from ..models.core.schedule import Charging, Schedule
from ..models.core.sessions import Sessions
from ..models.core.timeline import Timeline, to_seconds, to_stamps
from ..models.core.tolerances import SAME_INSTANT_SECONDS
from ..models.planning.site_plan import SitePlan
from .day_tables import Tables, bands_of, by_name, forecast_table, long_table, sessions_by_fleet, sessions_table

_VEHICLE_KW_DECIMALS = 7
"""A vehicle's power is stored to this many decimals of a kW. Further digits are the solver's noise."""


def plan_tables(plans: Sequence[SitePlan], *, extras: bool = True) -> dict[str, pd.DataFrame]:
    """The sites' tables, joined. `extras` adds those that no run reads back: bill, shortfalls and envelope."""
    tables_by_site = [_tables(plan) | (_extras(plan) if extras else {}) for plan in plans]
    for plan, tables in zip(plans, tables_by_site, strict=True):
        for table in tables.values():
            site_column = pd.Series(plan.problem.site.name, index=table.index, dtype="string")
            table.insert(1 if "time" in table else 0, "site", site_column)
    return {
        name: pd.concat([tables[name] for tables in tables_by_site], ignore_index=True) for name in tables_by_site[0]
    }


def plans_from(tables: Tables) -> list[SitePlan]:
    """The reverse of `plan_tables`."""
    grouped = {name: dict(list(table.groupby("site"))) for name, table in tables.items()}
    return [
        _plan({name: rows_by_site.get(site, tables[name][:0]) for name, rows_by_site in grouped.items()})
        for site in tables["sites"]["site"]
    ]


def portable(table: Any) -> Any:
    """A site file's table with its paths cut to file names, so that a store says nothing of its machine."""
    if isinstance(table, dict):
        return {
            key: Path(value).name if key in ("file", "state_file") and isinstance(value, str) else portable(value)
            for key, value in table.items()
        }
    return [portable(entry) for entry in table] if isinstance(table, list) else table


def _tables(plan: SitePlan) -> dict[str, pd.DataFrame]:
    problem, schedule, timeline = plan.problem, plan.schedule, plan.schedule.timeline
    fleets = schedule.vehicles.values()
    site_row = {
        "day": timeline.day.isoformat(),
        "end": to_stamps(timeline.edges[-1:], timeline.timezone),
        "definition": json.dumps(portable(problem.site.model_dump(mode="json", exclude_unset=True))),
        "start": state_of(problem.site, problem.start, timeline.start).model_dump_json(exclude_none=True),
        "usual_peak_kw": json.dumps(problem.usual_peak_kw),
    }
    step_starts = np.concatenate([np.empty(0), *(timeline.edges[charging.step] for charging in fleets)])
    session_ids = [charging.sessions.session[charging.vehicle] for charging in fleets]
    vehicle_kw = np.concatenate([np.empty(0), *(charging.power_kw for charging in fleets)])
    rows_per_fleet = [len(charging.step) for charging in fleets]
    vehicles = {
        "time": to_stamps(step_starts, timeline.timezone),
        "fleet": np.repeat(np.array(list(schedule.vehicles), dtype=object), rows_per_fleet),
        "session": np.concatenate([Sessions.of().session, *session_ids]),
        "power_kw": np.round(vehicle_kw, _VEHICLE_KW_DECIMALS) + 0.0,  # adding zero turns -0.0 into 0.0
    }
    series = problem.known.rows()
    power = {"power_kw": schedule.power_kw, "stored_kwh": schedule.stored_kwh, "target_kw": plan.target_kw}
    return {
        "sites": pd.DataFrame(site_row),
        "schedule": long_table(timeline, "asset", list(schedule.power_kw), **power),
        "vehicles": pd.DataFrame(vehicles).astype({"fleet": "string", "session": "string"}),
        "sessions": sessions_table({name: charging.sessions for name, charging in schedule.vehicles.items()}),
        "commitments": long_table(timeline, "name", list(schedule.commitments), value=schedule.commitments),
        "series": long_table(timeline, "name", list(series), value=series),
        "forecast": forecast_table(timeline, problem.forecast, problem.bands, worst_error_kw=plan.worst_errors_kw),
    }


def _extras(plan: SitePlan) -> dict[str, pd.DataFrame]:
    site, shortfalls = plan.problem.site, plan.shortfalls
    envelopes = [
        fleet_envelope(plan.problem, plan.schedule, fleet).assign(fleet=fleet.name) for fleet in site.of(Fleet)
    ]
    columns = ["min_kw", "max_kw", "min_kwh", "max_kwh", "planned_kwh"]
    if envelopes:
        envelope = pd.concat(envelopes)[["time", "fleet", *columns]].astype({"fleet": "string"}).reset_index(drop=True)
    else:
        envelope = long_table(plan.schedule.timeline, "fleet", [], **{column: {} for column in columns})
    shortfall_columns = {
        "asset": pd.array([shortfall.asset for shortfall in shortfalls], dtype="string"),
        "session": pd.array([shortfall.session for shortfall in shortfalls], dtype="string"),
        "start": to_stamps(np.array([shortfall.start for shortfall in shortfalls], dtype=float), site.timezone),
        "end": to_stamps(np.array([shortfall.end for shortfall in shortfalls], dtype=float), site.timezone),
        "kwh": np.array([shortfall.kwh for shortfall in shortfalls], dtype=float),
        "declined": np.array([shortfall.declined for shortfall in shortfalls], dtype=bool),
        "circuit": pd.array([shortfall.circuit for shortfall in shortfalls], dtype="string"),
    }
    return {
        "bill": pd.DataFrame({"item": list(plan.bill), "amount": list(plan.bill.values())}),
        "shortfalls": pd.DataFrame(shortfall_columns),
        "envelope": envelope,
    }


def _plan(tables: Tables) -> SitePlan:
    site_row = tables["sites"].iloc[0]
    schedule_rows = tables["schedule"]
    site = SiteFile.model_validate_json(site_row["definition"])
    edges = np.append(
        to_seconds(schedule_rows["time"][schedule_rows["asset"] == "grid"]), to_seconds(tables["sites"]["end"])
    )
    timeline = Timeline(edges, site.timezone, dt.date.fromisoformat(site_row["day"]))
    sessions = sessions_by_fleet(tables["sessions"], site)
    vehicles = {}
    for name, fleet_sessions in sessions.items():
        rows = tables["vehicles"][tables["vehicles"]["fleet"] == name]
        step = np.searchsorted(edges, to_seconds(rows["time"]) - SAME_INSTANT_SECONDS)
        vehicle = pd.Index(fleet_sessions.session).get_indexer(rows["session"])
        vehicles[name] = Charging(fleet_sessions, vehicle, step, rows["power_kw"].to_numpy(dtype=float))
    problem = Problem(
        site,
        timeline,
        known_from_rows(site, by_name(tables["series"], "name", "value")),
        start_from(site, StateFile.model_validate_json(site_row["start"]), initial_start(site)),
        Day(by_name(tables["forecast"], "asset", "forecast_kw"), sessions),
        bands_of(tables["forecast"]),
        usual_peak_kw=json.loads(site_row.get("usual_peak_kw", "{}")),
    )
    power_kw, stored_kwh, target_kw = (
        by_name(schedule_rows, "asset", column) for column in ("power_kw", "stored_kwh", "target_kw")
    )
    schedule = Schedule(timeline, power_kw, stored_kwh, vehicles, by_name(tables["commitments"], "name", "value"))
    return SitePlan(problem, schedule, target_kw, by_name(tables["forecast"], "asset", "worst_error_kw"))
