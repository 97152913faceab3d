"""What the page of the study after Wang et al. (2022) shows."""

from ...models.simulation.studies.design import Tables
from ..blocks import Section
from .tables_and_charts import lines, profiles, table, with_total


def aggregator(tables: Tables) -> list[Section]:
    first, second, total, gap = ("First stage", 0), ("Second stage", 0), ("Total", 0), ("Gap, %", 2)
    schemes, budgets, shares = (
        tables[name].assign(percent=100 * tables[name]["error"], error=tables[name]["error"].map("{:.0%}".format))
        for name in ("schemes", "budgets", "flexible_share")
    )
    schemes["name"] = schemes["scheme"].astype(str) + ": " + schemes["description"]
    shares["flexible_share"] *= 100
    shares["error"] += shares["must_run"].map({True: "", False: ", units may stop"})
    dispatch = tables["dispatch"]
    short = ("Unserved, kWh", 0)
    curves = {name.removesuffix("_kw"): -dispatch[name] for name in dispatch if name.startswith("unit")}
    curves |= {"vehicles": dispatch.filter(like="aggregator").sum(axis=1), "worst error": dispatch["worst_error_kw"]}
    return [
        Section(
            "Cost by unit and stage",
            [
                with_total(table(tables["stages"], unit="Unit", first_stage=first, second_stage=second, total=total)),
                profiles(
                    dispatch["time"], curves, "The units' output and the vehicles' load", "", ["worst error"], wide=True
                ),
            ],
            "The example under reserve. The first stage is the forecast day; the second is what the dearest error of "
            "PV and wind adds to it. Both are billed on real vehicles and the true fuel curves, so their total can lie "
            "above the solve's objective.",
        ),
        Section(
            "Five schemes by forecast error",
            [
                table(
                    schemes,
                    error="Error",
                    scheme="Scheme",
                    first_stage=first,
                    second_stage=second,
                    total=total,
                    above_scheme_4_pct=("Above scheme 4, %", 2),
                    gap_pct=gap,
                    unserved_kwh=short,
                    undelivered_kwh=("Never delivered, kWh", 0),
                ),
                lines(schemes, "percent", "total", "name", "Total cost", ("Forecast error, %", "Total")),
                lines(schemes, "percent", "above_scheme_4_pct", "name", "Against scheme 4", ("Forecast error, %", "%")),
            ],
            "Scheme 4 is reserve, and scheme 5 is robust on the same set. Schemes 1 and 2 take every driver to offer "
            "V2G, and schemes 1 and 3 may cut charging that is never made up, so these three could not be run. The "
            "last two columns are of the worst day found; unserved energy is not in the cost.",
        ),
        Section(
            "Budget",
            [
                table(budgets, error="Error", budget_hours=("Hours", 1), total=total, gap_pct=gap, unserved_kwh=short),
                lines(
                    budgets,
                    "budget_hours",
                    "total",
                    "error",
                    "Total cost by forecast error",
                    ("Budget, hours", "Total"),
                ),
            ],
            half=True,
        ),
        Section(
            "Share of flexible vehicles",
            [
                table(
                    shares, error="Error", flexible_share=("Share, %", 0), total=total, gap_pct=gap, unserved_kwh=short
                ),
                lines(
                    shares,
                    "flexible_share",
                    "total",
                    "error",
                    "Total cost by forecast error",
                    ("Adjustable or V2G, %", "Total"),
                ),
            ],
            half=True,
        ),
    ]
