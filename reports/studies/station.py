"""What the page of the study after Tostado-Véliz et al. (2022) shows."""

from ...models.simulation.studies.design import Tables
from ..blocks import Section
from .tables_and_charts import lines, profiles_by, table


def station(tables: Tables) -> list[Section]:
    levels = tables["levels"]
    ends = tables["profiles"].query("level != 0.5")
    ends = ends.assign(case=ends["attitude"].mask(ends["level"] == 0, "level 0")).sort_values(
        "level", ascending=False, kind="stable"
    )
    charts = {
        "profit": ("Expected profit", "Profit"),
        "pv_used_kwh": ("PV used", "kWh"),
        "served_pct": ("Charging demand served", "%"),
        "export_income": ("Income from export", "Income"),
    }
    figures = table(
        levels,
        attitude="Attitude",
        level=("Level", 1),
        profit=("Profit", 2),
        profit_change_pct=("Change, %", 1),
        pv_available_kwh=("PV available, kWh", 0),
        pv_used_kwh=("PV used, kWh", 0),
        served_kwh=("Served, kWh", 0),
        served_pct=("Served, %", 2),
        charging_income=("Charging income", 2),
        export_income=("Export income", 2),
        import_cost=("Import cost", 2),
        iteration_profit=("Profit by the iteration", 2),
        iteration_rounds=("Rounds", 0),
    )
    return [
        Section(
            "Profit, PV and served demand by level",
            [
                figures,
                *(lines(levels, "level", y, "attitude", title, ("Level", unit)) for y, (title, unit) in charts.items()),
            ],
            f"Means over {levels['scenarios'].iloc[0]} scenarios, with PV and prices at the ends of their "
            "intervals. The last two columns are the paper's three-stage iteration, which can stop short of them.",
        ),
        Section(
            "Through the day, at level 1",
            [profiles_by(ends, "pv_kw", "case", "PV used"), profiles_by(ends, "export_kw", "case", "Export")],
        ),
    ]
