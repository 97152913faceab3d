"""Tostado-Véliz 2022, Figures 11 to 17: profit, PV and served demand by level, for both attitudes."""

from itertools import product

import numpy as np
import pandas as pd

from ...core.schema.site import Portfolio
from ...core.shortfall import total_kwh
from ...planning.methods.interval import moved_to
from ...planning.methods.scenario_days import scenarios_of
from ...planning.plan import Plan
from ...planning.site_plan import SitePlan
from ...planning.solve_day import solve_day
from .design import EXACT_GAP, Design, Study, Tables, Trial, ample_time, changed, percent_above, row, with_ample_time
from .replays import come_true

ATTITUDES = ("optimistic", "pessimistic")


def design(example: Portfolio, quick: bool) -> Design:
    (site,) = example.sites
    settings = with_ample_time(example.plan)
    levels = (1.0,) if quick else (0.5, 1.0)
    if quick:
        site = changed(site, step_minutes=60)
        settings = changed(settings, reduction={"draws": 20, "keep": 2})
    trials = [
        Trial(
            label=f"{attitude}, level {level:g}" if level else "level 0",
            columns={"attitude": attitude, "level": level},
            settings=changed(settings, interval={"attitude": attitude, "level": level}),
        )
        # At level 0 the attitudes are the same problem.
        for attitude, level in [(ATTITUDES[1], 0.0), *product(ATTITUDES, levels)]
    ]
    return Design({"example": changed(example, sites=(site,), plan=settings)}, trials)


def measure(trial: Trial, plan: Plan) -> Tables:
    """Means over the scenarios, each dispatched at the intervals' ends under the plan's commitments."""
    (site,) = plan.sites
    timeline = site.problem.timeline
    adverse = trial.number("level") * (1 if trial.columns["attitude"] == "pessimistic" else -1)
    ends = moved_to(site.problem, adverse, np.ones(len(timeline)))
    scenarios = scenarios_of(ends)
    days = [
        SitePlan(
            come_true(ends, day), solve_day(ends, day, site.schedule.commitments, EXACT_GAP, ample_time()).schedule
        )
        for day in scenarios.days
    ]
    means = scenarios.probabilities @ pd.DataFrame(map(_figures, days))
    iteration = {
        "iteration_profit": -plan.details.get("iteration_objective", np.nan),
        "iteration_rounds": plan.details.get("iteration_rounds", 0),
    }
    profile = {
        "time": timeline.times,
        "pv_kw": scenarios.probabilities @ [-day.schedule.power_kw["pv"] for day in days],
        "export_kw": scenarios.probabilities @ [np.maximum(-day.schedule.power_kw["grid"], 0) for day in days],
    }
    return {"levels": row(**means, **iteration, scenarios=len(days)), "profiles": pd.DataFrame(profile)}


def _figures(day: SitePlan) -> dict[str, float]:
    hours, power_kw, truth = day.schedule.timeline.hours, day.schedule.power_kw, day.problem.forecast
    wanted_kwh = sum(sessions.energy_kwh.sum() for sessions in truth.sessions.values())
    return {
        "profit": -sum(day.bill.values()),
        "pv_available_kwh": float(truth.power_kw["pv"] @ hours),
        "pv_used_kwh": float(-power_kw["pv"] @ hours),
        "demand_kwh": wanted_kwh,
        "served_kwh": wanted_kwh - total_kwh(day.shortfalls, declined=True),
        "charging_income": -day.bill["charging sold"],
        "export_income": -day.bill["export"],
        "import_cost": day.bill["import"],
    }


def tabulate(measured: Tables) -> Tables:
    table = measured["levels"]
    nominal = table[table["level"] == 0]
    table = pd.concat([nominal.assign(attitude=ATTITUDES[0]), table]).sort_values(["attitude", "level"])
    table.insert(3, "profit_change_pct", percent_above(table["profit"], nominal["profit"].iloc[0]))
    table.insert(8, "served_pct", 100 * table["served_kwh"] / table["demand_kwh"])
    return {"levels": table, "profiles": measured["profiles"]}


STUDY = Study(design, measure, tabulate)
