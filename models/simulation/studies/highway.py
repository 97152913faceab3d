"""Zhu 2026, Tables 5 to 8: what a budget costs a day ahead, and what it saves when errors are settled.

The paper declares the worst day's dispatch, and `plan` publishes the forecast day's. Both are measured.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd

from ...assets.battery.keys import Battery
from ...assets.fleet.keys import Fleet
from ...assets.fleet.stays import arrival_profile_kw
from ...core.problem import Problem
from ...core.schedule import Schedule
from ...core.schema.site import Portfolio
from ...planning.plan import Plan
from ...planning.site_plan import SitePlan
from ...planning.solve_day import solve_day
from .design import EXACT_GAP, Design, Study, Tables, Trial, ample_time, changed, percent_above, with_ample_time
from .settlement import Declaration, draw_errors

DETERMINISTIC, FORECAST_DAY, WORST_DAY = "deterministic", "forecast day", "worst day"
PAPERS_BUDGET = (6, 6)
"""Hours for PV and for charging."""
_BUDGETS = ((0, 0), (6, 3), PAPERS_BUDGET, (12, 6), (12, 12), (24, 24))
_WRONG_HOURS = range(0, 25, 3)
"""For how many hours of a settled day the forecast is wrong."""
SETTLED_DAYS = 100
"""Drawn for each mean compensation. More make it steadier, and take longer."""
_GAP = 1e-3
"""A share of the cost. The budgets differ by less than the example's own gap of 1%."""
_QUICK_GAP = 1e-2
"""A share of the cost, for the quick study, which trades exactness for time."""


def design(example: Portfolio, quick: bool) -> Design:
    settings = with_ample_time(example.plan, gap=_QUICK_GAP if quick else _GAP)
    if quick:
        example = changed(example, sites=example.sites[:2], shifts=example.shifts[:1])
    trials = [
        Trial(
            label=f"robust, {pv} and {charging} hours" if method == "robust" else method,
            columns={"method": method, "pv_hours": pv, "charging_hours": charging},
            settings=changed(settings, method=method),
        )
        for method, (pv, charging) in [
            (DETERMINISTIC, (0, 0)),
            *(("robust", budget) for budget in ([(0, 0), PAPERS_BUDGET] if quick else _BUDGETS)),
        ]
    ]
    return Design({"example": example}, trials)


def vary(trial: Trial, problem: Problem) -> Problem:
    hours = {"pv": trial.number("pv_hours"), "traffic": trial.number("charging_hours")}
    return replace(
        problem, bands={name: replace(band, budget_hours=hours[name]) for name, band in problem.bands.items()}
    )


@dataclass(frozen=True, eq=False)
class _Declared:
    cost: float
    cycles: float
    exchange_kwh: float
    terms: Declaration


def measure(trial: Trial, plan: Plan) -> Tables:
    schedules, settled = [], []
    for day in (FORECAST_DAY, WORST_DAY):
        sites = [_declared(site, worst=day == WORST_DAY) for site in plan.sites]
        cost = plan.shifting_cost + sum(site.cost for site in sites)
        schedules.append(
            {
                "declared": day,
                "day_ahead": cost,
                "cycles": np.mean([site.cycles for site in sites]),
                "exchange_kwh": sum(site.exchange_kwh for site in sites),
            }
        )
        for errors, wrong_hours in product(("adverse", "symmetric"), _WRONG_HOURS):
            # Every plan meets the same days.
            rng = np.random.default_rng([trial.settings.seed, wrong_hours])
            steps = plan.sites[0].schedule.timeline.day_steps
            paid = sum(
                site.terms.compensation(
                    *draw_errors(
                        rng, SETTLED_DAYS, len(site.terms.hours), steps, wrong_hours, symmetric=errors == "symmetric"
                    )
                ).mean()
                for site in sites
            )
            costs = {"day_ahead": cost, "compensation": paid, "total": cost + paid}
            settled.append({"declared": day, "errors": errors, "wrong_hours": wrong_hours, **costs})
    return {"schedules": pd.DataFrame(schedules), "settled": pd.DataFrame(settled)}


def _declared(plan: SitePlan, *, worst: bool) -> _Declared:
    problem, schedule = plan.problem, plan.schedule
    timeline, day = problem.timeline, problem.forecast
    (fleet,) = problem.site.of(Fleet)
    cost = sum(plan.bill.values())
    errors = plan.worst_errors_kw if worst else {}
    if errors:
        solved = solve_day(problem, day, schedule.commitments, EXACT_GAP, ample_time(), errors=errors)
        schedule, cost = solved.schedule, solved.solution.money
    pv_error_kw, charging_error_kw = (errors.get(name, np.zeros(len(timeline))) for name in ("pv", fleet.name))
    terms = Declaration(
        problem.known.grid.import_price,
        timeline.hours,
        day.power_kw["pv"],
        arrival_profile_kw(fleet, day.sessions[fleet.name], timeline),
        pv_error_kw,
        charging_error_kw,
        -schedule.power_kw["pv"],
    )
    # A schedule holds only the sessions that it knows, so the error of charging comes on top of its grid power.
    exchange_kwh = np.abs(schedule.power_kw["grid"] + charging_error_kw) @ timeline.hours
    return _Declared(cost, full_cycles(schedule, problem.site.of(Battery)[0].capacity_kwh), float(exchange_kwh), terms)


def full_cycles(schedule: Schedule, capacity_kwh: float) -> float:
    """Energy in and out at the terminals, over twice the capacity."""
    return float(np.abs(schedule.power_kw["storage"]) @ schedule.timeline.hours / (2 * capacity_kwh))


def tabulate(measured: Tables) -> Tables:
    hours = ["pv_hours", "charging_hours"]
    schedules, settled = (measured[name].astype(dict.fromkeys(hours, int)) for name in ("schedules", "settled"))
    keys = ["method", *hours]
    always_wrong = settled.query("errors == 'adverse' and wrong_hours == 24")
    budgets = always_wrong[always_wrong["declared"] == WORST_DAY][[*keys, "day_ahead", "compensation", "total"]]
    budgets.insert(4, "above_deterministic_pct", percent_above(budgets["day_ahead"], budgets["day_ahead"].iloc[0]))
    published = schedules[schedules["declared"] == FORECAST_DAY].rename(columns={"day_ahead": "forecast_day"})

    def compared(table: pd.DataFrame) -> pd.DataFrame:
        plain = (table["method"] == DETERMINISTIC) & (table["declared"] == FORECAST_DAY)
        named = table.assign(schedule=(table["method"] + ", " + table["declared"]).mask(plain, DETERMINISTIC))
        figures = table.columns.drop([*keys, "declared"])
        return named[plain | (table[hours] == np.array(PAPERS_BUDGET)).all(axis=1)][["schedule", *figures]]

    return {
        "budgets": budgets.merge(published[[*keys, "forecast_day"]], on=keys),
        "operation": compared(schedules),
        "compensation": compared(settled),
    }


STUDY = Study(design, measure, tabulate, vary)
