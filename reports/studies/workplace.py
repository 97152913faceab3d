"""What the page of the study after Wang et al. (2023) shows."""

from ...models.core.words import counted
from ...models.simulation.studies.design import Tables
from ...models.simulation.studies.workplace import LATE_HOUR
from ..blocks import Section
from .tables_and_charts import lines, profiles, profiles_by, table


def workplace(tables: Tables) -> list[Section]:
    cost, radius_l1, radius_max = ("Cost", 2), ("θ₁", 4), ("θ∞", 4)
    confidence = tables["confidence"]
    first_day = tables["tracking_profiles"].query("day == 1")
    named = confidence.assign(name=confidence["confidence_max"].map("β∞ = {:g}".format))
    tracking = table(
        tables["tracking"],
        policy="Policy",
        cost=("Mean cost", 0),
        peak_kw=("Peak, kW", 0),
        unlimited_peak_kw=("Peak with no limit, kW", 0),
        error_early_kw=(f"Off target before {LATE_HOUR}:00, kW", 1),
        error_late_kw=("Off target after, kW", 1),
        shortfall_kwh=("Short on all days, kWh", 1),
    )
    curves = {"uncontrolled": "uncontrolled_kw", "track": "track_kw", "perfect knowledge": "perfect_kw"}
    curves |= {"target": "target_kw", "on arrival, with no limit": "unlimited_kw"}
    return [
        Section(
            "Three methods",
            [
                table(tables["methods"], method="Method", cost=cost, above_stochastic_pct=("Above stochastic, %", 2)),
                profiles_by(tables["targets"], "target_kw", "method", "The fleet's target"),
            ],
            half=True,
        ),
        Section(
            "Confidence",
            [
                table(
                    confidence,
                    confidence_l1=("β₁", 2),
                    confidence_max=("β∞", 2),
                    radius_l1=radius_l1,
                    radius_max=radius_max,
                    cost=cost,
                ),
                lines(named, "confidence_l1", "cost", "name", "Cost of dro", ("β₁", "Cost")),
            ],
            half=True,
        ),
        Section(
            "Number of scenarios",
            [
                table(
                    tables["scenario_count"],
                    scenarios=("Scenarios", 0),
                    radius_l1=radius_l1,
                    radius_max=radius_max,
                    cost=cost,
                )
            ],
        ),
        Section(
            f"Tracking on {counted(tables['tracking_days']['day'].nunique(), 'unseen day')}",
            [
                tracking,
                profiles(
                    first_day["time"],
                    {name: first_day[column] for name, column in curves.items()},
                    "The fleet's power on the first day",
                    dashed=list(curves)[3:],
                    wide=True,
                ),
            ],
            "Uncontrolled cars charge on arrival and share the transformer. Perfect knowledge is the cheapest dispatch "
            "of the true day, and follows no target. Distances are root mean squares over the steps with a target "
            "or a car that would charge on arrival.",
        ),
    ]
