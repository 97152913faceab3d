"""What the page of the study after Song et al. (2026) shows."""

from ...models.simulation.studies.design import Tables
from ...models.simulation.studies.microgrid import ASSUMED_DAYS
from ..blocks import Section
from .tables_and_charts import bars, distributions, profiles_by, table


def microgrid(tables: Tables) -> list[Section]:
    days = tables["unseen_days"]
    saving = ("Saving on robust, %", 2)
    ahead, adjustment, total = ("Day-ahead", 0), ("Adjustment", 0), ("Total", 0)
    means = table(
        tables["unseen"],
        method="Method",
        day_ahead=ahead,
        adjustment=adjustment,
        total=total,
        saving_pct=saving,
        above_hybrid=("Above hybrid", 0),
        standard_error=("Its standard error", 0),
        days_cheapest=("Days cheapest", 0),
        dearest_day=("Dearest day", 0),
        shortfall_kwh=("Short on all days, kWh", 1),
    )
    return [
        Section(
            f"{days['day'].nunique()} unseen days",
            [
                means,
                distributions(days, "total", "method", "Total cost of each day", "Total"),
                profiles_by(tables["targets"], "grid_kw", "method", "Day-ahead position", "Import is positive."),
            ],
            "Means per day, each played under adjust. The day-ahead cost is the declared plan at its prices. The "
            "adjustment is the rest of the day's bill: more or less energy, and the penalties for leaving the plan. "
            "Mean declared is the paper's way: planned with no penalties, and then held to the mean dispatch.",
        ),
        Section(
            "Three assumed days",
            [
                table(
                    tables["assumed_days"],
                    day="Day",
                    method="Method",
                    day_ahead=ahead,
                    adjustment=adjustment,
                    total=total,
                    saving_pct=saving,
                ),
                bars(tables["assumed_days"], "day", "saving_pct", "method", "Saving on robust", "%"),
                bars(tables["assumed_days"], "day", "adjustment", "method", "Adjustment cost", "Adjustment"),
            ],
            " ".join(
                f"Day {name} has PV at {pv_share:.0%} and load at {load_share:.0%} of the forecast."
                for name, (pv_share, load_share) in ASSUMED_DAYS.items()
            ),
        ),
    ]
