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
from ..models.planning.site_plan import SitePlan
from .day_tables import Tables, bands_of, by_name, forecast_table, long_table, sessions_by_fleet, sessions_table


def plan_tables(plans: Sequence[SitePlan], *, extras: bool = True) -> dict[str, pd.DataFrame]:
    """With `extras`, also the tables that only readers need: bill, shortfalls and envelope."""
    each = [_tables(plan) | (_extras(plan) if extras else {}) for plan in plans]
    for plan, tables in zip(plans, each, strict=True):
        for table in tables.values():
            table.insert(
                int("time" in table), "site", pd.Series(plan.problem.site.name, index=table.index, dtype="string")
            )
    return {name: pd.concat([tables[name] for tables in each], ignore_index=True) for name in each[0]}


def plans_from(tables: Tables) -> list[SitePlan]:
    groups = {name: dict(list(table.groupby("site"))) for name, table in tables.items()}
    return [
        _plan({name: own.get(site, tables[name][:0]) for name, own in groups.items()})
        for site in tables["sites"]["site"]
    ]


def portable(table: Any) -> Any:
    """A dump of a site file's table with each file by its name alone, so that a store says nothing of its machine."""
    if isinstance(table, dict):
        return {
            key: Path(value).name if key in ("file", "state_file") and isinstance(value, str) else portable(value)
            for key, value in table.items()
        }
    return [portable(one) for one in table] if isinstance(table, list) else table


def _tables(plan: SitePlan) -> dict[str, pd.DataFrame]:
    problem, schedule, timeline = plan.problem, plan.schedule, plan.schedule.timeline
    every = schedule.vehicles.values()
    own = {
        "day": timeline.day.isoformat(),
        "end": to_stamps(timeline.edges[-1:], timeline.timezone),
        "definition": json.dumps(portable(problem.site.model_dump(mode="json", exclude_unset=True))),
        "start": state_of(problem.site, problem.start, timeline.start).model_dump_json(exclude_none=True),
    }
    vehicles = {
        "time": to_stamps(
            np.concatenate([np.empty(0), *(timeline.edges[one.step] for one in every)]), timeline.timezone
        ),
        "fleet": np.repeat(np.array(list(schedule.vehicles), dtype=object), [len(one.step) for one in every]),
        "session": np.concatenate([Sessions.of().session, *(one.sessions.session[one.vehicle] for one in every)]),
        "power_kw": np.round(np.concatenate([np.empty(0), *(one.power_kw for one in every)]), 7) + 0.0,
    }
    series = problem.known.rows()
    power = {"power_kw": schedule.power_kw, "stored_kwh": schedule.stored_kwh, "target_kw": plan.target_kw}
    return {
        "sites": pd.DataFrame(own),
        "schedule": long_table(timeline, "asset", list(schedule.power_kw), **power),
        "vehicles": pd.DataFrame(vehicles).astype({"fleet": "string", "session": "string"}),
        "sessions": sessions_table({name: one.sessions for name, one in schedule.vehicles.items()}),
        "commitments": long_table(timeline, "name", list(schedule.commitments), value=schedule.commitments),
        "series": long_table(timeline, "name", list(series), value=series),
        "forecast": forecast_table(timeline, problem.forecast, problem.bands, worst_error_kw=plan.worst_errors_kw),
    }


def _extras(plan: SitePlan) -> dict[str, pd.DataFrame]:
    site, missing = plan.problem.site, plan.shortfalls
    envelopes = [
        fleet_envelope(plan.problem, plan.schedule, fleet).assign(fleet=fleet.name) for fleet in site.of(Fleet)
    ]
    columns = ["min_kw", "max_kw", "min_kwh", "max_kwh", "planned_kwh"]
    no_envelope = long_table(plan.schedule.timeline, "fleet", [], **{column: {} for column in columns})
    shortfalls = {
        "asset": pd.array([one.asset for one in missing], dtype="string"),
        "session": pd.array([one.session for one in missing], dtype="string"),
        "start": to_stamps(np.array([one.start for one in missing], dtype=float), site.timezone),
        "end": to_stamps(np.array([one.end for one in missing], dtype=float), site.timezone),
        "kwh": np.array([one.kwh for one in missing], dtype=float),
        "declined": np.array([one.declined for one in missing], dtype=bool),
    }
    return {
        "bill": pd.DataFrame({"item": list(plan.bill), "amount": list(plan.bill.values())}),
        "shortfalls": pd.DataFrame(shortfalls),
        "envelope": pd.concat(envelopes)[["time", "fleet", *columns]].astype({"fleet": "string"}).reset_index(drop=True)
        if envelopes
        else no_envelope,
    }


def _plan(tables: Tables) -> SitePlan:
    own, table = tables["sites"].iloc[0], tables["schedule"]
    site = SiteFile.model_validate_json(own["definition"])
    edges = np.append(to_seconds(table["time"][table["asset"] == "grid"]), to_seconds(tables["sites"]["end"]))
    timeline = Timeline(edges, site.timezone, dt.date.fromisoformat(own["day"]))
    sessions, vehicles = sessions_by_fleet(tables["sessions"], site), {}
    for name, fleet in sessions.items():
        rows = tables["vehicles"][tables["vehicles"]["fleet"] == name]
        step = np.searchsorted(edges, to_seconds(rows["time"]) - 1e-3)
        vehicle = pd.Index(fleet.session).get_indexer(rows["session"])
        vehicles[name] = Charging(fleet, vehicle, step, rows["power_kw"].to_numpy(dtype=float))
    problem = Problem(
        site,
        timeline,
        known_from_rows(site, by_name(tables["series"], "name", "value")),
        start_from(site, StateFile.model_validate_json(own["start"]), initial_start(site)),
        Day(by_name(tables["forecast"], "asset", "forecast_kw"), sessions),
        bands_of(tables["forecast"]),
    )
    power, stored, targets = (by_name(table, "asset", column) for column in ("power_kw", "stored_kwh", "target_kw"))
    schedule = Schedule(timeline, power, stored, vehicles, by_name(tables["commitments"], "name", "value"))
    return SitePlan(problem, schedule, targets, by_name(tables["forecast"], "asset", "worst_error_kw"))
