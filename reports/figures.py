"""The headline figures and the tables of a plan."""

from collections.abc import Mapping, Sequence
from itertools import zip_longest

import numpy as np

from ..models.core.results import PEAK, PlanSummary, gap_in_words
from ..models.core.shortfall import total_kwh
from ..models.core.words import counted
from ..models.planning.site_plan import SitePlan, joint_bill
from .blocks import Block, Headline, Headlines, ReportTable
from .power import vehicles_kw
from .words import money, number, quantity, stamp

MOST_SHORTFALLS = 200
"""How many rows a table of shortfalls shows, so that a large fleet's page stays readable."""
_SMALLEST_AMOUNT = 0.005
"""In money. Less than this is shown as 0.00."""
_OBJECTIVES = {
    "deterministic": "cost of the forecast day",
    "stochastic": "over the scenarios",
    "robust": "cost of the worst day",
    "hybrid": "mean over the scenarios",
    "dro": "mean under the worst probabilities",
    "interval": "mean at the intervals' ends",
    "reserve": "with the dearest correction",
}


def plan_headlines(summary: PlanSummary, sites: Sequence[SitePlan]) -> Headlines:
    is_fallback = summary.status == "fallback"
    is_short = summary.shortfall_kwh > 0
    sessions = sum(len(charging.sessions) for plan in sites for charging in plan.schedule.vehicles.values())
    bought = quantity(sum(map(_bought_kwh, sites)), "kWh")
    bill_note = "if the forecast holds"
    if peak_charge := summary.bill.get(PEAK):
        bill_note += f"; {money(peak_charge)} of it is the month's peak charge"
    items = [Headline("Expected bill", money(sum(summary.bill.values()), summary.currency), bill_note)]
    if summary.method != "deterministic" and not is_fallback:
        items.append(Headline("Objective", money(summary.objective, summary.currency), _OBJECTIVES[summary.method]))
    if any(plan.problem.known.grid.import_limit_kw.any() for plan in sites):
        items.append(Headline("Peak import", quantity(peak_kw(sites), "kW"), f"{bought} bought"))
    if sessions:
        items.append(Headline("Charging", quantity(sum(map(_charged_kwh, sites)), "kWh"), counted(sessions, "session")))
    items.append(
        Headline("Shortfall", quantity(summary.shortfall_kwh, "kWh"), "cannot be served", "bad")
        if is_short
        else Headline("Shortfall", "none", tone="good")
    )
    if summary.declined_kwh:
        items.append(Headline("Declined", quantity(summary.declined_kwh, "kWh"), "charging not sold"))
    gap = "no gap proved"
    if summary.gap is not None:
        gap = f"gap {gap_in_words(summary.gap, summary.gap_amount, summary.currency)}"
    note = f"{summary.method}, {gap}, solved in {summary.solve_seconds:.1f} s"
    return Headlines([*items, Headline("Status", summary.status, note, "bad" if is_fallback else "plain")])


def saving_headline(part: str, saved: float, currency: str, note: str) -> Headline:
    """Of one part of the bill. A day's energy and a month's peak charge are never added up into one saving."""
    if saved >= 0:
        return Headline(f"Saved on {part}", money(saved, currency), note, "good")
    return Headline(f"Extra cost of {part}", money(-saved, currency), note, "bad")


def peak_kw(sites: Sequence[SitePlan]) -> float:
    """The highest import of the sites together, each for as long as it plans."""
    by_step = zip_longest(*(plan.schedule.power_kw["grid"].tolist() for plan in sites), fillvalue=0.0)
    return float(max(0.0, *map(sum, by_step)))


def bill_table(bills: Mapping[str, Mapping[str, float]], currency: str) -> ReportTable:
    """Bills side by side under their headings, without the components that are zero in all of them."""
    items = dict.fromkeys(
        item for bill in bills.values() for item, amount in bill.items() if abs(amount) >= _SMALLEST_AMOUNT
    )
    return ReportTable(
        (f"Component, in {currency}", *bills),
        [
            ("peak, for the month" if item == PEAK else item, *(money(bill.get(item, 0.0)) for bill in bills.values()))
            for item in items
        ],
        ("total", *(money(sum(bill.values())) for bill in bills.values())),
    )


def shortfall_blocks(sites: Sequence[SitePlan], *, declined: bool = False) -> list[Block]:
    """A table of who goes short, or is declined, the largest first."""
    shortfalls = [
        (plan, shortfall) for plan in sites for shortfall in plan.shortfalls if shortfall.declined == declined
    ]
    shortfalls.sort(key=lambda pair: -pair[1].kwh)
    first_column = 0 if len(sites) > 1 else 1  # a single site is not named
    with_circuits = any(shortfall.circuit for _, shortfall in shortfalls)
    rows = [
        (
            plan.problem.site.name,
            shortfall.asset,
            shortfall.session,
            stamp(shortfall.start, plan.schedule.timeline),
            stamp(shortfall.end, plan.schedule.timeline),
            *[shortfall.circuit] * with_circuits,
            quantity(shortfall.kwh),
        )[first_column:]
        for plan, shortfall in shortfalls[:MOST_SHORTFALLS]
    ]
    header = ("Site", "Asset", "Session", "From", "To", *["Full circuit"] * with_circuits, "kWh")[first_column:]
    total_row = ("total", *[""] * (len(header) - 2), quantity(sum(shortfall.kwh for _, shortfall in shortfalls)))
    blocks: list[Block] = [ReportTable(header, rows, total_row, len(header) - 1)]
    if len(shortfalls) > len(rows):
        blocks.append(f"These are the largest {len(rows)} of {len(shortfalls):,}. The total is of all.")
    return blocks


def sites_table(sites: Sequence[SitePlan]) -> ReportTable:
    def row(name: str, plans: Sequence[SitePlan]) -> tuple[str, ...]:
        return (
            name,
            money(sum(joint_bill(plans).values())),
            number(peak_kw(plans)),
            number(sum(map(_bought_kwh, plans))),
            number(sum(map(_charged_kwh, plans))),
            quantity(sum(total_kwh(plan.shortfalls) for plan in plans)),
        )

    currency = sites[0].problem.site.currency
    header = ("Site", f"Bill, {currency}", "Peak import, kW", "Bought, kWh", "Charging, kWh", "Shortfall, kWh")
    return ReportTable(header, [row(plan.problem.site.name, [plan]) for plan in sites], row("sites together", sites))


def by_urgency(sites: Sequence[SitePlan]) -> list[SitePlan]:
    """Those with the largest shortfall first, then those with the largest bill."""
    return sorted(sites, key=lambda plan: (-total_kwh(plan.shortfalls), -abs(sum(plan.bill.values()))))


def _bought_kwh(plan: SitePlan) -> float:
    return float(np.maximum(plan.schedule.power_kw["grid"], 0) @ plan.schedule.timeline.hours)


def _charged_kwh(plan: SitePlan) -> float:
    return float(vehicles_kw(plan) @ plan.schedule.timeline.hours)
