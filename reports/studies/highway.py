"""What the page of the study after Zhu et al. (2026) shows."""

import pandas as pd

from ...models.simulation.studies.design import Tables
from ...models.simulation.studies.highway import SETTLED_DAYS
from ...models.simulation.studies.settlement import ERROR, LONG_FACTOR, SHORT_FACTOR
from ..blocks import Section
from .tables_and_charts import lines, table


def highway(tables: Tables) -> list[Section]:
    budgets = table(
        tables["budgets"],
        method="Method",
        pv_hours=("PV, hours", 0),
        charging_hours=("Charging, hours", 0),
        day_ahead=("Day-ahead", 0),
        above_deterministic_pct=("Above deterministic, %", 1),
        compensation=("Compensation", 0),
        total=("Total", 0),
        forecast_day=("Bill of the forecast day", 0),
    )
    operation = table(
        tables["operation"],
        schedule="Schedule",
        day_ahead=("Cost", 0),
        cycles=("Full cycles per battery", 3),
        exchange_kwh=("Grid exchange, kWh", 0),
    )
    leads = {
        "adverse": f"In each wrong hour PV is {ERROR:.0%} lower, or charging {ERROR:.0%} higher. "
        "Each area draws its own hours.",
        "symmetric": "The same, but each error is as likely to be kind as adverse.",
    }
    return [
        Section(
            "Budget",
            [budgets],
            f"As in the paper, the worst day's dispatch is declared. Compensation is for {ERROR:.0%} less PV and "
            f"{ERROR:.0%} more charging in every hour, with the batteries held: {SHORT_FACTOR:g} times the price for "
            f"more energy, {LONG_FACTOR:g} times for less.",
        ),
        Section(
            "Cycles and grid exchange",
            [operation],
            "Budgets are 6 hours. The paper declares the worst day's dispatch; a plan publishes the forecast day's.",
        ),
        *(
            _compensation(f"Compensation with {errors} errors", settled, leads[errors])
            for errors, settled in tables["compensation"].groupby("errors")
        ),
    ]


def _compensation(title: str, settled: pd.DataFrame, lead: str) -> Section:
    deterministic_total = settled[settled["schedule"] == "deterministic"].set_index("wrong_hours")["total"]
    settled = settled.assign(above=settled["total"] - settled["wrong_hours"].map(deterministic_total))
    wide = settled.pivot(index="wrong_hours", columns="schedule", values=["compensation", "total"])
    headings = {f"{measure} {name}": (f"{measure.capitalize()}: {name}", 0) for measure, name in wide.columns}
    wide.columns = list(headings)
    hours, mean = "Wrong hours", f"Mean of {SETTLED_DAYS} days"
    return Section(
        title,
        [
            table(wide.reset_index(), wrong_hours=(hours, 0), **headings),
            lines(settled, "wrong_hours", "compensation", "schedule", "Compensation", (hours, mean)),
            lines(settled, "wrong_hours", "above", "schedule", "Total above deterministic", (hours, mean)),
        ],
        lead,
    )
