"""The report of a day-ahead plan."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from ..models.assets.fleet.keys import Fleet
from ..models.core.results import PlanSummary
from ..models.core.words import counted
from ..models.planning.site_plan import SitePlan, joint_bill
from ..models.simulation.played_day import Replay
from .blocks import Block, Bullets, ReportTable, Section
from .circuits import circuits_section
from .figures import bill_table, by_urgency, plan_headlines, shortfall_blocks, sites_table
from .html import html_page
from .outcome import outcome_chart, outcome_headlines, peak_charge_note
from .plan_charts import band_chart, charge_chart, convergence_chart, envelope_chart, power_chart, uncertain_assets
from .words import long_date, money, number

# Each chart takes about a tenth of a second, and nobody reads a hundred.
_MOST_SITES = 4
_MOST_ASSETS = 8
_CENT = 0.01
"""In money. A bound that is above the objective by more than this includes a penalty."""


def plan_page(
    summary: PlanSummary,
    sites: Sequence[SitePlan],
    description: str = "",
    notes: Sequence[str] = (),
    replay: Replay | None = None,
) -> str:
    """One self-contained HTML page. `notes` say how the inputs were forecast."""
    detailed = by_urgency(sites)[:_MOST_SITES] if len(sites) > 1 else list(sites)
    sections = [
        Section("Warnings", [Bullets(all_warnings(summary, replay))], alert=True),
        Section("", [plan_headlines(summary, sites)]),
        Section("The plan", [power_chart(sites), charge_chart(sites)]),
        circuits_section("Circuits", sites),
        *(_what_happened(sites, replay) if replay else []),
        *([_sites(sites, detailed)] if len(sites) > 1 else []),
        _uncertainty(summary, detailed, named=len(sites) > 1),
        _flexibility(detailed, named=len(sites) > 1),
        _convergence(summary),
        _bill(summary, replay),
        Section("Shortfalls", shortfall_blocks(sites), "What the plan cannot serve on the forecast day."),
        Section(
            "Declined demand",
            shortfall_blocks(sites, declined=True),
            "Charging that the plan chooses not to sell. It is no shortfall.",
        ),
        Section("How the inputs were forecast", [Bullets(notes)]),
    ]
    return html_page(summary.name, plan_subtitle(summary, sites), sections, description)


def plan_subtitle(summary: PlanSummary, sites: Sequence[SitePlan]) -> str:
    portfolio = f" for {counted(len(sites), 'site')}" if len(sites) > 1 else ""
    return f"Day-ahead plan{portfolio}, {long_date(summary.day)}. Times are in {sites[0].problem.site.timezone}."


def all_warnings(summary: PlanSummary, replay: Replay | None) -> list[str]:
    played = replay.warnings if replay else ()
    return [*summary.warnings, *(f"As played: {warning}" for warning in played if warning not in summary.warnings)]


def _what_happened(sites: Sequence[SitePlan], replay: Replay) -> list[Section]:
    lead = f"The plan, played under the {replay.controller} controller. Source of the day: {replay.source.rstrip('.')}."
    blocks: list[Block] = [
        outcome_headlines(replay),
        peak_charge_note(replay),
        outcome_chart(sites, replay.controlled, replay.uncontrolled),
    ]
    return [
        Section("What happened", blocks, lead),
        circuits_section("Circuits as played", replay.controlled),
        Section("Shortfalls as played", shortfall_blocks(replay.controlled)),
    ]


def _sites(sites: Sequence[SitePlan], detailed: Sequence[SitePlan]) -> Section:
    blocks: list[Block] = [sites_table(sites)]
    if len(detailed) < len(sites):
        blocks.append(f"The charts from here on are of the {len(detailed)} sites with the largest shortfalls or bills.")
    return Section("Sites", blocks + [replace(power_chart([plan]), title=plan.problem.site.name) for plan in detailed])


def _uncertainty(summary: PlanSummary, sites: Sequence[SitePlan], *, named: bool) -> Section:
    assets = [(plan, name) for plan in sites for name in uncertain_assets(plan)]
    charts = [
        replace(band_chart(plan, name, summary.method), title=_title(plan, name, named))
        for plan, name in assets[:_MOST_ASSETS]
    ]
    return Section("Uncertainty", [*charts, _left_out(len(assets))], "How far each forecast may be wrong.")


def _flexibility(sites: Sequence[SitePlan], *, named: bool) -> Section:
    fleets = [
        (plan, fleet)
        for plan in sites
        for fleet in plan.problem.site.of(Fleet)
        if len(plan.schedule.vehicles[fleet.name].step)
    ]
    charts = [
        replace(envelope_chart(plan, fleet, wide=len(fleets) == 1), title=_title(plan, fleet.name, named))
        for plan, fleet in fleets[:_MOST_ASSETS]
    ]
    lead = "The energy that each fleet has gained, between its earliest and its latest charging, and its power."
    return Section("Flexibility", [*charts, _left_out(len(fleets))], lead)


def _bill(summary: PlanSummary, replay: Replay | None) -> Section:
    bills: dict[str, Mapping[str, float]] = {"Planned": summary.bill}
    if replay:
        bills |= {"As played": joint_bill(replay.controlled), "Uncontrolled": joint_bill(replay.uncontrolled)}
    lead = "Earnings are negative. The planned bill is that of the forecast day, to the end of its horizon."
    return Section("The bill", [bill_table(bills, summary.currency)], lead, half=True)


def _convergence(summary: PlanSummary) -> Section:
    title = "Convergence" if summary.rounds else "The method's own figures"
    return Section(title, [convergence_chart(summary), _last_round(summary), _details(summary)], half=True)


def _last_round(summary: PlanSummary) -> str:
    if not summary.rounds:
        return ""
    lower, upper = (
        money(value, summary.currency) if value is not None and math.isfinite(value) else "unknown"
        for value in summary.rounds[-1]
    )
    after = f"After {counted(len(summary.rounds), 'round')}"
    if summary.method == "interval":
        return f"{after}, stage 2 stands at {upper} and stage 3 at {lower}."
    penalised = summary.method == "robust" and summary.rounds[-1][0] > summary.objective + _CENT
    aside = " Unlike the objective, both include the penalty on what cannot be served." if penalised else ""
    return f"{after}, the lower bound is {lower} and the upper {upper}.{aside}"


def _details(summary: PlanSummary) -> ReportTable:
    rows = [
        (name.replace("_", " "), number(value, 0 if value == round(value) else 3 if abs(value) < 1 else 2))
        for name, value in summary.details.items()
    ]
    return ReportTable(("Figure", "Value"), rows)


def _title(plan: SitePlan, asset: str, named: bool) -> str:
    return f"{plan.problem.site.name}: {asset}" if named else asset


def _left_out(assets: int) -> str:
    return f"Charts are shown for {_MOST_ASSETS} of {assets}." if assets > _MOST_ASSETS else ""
