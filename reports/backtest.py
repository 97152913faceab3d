"""A backtest as a page, and as a summary for the Prefect UI."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..models.core.words import counted
from ..models.simulation.backtest.compare import TAIL
from ..models.simulation.backtest.policies import DEFAULT, PERFECT, RULE, UNCONTROLLED
from ..models.simulation.backtest.summary import BacktestSummary, PolicyResult
from .backtest_drivers import drivers_sections
from .blocks import Bullets, Chart, Code, Headline, Headlines, ReportTable, Section, Tone
from .charts import Canvas
from .figures import bill_table, saving_headline
from .html import html_page
from .markdown import markdown_page
from .palette import INK, MUTED, SERIES
from .words import long_date, money, number, percent, quantity

_MARKERS = "osD^vP"
"""matplotlib's codes for the shapes that tell the policies apart."""
_WELL_DELIVERED_SHARE = 0.99
"""From this share of the deliverable energy on, the headline is shown as good."""
_RANKING_LEAD = (
    "uncontrolled charges on arrival and leaves batteries idle. perfect knows all days in advance, and no policy "
    "that keeps the limits can cost less. rule is ordinary load management: a fixed cap, chosen on earlier days, "
    "and no forecast. mpc plans and controls on the forecast alone. default is the site file's "
    "method and controller. Cost includes a price on undelivered energy and on energy taken from storage."
)


def backtest_page(summary: BacktestSummary, daily: pd.DataFrame, short: pd.DataFrame, description: str = "") -> str:
    """`daily` has each policy's cost by day, without the peak charge. `short` has the sessions that were left short."""
    bills = {name: result.components for name, result in summary.policies.items()}
    sections = [
        Section("", [_headlines(summary), summary.what_was_known]),
        Section("Warnings", [Bullets(summary.warnings)], alert=True),
        Section("Ranking", [_ranking(summary)], _RANKING_LEAD),
        _recommendation(summary),
        *drivers_sections(summary, short),
        Section("Cost and risk", [_risk_chart(summary), _saving_chart(summary, daily), _risk_table(summary)]),
        Section("Cost by component", [bill_table(bills, summary.currency)]),
        *_demand_charges(summary),
    ]
    return html_page(f"{summary.name}: backtest", _subtitle(summary), sections, description)


def backtest_markdown(summary: BacktestSummary) -> str:
    sections = [
        Section("", [_headlines(summary), summary.what_was_known, _ranking(summary), _risk_chart(summary)]),
        _recommendation(summary),
    ]
    return markdown_page(f"{summary.name}: backtest", _subtitle(summary), [*sections, *_demand_charges(summary)])


def _subtitle(summary: BacktestSummary) -> str:
    return f"{long_date(summary.first_day)} to {long_date(summary.last_day)}, {counted(summary.days, 'day')} played"


def _headlines(summary: BacktestSummary) -> Headlines:
    default, uncontrolled, perfect = (summary.policies[name] for name in (DEFAULT, UNCONTROLLED, PERFECT))
    currency = summary.currency
    days = counted(summary.days, "day")
    over_rule = summary.policies[RULE].cost - default.cost
    items = [
        Headline(
            "Saved over rule" if over_rule >= 0 else "Lost against rule",
            money(abs(over_rule), currency),
            "which is ordinary load management",
            "good" if over_rule >= 0 else "bad",
        ),
        Headline(
            "Cost of the default", money(default.cost, currency), f"{money(uncontrolled.cost, currency)} uncontrolled"
        ),
    ]
    saved = uncontrolled.energy_cost - default.energy_cost
    note = f"in {days}" + ", with the price of what was not delivered" * ("undelivered energy" in default.components)
    if _has_peak_charge(summary):
        items.append(saving_headline("energy", saved, currency, note))
        months = f"in {counted(summary.months, 'month')}, judged by {days}"
        items.append(saving_headline("the peak", uncontrolled.peak_charge - default.peak_charge, currency, months))
    else:
        if default.captured:
            note = f"{percent(default.captured)} of the possible {money(uncontrolled.cost - perfect.cost, currency)}"
        items.append(saving_headline("energy", saved, currency, note))
    if uncontrolled.peak_kw or default.peak_kw:
        peaks = f"{quantity(uncontrolled.peak_kw, 'kW')} uncontrolled"
        items.append(Headline("Peak import", quantity(default.peak_kw, "kW"), peaks))
    if default.delivered is not None:
        tone: Tone = "good" if default.delivered >= _WELL_DELIVERED_SHARE else "bad"
        items.append(Headline("Delivered", percent(default.delivered, 2), "of the deliverable charging", tone))
    return Headlines(
        [*items, Headline("Limits broken", number(default.violations), tone="bad" if default.violations else "good")]
    )


def _has_peak_charge(summary: BacktestSummary) -> bool:
    return any(result.peak_charge for result in summary.policies.values())


def _ranking(summary: BacktestSummary) -> ReportTable:
    def above_default(name: str, result: PolicyResult) -> list[str]:
        difference = result.above_default
        return (
            ["", ""]
            if name == DEFAULT
            else [money(difference.amount), f"{number(difference.low)} to {number(difference.high)}"]
        )

    header = ["Policy", f"Cost, {summary.currency}", "Saving captured", "Above default", "95% interval"]
    header += ["Shortfall, kWh", "Delivered", "Violations"]
    rows = [
        [
            *(name, money(result.cost), percent(result.captured), *above_default(name, result)),
            *(quantity(result.shortfall_kwh), percent(result.delivered, 2), number(result.violations)),
        ]
        for name, result in summary.policies.items()
    ]
    if _has_peak_charge(summary):
        header[2:2] = f"Energy, {counted(summary.days, 'day')}", f"Peak, {counted(summary.months, 'month')}"
        for row, result in zip(rows, summary.policies.values(), strict=True):
            row[2:2] = money(result.energy_cost), money(result.peak_charge)
    if summary.policies[DEFAULT].cost_at_imbalance_prices is not None:
        header.append("At real imbalance prices")
        for row, result in zip(rows, summary.policies.values(), strict=True):
            row.append("" if result.cost_at_imbalance_prices is None else money(result.cost_at_imbalance_prices))
    return ReportTable(header, rows)


def _demand_charges(summary: BacktestSummary) -> list[Section]:
    if not (names := list(summary.policies[DEFAULT].demand_charges)):
        return []
    header = ["Policy", *(f"{name}, {unit}" for name in names for unit in ("kW", summary.currency))]
    rows = [
        [policy, *(cell for line in result.demand_charges.values() for cell in (number(line.kw), money(line.amount)))]
        for policy, result in summary.policies.items()
    ]
    lead = "The most kW that each charge billed in any period, and its amount over all periods."
    return [Section("Demand charges", [ReportTable(header, rows)], lead)]


def _recommendation(summary: BacktestSummary) -> Section:
    advice = summary.recommendation
    return Section(f"Recommended: {advice.policy}", [advice.reason, Code(advice.plan)])


def _risk_table(summary: BacktestSummary) -> ReportTable:
    header = [
        "Policy",
        "Mean day",
        f"Dearest {TAIL:.0%} of days",
        "Worst day",
        "Peak, kW",
        "Overruns",
        "Battery cycles",
    ]
    rows = [
        [
            *(name, money(result.mean_day), money(result.cvar), money(result.worst_day), number(result.peak_kw)),
            *(
                number(result.overruns),
                number(result.battery_cycles, 1),
                percent(result.coverage),
                number(result.solve_seconds, 1),
            ),
        ]
        for name, result in summary.policies.items()
    ]
    return ReportTable([*header, "Within forecast band", "Solve time, s"], rows)


def _risk_chart(summary: BacktestSummary) -> Chart:
    currency = summary.currency
    canvas = Canvas(f"dearest {TAIL:.0%} of days, {currency}", heights=[2.6], x_label=f"mean day, {currency}")
    for rank, (name, result) in enumerate(summary.policies.items()):
        if name != UNCONTROLLED:
            point = np.array([result.mean_day]), np.array([result.cvar])
            marker = _MARKERS[rank % len(_MARKERS)]
            canvas.line(name, *point, _color(summary, name), marker=marker, markersize=8, linestyle="none")
    canvas.panels[0].margins(0.15)
    canvas.panels[0].locator_params(axis="x", nbins=5)
    canvas.panels[0].ticklabel_format(axis="x", useOffset=False)
    uncontrolled = summary.policies[UNCONTROLLED]
    caption = (
        "Lower left is better. A month's peak charge is spread over all of its days. "
        f"Uncontrolled is left out: {money(uncontrolled.mean_day)} and {money(uncontrolled.cvar)}."
    )
    return canvas.chart("Cost against risk", caption)


def _saving_chart(summary: BacktestSummary, daily: pd.DataFrame) -> Chart:
    canvas = Canvas(summary.currency, heights=[2.6], x_label="days played")
    for name in summary.policies:
        if name != UNCONTROLLED:
            saved = np.append(0, np.cumsum(daily[UNCONTROLLED] - daily[name]))
            canvas.line(name, np.arange(len(saved), dtype=float), saved, _color(summary, name))
    canvas.panels[0].locator_params(axis="x", integer=True)
    return canvas.chart(
        "Saved on energy against no control, so far", "Without the peak charge." * _has_peak_charge(summary)
    )


def _color(summary: BacktestSummary, policy: str) -> str:
    others = [DEFAULT, *sorted(summary.policies.keys() - {DEFAULT, PERFECT, UNCONTROLLED})]
    return {PERFECT: INK, UNCONTROLLED: MUTED}.get(policy) or SERIES[others.index(policy) % len(SERIES)]
