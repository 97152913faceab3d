"""The stages of a paper's study: each solve, each batch of replays, and the tables and page."""

import json
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from pydantic import JsonValue

from ..data.plan_tables import plan_tables, plans_from
from ..data.store import Store, parquet_bytes, read_tables, write
from ..models.core.problem import Problem
from ..models.core.schema.site import Shift
from ..models.core.words import counted
from ..models.planning.plan import make_plan
from ..models.simulation.studies import STUDIES
from ..models.simulation.studies.design import ReplayBatch, Solve, Tables, Trial, joined, keyed
from ..reports.studies.page import study_report
from .artifacts import rows_file
from .outlook import forecast_of
from .outputs import Output, Report, report_files
from .prepared import Prepared
from .stage import stage

_PLAN = "plan/"
"""Marks a plan's own tables among a solve's files. They stay in the cache: a study never publishes a plan."""
_MOST_WARNINGS = 2
"""How many warnings of one solve are shown. A study has dozens of solves, whose warnings are much alike."""


class SolvedTrial(Output):
    solve: Solve


class Tabulated(Output):
    """Its files are the study's published tables."""

    headline: list[dict[str, JsonValue]]
    """The rows of the first table."""


@stage("solve trial")
def solve_trial(
    store: Store, name: str, trial: Trial, sites: list[Prepared], shifts: Sequence[Shift], replayed: bool
) -> SolvedTrial:
    study = STUDIES[name]
    plan = make_plan([study.vary(trial, _problem(name, site)) for site in sites], trial.settings, shifts)
    solve = Solve(
        solve=trial.label,
        method=plan.method,
        status=plan.status,
        objective=plan.objective,
        gap=plan.gap,
        gap_amount=plan.gap_amount,
        shortfall_kwh=plan.shortfall_kwh,
    )
    solve_row = pd.DataFrame([solve.model_dump()]).astype({"gap": float, "gap_amount": float})
    tables = keyed(trial, study.measure(trial, plan)) | {"solves": solve_row}
    if replayed:
        tables |= {_PLAN + key: table for key, table in plan_tables(plan.sites, extras=False).items()}
    warnings = list(plan.warnings[:_MOST_WARNINGS])
    if rest := len(plan.warnings[_MOST_WARNINGS:]):
        warnings[-1] += f" (And {rest} more.)"
    return SolvedTrial(
        files=store.keep(tables),
        warnings=[f"{trial.label}: {warning}" for warning in warnings],
        solve=solve,
        final=plan.status != "fallback",
    )


@stage("replay batch")
def replay_batch(store: Store, name: str, batch: ReplayBatch, site: Prepared, solved: Output) -> Output:
    """The site's scenarios are the unseen days."""
    files = {key.removeprefix(_PLAN): ref for key, ref in solved.files.items() if key.startswith(_PLAN)}
    (plan,) = plans_from(read_tables(files))
    tables = STUDIES[name].replay(batch, _problem(name, site), plan)
    fallbacks = sum(table["fallback_steps"].sum() for table in tables.values() if "fallback_steps" in table)
    warnings = [f"{batch.label}: the fallback rule decided {counted(fallbacks, 'step')}."] if fallbacks else []
    return Output(files=store.keep(keyed(batch.trial, tables)), warnings=warnings, final=not fallbacks)


@stage("tabulate")
def tabulate(store: Store, name: str, quick: bool, measured: list[Output]) -> Tabulated:
    measurements = joined([_measurements(output) for output in measured])
    tables = STUDIES[name].tabulate(measurements) | {"solves": measurements["solves"]}
    folder = _folder(store, name, quick)
    files = {}
    for key, table in tables.items():
        write(folder / f"{key}.csv", table.to_csv(index=False, lineterminator="\n", float_format="%.10g"))
        files[key] = write(folder / f"{key}.parquet", parquet_bytes(table))
    headline = json.loads(next(iter(tables.values())).to_json(orient="records"))
    # Never reused, since it takes no time and the CSV files would not be checked.
    return Tabulated(files=files, headline=headline, final=False)


@stage("report study")
def report_study(
    store: Store, name: str, quick: bool, published: Output, currency: str, notes: list[str], warnings: list[str]
) -> Report:
    tables = read_tables(published.files)
    folder = _folder(store, name, quick)
    page, text = study_report(name, quick, tables, currency, notes, warnings)
    files = report_files(
        page=write(folder / "report.html", page),
        markdown=write(folder / "summary.md", text),
        rows=rows_file(store, next(iter(tables.values()))),
    )
    return Report(files=files)


def _folder(store: Store, name: str, quick: bool) -> Path:
    return store.root / "studies" / (f"{name}-quick" if quick else name)


def _problem(name: str, site: Prepared) -> Problem:
    until = forecast_of(site.outlook, site.site).outlook.timeline.end if STUDIES[name].one_horizon else 0.0
    return site.problem(None, until)[0]


def _measurements(output: Output) -> Tables:
    return read_tables({key: ref for key, ref in output.files.items() if not key.startswith(_PLAN)})
