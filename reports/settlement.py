"""The report of a settled day."""

from collections.abc import Sequence

from ..models.core.deliveries import Deliveries
from ..models.core.results import SettlementSummary
from ..models.core.words import counted
from ..models.simulation.settlement import Settlement
from .blocks import Block, Bullets, Headline, Headlines, ReportTable, Section
from .figures import MOST_SHORTFALLS, bill_table, peak_kw
from .html import html_page
from .markdown import markdown_page
from .outcome import outcome_chart
from .power import common_timeline, grid_kw, layers
from .words import long_date, money, number, quantity, stamp


def settlement_page(summary: SettlementSummary, sites: Sequence[Settlement]) -> str:
    return html_page(summary.name, _subtitle(summary, sites), _sections(summary, sites))


def settlement_markdown(summary: SettlementSummary, sites: Sequence[Settlement]) -> str:
    return markdown_page(summary.name, _subtitle(summary, sites), _sections(summary, sites))


def _subtitle(summary: SettlementSummary, sites: Sequence[Settlement]) -> str:
    return f"Settlement of {long_date(summary.day)}. Times are in {sites[0].outcome.problem.site.timezone}."


def _sections(summary: SettlementSummary, sites: Sequence[Settlement]) -> list[Section]:
    planned, outcome = [site.planned for site in sites], [site.outcome for site in sites]
    currency = summary.currency
    extra_cost = summary.energy_cost - summary.planned_energy_cost
    headlines = [
        Headline("Bill", money(summary.cost, currency), "estimated" if summary.degraded else "as metered"),
        Headline(
            "Energy above the plan" if extra_cost > 0 else "Energy below the plan",
            money(abs(extra_cost), currency),
            f"{money(summary.energy_cost, currency)}, against {money(summary.planned_energy_cost)} planned",
        ),
    ]
    if summary.peak_charge or summary.planned_peak_charge:
        note = f"{money(summary.planned_peak_charge)} planned"
        headlines.append(Headline("Added to monthly peak charge", money(summary.peak_charge, currency), note))
    headlines.append(
        Headline("Peak import", quantity(peak_kw(outcome), "kW"), f"{quantity(peak_kw(planned), 'kW')} planned")
    )
    if charging := summary.charging:
        note = f"{len(charging.short):,} of {counted(charging.sessions, 'session')} with a known request"
        short = quantity(charging.shortfall_kwh, "kWh")
        headlines.append(Headline("Vehicles short", short, note, "bad" if charging.short else "good"))
    hours = common_timeline(outcome).hours
    planned_kwh, outcome_kwh = (
        {"grid": float(grid_kw(plans) @ hours)} | {layer.label: float(layer.kw @ hours) for layer in layers(plans)}
        for plans in (planned, outcome)
    )
    rows = [(name, number(planned_kwh.get(name, 0.0), 1), number(kwh, 1)) for name, kwh in outcome_kwh.items()]
    source = "Consumption is positive. What has no meter is taken to have followed its set-points."
    return [
        Section("Warnings", [Bullets(summary.warnings)], alert=True),
        Section("", [Headlines(headlines), outcome_chart(planned, outcome)]),
        Section(
            "The bill",
            [bill_table({"Planned": summary.planned_bill, "Outcome": summary.bill}, currency)],
            "Earnings are negative. Both bills end at midnight.",
            half=True,
        ),
        Section("Energy", [ReportTable(("Net kWh", "Planned", "Outcome"), rows)], source, half=True),
        Section("Charging", _charging_blocks(charging, sites) if charging else []),
    ]


def _charging_blocks(charging: Deliveries, sites: Sequence[Settlement]) -> list[Block]:
    timeline = sites[0].outcome.schedule.timeline
    first_column = 0 if len(sites) > 1 else 1  # a single site is not named
    header = ("Site", "Fleet", "Session", "Arrived", "Left", "Requested, kWh", "Delivered, kWh", "Short, kWh")[
        first_column:
    ]
    rows = [
        (
            *(stay.site, stay.fleet, stay.session, stamp(stay.arrival.timestamp(), timeline)),
            stamp(stay.departure.timestamp(), timeline) + " (early)" * stay.left_early,
            *map(quantity, (stay.requested_kwh, stay.delivered_kwh, stay.shortfall_kwh)),
        )[first_column:]
        for stay in charging.short[:MOST_SHORTFALLS]
    ]
    text = (
        f"By the log, {quantity(charging.delivered_kwh, 'kWh')} was delivered against "
        f"{quantity(charging.requested_kwh, 'kWh')} requested, in {counted(charging.sessions, 'session')} that ended "
        "on this day. Those with no stated or booked energy are left out."
    )
    if len(charging.short) > len(rows):
        text += f" These are the largest {len(rows)} of {len(charging.short):,} shortfalls."
    return [text, ReportTable(header, rows, text_columns=len(header) - 3)]
