"""What a run leaves in the Prefect UI: summaries to read in ten seconds, the plan as a table, and their keys."""

import hashlib
import json
import math
import re
import unicodedata
from collections.abc import Sequence

from ..models.core.arrays import Floats
from ..models.core.results import ControlSummary, PlanSummary
from ..models.core.words import counted
from ..models.planning.site_plan import SitePlan
from ..models.simulation.played_day import Replay
from .blocks import Block, Bullets, Headline, Headlines, ReportTable, Section
from .figures import by_urgency, plan_headlines, sites_table
from .markdown import markdown_page
from .outcome import outcome_chart, outcome_headlines, peak_charge_note
from .plan_charts import charge_chart, power_chart
from .plan_page import all_warnings, plan_subtitle
from .power import common_timeline, grid_kw, joint_charge, layers, position_kw, state_of_charge
from .words import number, quantity, stamp

_MOST_WARNINGS = 5
"""How many warnings a summary shows, so that the plan stays in sight. The artifact of warnings has them all."""
_MOST_ROWS = 12
"""How many rows of a table a summary shows, so that it can be read at a glance."""
_IDLE_KW = 0.005
"""A vehicle whose set-point is no larger than this is not counted as active."""


def plan_markdown(summary: PlanSummary, sites: Sequence[SitePlan], replay: Replay | None = None) -> str:
    sections = [
        Section("Warnings", [_first_warnings(all_warnings(summary, replay))]),
        Section("The plan", [plan_headlines(summary, sites), power_chart(sites), charge_chart(sites)]),
    ]
    if replay:
        chart = outcome_chart(sites, replay.controlled, replay.uncontrolled)
        sections.append(Section("What happened", [outcome_headlines(replay), peak_charge_note(replay), chart]))
    if len(sites) > 1:
        sections.append(Section("Sites", _first_rows(sites_table(by_urgency(sites)))))
    return markdown_page(summary.name, plan_subtitle(summary, sites), sections)


def plan_rows(sites: Sequence[SitePlan]) -> list[dict[str, str | float | None]]:
    """A row for each step. A portfolio's rows are its totals by kind of asset."""
    timeline = common_timeline(sites)
    # By heading: the values, and their decimals.
    columns: dict[str, tuple[Floats, int]] = {}
    if len(sites) == 1:
        columns["import price"] = sites[0].problem.known.grid.import_price, 4
    columns["grid kW"] = grid_kw(sites), 1
    if (position := position_kw(sites)) is not None:
        columns["grid:position kW"] = position, 1  # no asset's name has a colon
    columns |= {f"{layer.label} kW": (layer.kw, 1) for layer in layers(sites)}
    if len(sites) == 1:
        columns |= {f"{name} % at end": (soc[1:], 1) for name, soc in state_of_charge(sites[0]).items()}
    elif any(plan.problem.site.storages for plan in sites):
        columns["all batteries % at end"] = joint_charge(sites)[1:], 1
    return [
        {
            "time": stamp(instant, timeline),
            **{name: _rounded(values[step], decimals) for name, (values, decimals) in columns.items()},
        }
        for step, instant in enumerate(timeline.edges[:-1])
    ]


def warnings_markdown(warnings: Sequence[str]) -> str:
    """A list of the warnings. A run with none says so, or an earlier run's would stay the latest under their key."""
    title = counted(len(warnings), "warning") if warnings else "No warnings"
    return markdown_page(title, "", [Section("", [Bullets(warnings)])])


def control_markdown(summary: ControlSummary, ahead: SitePlan) -> str:
    timeline = ahead.schedule.timeline
    start, end = (stamp(moment.timestamp(), timeline) for moment in (summary.time, summary.until))
    active_kw = {session: kw for session, kw in summary.vehicles_kw.items() if abs(kw) > _IDLE_KW}
    headlines = [Headline("Controller", summary.controller, f"{summary.solve_seconds:.2f} s")]
    if "grid" in summary.setpoints_kw:
        limit = quantity(ahead.problem.known.grid.import_limit_kw[0], "kW")
        headlines.append(Headline("Grid", quantity(summary.setpoints_kw["grid"], "kW"), f"import limit {limit}"))
    if summary.vehicles_kw:
        headlines.append(Headline("Vehicles", f"{len(active_kw)} active", f"of {len(summary.vehicles_kw)} plugged in"))
    assets = ReportTable(("Asset", "kW"), [(name, number(kw, 1)) for name, kw in summary.setpoints_kw.items()])
    largest_first = sorted(active_kw, key=lambda session: -abs(active_kw[session]))
    vehicles = ReportTable(("Session", "kW"), [(session, number(active_kw[session], 1)) for session in largest_first])
    sections = [
        Section("Warnings", [_first_warnings(summary.warnings)]),
        Section("Set-points", [Headlines(headlines), assets]),
        Section("Look ahead", [power_chart([ahead]), charge_chart([ahead])] if len(timeline) > 1 else []),
        Section("Vehicles", _first_rows(vehicles)),
    ]
    return markdown_page(summary.name, f"Set-points from {start} to {end}, in {timeline.timezone}.", sections)


def artifact_key(site_name: str, subject: str) -> str:
    """Such as `depot--plan`. A name that had to be changed to fit Prefect's rules adds a hash of the original."""
    names = [site_name, subject]
    parts = [_slug(name) for name in names]
    if parts != names:
        parts.append(hashlib.sha256(json.dumps(names).encode()).hexdigest()[:10])
    # No slug holds two hyphens in a row, so the parts cannot run into one another.
    return "--".join(parts)


def _slug(name: str) -> str:
    unaccented = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    return "-".join(re.findall("[a-z0-9]+", unaccented.lower()[:100])) or "site"


def _rounded(value: float, decimals: int) -> float | None:
    return round(float(value), decimals) + 0.0 if math.isfinite(value) else None


def _first_warnings(warnings: Sequence[str]) -> Bullets:
    rest = len(warnings) - _MOST_WARNINGS
    return Bullets(warnings if rest <= 1 else [*warnings[:_MOST_WARNINGS], f"And {rest} more."])


def _first_rows(table: ReportTable) -> list[Block]:
    shown = ReportTable(table.header, table.rows[:_MOST_ROWS], table.total, table.text_columns)
    return [shown, f"These are {_MOST_ROWS} of {len(table.rows):,}." if len(table.rows) > _MOST_ROWS else ""]
