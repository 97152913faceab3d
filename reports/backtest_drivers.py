"""The part of a backtest's page on drivers: who left short, and how calm their charging was."""

import pandas as pd

from ..models.simulation.backtest.policies import DEFAULT
from ..models.simulation.backtest.sessions import FEW_PAUSES
from ..models.simulation.backtest.summary import BacktestSummary
from .blocks import ReportTable, Section
from .words import number, percent

_MOST_LISTED = 15
"""Sessions. The table `left_short.parquet` has them all."""


def drivers_sections(summary: BacktestSummary, short: pd.DataFrame) -> list[Section]:
    if not summary.policies[DEFAULT].sessions:
        return []
    by_policy = {name: table["short_kwh"] for name, table in short.groupby("policy")}
    header = ["Policy", "Sessions", "Left short", "Their mean, kWh", "Worst, kWh", "Changes a session"]
    header += ["Pauses a session", f"At most {FEW_PAUSES} pauses"]
    rows = [
        [
            *(name, number(result.sessions), number(result.sessions_short)),
            *((number(kwh.mean(), 1), number(kwh.max(), 1)) if (kwh := by_policy.get(name)) is not None else ("", "")),
            *(
                "" if count is None else number(count, 1)
                for count in (result.changes_per_session, result.pauses_per_session)
            ),
            percent(result.seldom_paused),
        ]
        for name, result in summary.policies.items()
    ]
    lead = "A vehicle is short of what its charger could have given it, had it charged at once."
    sections = [Section("Drivers", [ReportTable(header, rows)], lead)]
    if len(worst := short[short["policy"] == DEFAULT].head(_MOST_LISTED)):
        rows = [
            [
                row.session,
                f"{row.arrival:%Y-%m-%d %H:%M}",
                f"{row.departure:%Y-%m-%d %H:%M}",
                number(row.wanted_kwh, 1),
                number(row.short_kwh, 1),
            ]
            for row in worst.itertuples()
        ]
        header = ["Session", "Arrived", "Left", "Wanted, kWh", "Short, kWh"]
        lead = "The worst under the default. left_short.parquet, beside this page, has all of them for every policy."
        sections.append(Section("Who left short", [ReportTable(header, rows)], lead))
    return sections
