"""A backtest as a page, and as a summary for the Prefect UI."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..models.core.words import counted
from ..models.simulation.backtest.compare import TAIL
from ..models.simulation.backtest.policies import DEFAULT, PERFECT, UNCONTROLLED
from ..models.simulation.backtest.summary import BacktestSummary, PolicyResult
from .blocks import Bullets, Chart, Code, Headline, Headlines, ReportTable, Section, Tone
from .charts import Canvas
from .figures import bill_table, saving_headline
from .html import html_page
from .markdown import markdown_page
from .palette import INK, MUTED, SERIES
from .words import long_date, money, number, quantity

_MARKERS = "osD^vP"
_READING = (
    "uncontrolled charges on arrival and leaves batteries idle. perfect knows each month in advance, and no policy "
    "that keeps the limits can cost less. mpc plans and controls on the forecast alone. default is the site file's "
    "method and controller. Cost includes a price on undelivered energy and on energy taken from storage."
)


def backtest_page(summary: BacktestSummary, daily: pd.DataFrame, description: str = "") -> str:
    """`daily` has each policy's cost by day, without the peak charge."""
    bills = {name: one.components for name, one in summary.policies.items()}
    sections = [
        Section("", [_headlines(summary)]),
        Section("Warnings", [Bullets(summary.warnings)], alert=True),
        Section("Ranking", [_ranking(summary)], _READING),
        _recommendation(summary),
        Section("Cost and risk", [_risk_chart(summary), _saving_chart(summary, daily), _risk_table(summary)]),
        Section("Cost by component", [bill_table(bills, summary.currency)]),
    ]
    return html_page(f"{summary.name}: backtest", _subtitle(summary), sections, description)


def backtest_markdown(summary: BacktestSummary) -> str:
    sections = [Section("", [_headlines(summary), _ranking(summary), _risk_chart(summary)]), _recommendation(summary)]
    return markdown_page(f"{summary.name}: backtest", _subtitle(summary), sections)


def _subtitle(summary: BacktestSummary) -> str:
    return f"{long_date(summary.first_day)} to {long_date(summary.last_day)}, {counted(summary.days, 'day')} played"


def _headlines(summary: BacktestSummary) -> Headlines:
    own, plain, best = (summary.policies[name] for name in (DEFAULT, UNCONTROLLED, PERFECT))
    currency, days = summary.currency, counted(summary.days, "day")
    items = [Headline("Cost of the default", money(own.cost, currency), f"{money(plain.cost, currency)} uncontrolled")]
    saved, note = plain.energy_cost - own.energy_cost, f"in {days}"
    if _has_peak_charge(summary):
        items.append(saving_headline("energy", saved, currency, note))
        months = f"in {counted(summary.months, 'month')}, judged by {days}"
        items.append(saving_headline("the peak", plain.peak_charge - own.peak_charge, currency, months))
    else:
        if own.captured:
            note = f"{_share(own.captured)} of the possible {money(plain.cost - best.cost, currency)}"
        items.append(saving_headline("energy", saved, currency, note))
    if plain.peak_kw or own.peak_kw:
        peaks = f"{quantity(plain.peak_kw, 'kW')} uncontrolled"
        items.append(Headline("Peak import", quantity(own.peak_kw, "kW"), peaks))
    if own.delivered is not None:
        tone: Tone = "good" if own.delivered >= 0.999 else "bad"
        items.append(Headline("Delivered", _share(own.delivered, 2), "of the deliverable charging", tone))
    return Headlines(
        [*items, Headline("Limits broken", number(own.violations), tone="bad" if own.violations else "good")]
    )


def _has_peak_charge(summary: BacktestSummary) -> bool:
    return any(result.peak_charge for result in summary.policies.values())


def _ranking(summary: BacktestSummary) -> ReportTable:
    def above(name: str, one: PolicyResult) -> list[str]:
        gap = one.above_default
        return ["", ""] if name == DEFAULT else [money(gap.amount), f"{number(gap.low)} to {number(gap.high)}"]

    header = ["Policy", f"Cost, {summary.currency}", "Saving captured", "Above default", "95% interval"]
    header += ["Shortfall, kWh", "Delivered", "Violations"]
    rows = [
        [
            *(name, money(one.cost), _share(one.captured), *above(name, one)),
            *(quantity(one.shortfall_kwh), _share(one.delivered, 2), number(one.violations)),
        ]
        for name, one in summary.policies.items()
    ]
    if _has_peak_charge(summary):
        header[2:2] = f"Energy, {counted(summary.days, 'day')}", f"Peak, {counted(summary.months, 'month')}"
        for row, one in zip(rows, summary.policies.values(), strict=True):
            row[2:2] = money(one.energy_cost), money(one.peak_charge)
    if summary.policies[DEFAULT].cost_at_imbalance_prices is not None:
        header.append("At real imbalance prices")
        for row, one in zip(rows, summary.policies.values(), strict=True):
            row.append("" if one.cost_at_imbalance_prices is None else money(one.cost_at_imbalance_prices))
    return ReportTable(header, rows)


def _recommendation(summary: BacktestSummary) -> Section:
    advice = summary.recommendation
    return Section(f"Recommended: {advice.policy}", [advice.reason, Code(advice.plan)])


def _risk_table(summary: BacktestSummary) -> ReportTable:
    header = ["Policy", "Mean day", f"Dearest {TAIL:.0%} of days", "Worst day", "Peak, kW", "Battery cycles"]
    rows = [
        [
            *(name, money(one.mean_day), money(one.cvar), money(one.worst_day), number(one.peak_kw)),
            *(number(one.battery_cycles, 1), _share(one.coverage), number(one.solve_seconds, 1)),
        ]
        for name, one in summary.policies.items()
    ]
    return ReportTable([*header, "Within forecast band", "Solve time, s"], rows)


def _risk_chart(summary: BacktestSummary) -> Chart:
    currency = summary.currency
    canvas = Canvas(f"dearest {TAIL:.0%} of days, {currency}", heights=[2.6], x_label=f"mean day, {currency}")
    for rank, (name, one) in enumerate(summary.policies.items()):
        if name != UNCONTROLLED:
            point, marker = (np.array([one.mean_day]), np.array([one.cvar])), _MARKERS[rank % len(_MARKERS)]
            canvas.line(name, *point, _color(summary, name), marker=marker, markersize=8, linestyle="none")
    canvas.panels[0].margins(0.15)
    canvas.panels[0].locator_params(axis="x", nbins=5)
    canvas.panels[0].ticklabel_format(axis="x", useOffset=False)
    plain = summary.policies[UNCONTROLLED]
    caption = (
        "Lower left is better. A month's peak charge is spread over all of its days. "
        f"Uncontrolled is left out: {money(plain.mean_day)} and {money(plain.cvar)}."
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


def _share(value: float | None, decimals: int = 1) -> str:
    return "" if value is None else f"{number(100 * value, decimals)}%"
