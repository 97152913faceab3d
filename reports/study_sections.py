"""What each study's page shows. The words say what was measured, and leave the verdict to the figures."""

import pandas as pd

from ..models.core.words import counted
from ..models.simulation.studies.design import Tables
from ..models.simulation.studies.highway import SETTLED_DAYS
from ..models.simulation.studies.microgrid import ASSUMED_DAYS
from ..models.simulation.studies.settlement import ERROR, LONG_FACTOR, SHORT_FACTOR
from ..models.simulation.studies.workplace import LATE_HOUR
from .blocks import Section
from .study_blocks import bars, distributions, lines, profiles, profiles_by, table, with_total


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
