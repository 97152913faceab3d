"""Song 2026, Table 2: `hybrid` against its two baselines, each played under `adjust`.

Our `hybrid` chooses the position and the turbine's plan together with a dispatch that may answer each scenario. The
paper plans with no penalties and then declares the mean dispatch, so that is measured as a fourth plan.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...assets.fleet.keys import Fleet
from ...assets.generator.keys import Generator
from ...assets.load.keys import Load
from ...assets.pv.keys import Pv
from ...core.commitments import POSITION
from ...core.days import Day
from ...core.problem import Problem
from ...core.schema.site import Portfolio
from ...planning.methods.scenario_days import scenarios_of
from ...planning.plan import Plan
from ...planning.site_plan import SitePlan
from ...tariff.bill import bill
from .design import Design, ReplayBatch, Study, Tables, Trial, changed, percent_above, row, with_ample_time
from .replays import controlled, outcome

ROBUST, FORECAST, HYBRID, MEAN_DECLARED = "robust", "forecast only", "hybrid", "hybrid, mean declared"
ASSUMED_DAYS = {"A": (1.10, 0.95), "B": (0.95, 1.03), "C": (0.85, 1.10)}
"""PV and load all day, as multiples of the forecast: a kind day, a slightly harsh one, and both bands' harsh ends."""
_DAYS_PER_BATCH = 20
"""Played in one cached stage. Fewer lose less work to an interruption, and mean more stages to start."""
_ROBUST_SECONDS = 90.0
"""With a position and locked modes `robust` is slow to prove, so it stops here and states its gap."""
_ROBUST_GAP = 0.01
"""A share of the cost. A smaller one would take `robust` longer still."""
_QUICK_ROBUST_GAP = 0.2
"""A share of the cost, for the quick study, which trades exactness for time."""


def design(example: Portfolio, quick: bool) -> Design:
    (site,) = example.sites
    settings = with_ample_time(example.plan)
    days = 2 if quick else 100
    if quick:
        loads, pv = ((changed(assets[0], budget_hours=1.0),) for assets in (site.of(Load), site.of(Pv)))
        fleets = (changed(site.of(Fleet)[0], budget_hours=0.0, demand={"vehicles": 4}),)
        site = changed(site, loads=loads, pv=pv, fleets=fleets)
        settings = changed(settings, lock_modes=False, reduction={"draws": 10, "keep": 1})
    robust = changed(
        settings, method="robust", gap=_QUICK_ROBUST_GAP if quick else _ROBUST_GAP, time_limit_seconds=_ROBUST_SECONDS
    )
    trials = [
        Trial(label=name, columns={"method": name}, settings=trial_settings)
        for name, trial_settings in (
            (ROBUST, robust),
            (FORECAST, settings),
            (HYBRID, settings),
            (MEAN_DECLARED, settings),
        )
    ]
    batches = [ReplayBatch(trial=trial, first=0, stop=len(ASSUMED_DAYS), kind="assumed") for trial in trials]
    batches += [
        ReplayBatch(trial=trial, first=first, stop=min(first + _DAYS_PER_BATCH, days))
        for trial in trials
        for first in range(0, days, _DAYS_PER_BATCH)
    ]
    return Design({"example": changed(example, sites=(site,), plan=settings)}, trials, batches)


def vary(trial: Trial, problem: Problem) -> Problem:
    if trial.label == MEAN_DECLARED:
        units = tuple(
            changed(unit, up_cost_per_kwh=None, down_cost_per_kwh=None) for unit in problem.site.of(Generator)
        )
        return replace(problem, site=changed(problem.site, grid={"imbalance": None}, generators=units))
    return replace(problem, scenarios=None) if trial.label == FORECAST else problem


def measure(_: Trial, plan: Plan) -> Tables:
    (site,) = plan.sites
    timeline = site.schedule.timeline
    targets = {"time": timeline.times, **{f"{name}_kw": kw for name, kw in site.target_kw.items()}}
    return {"plans": row(day_ahead=declared_cost(site), objective=plan.objective), "targets": pd.DataFrame(targets)}


def declared_cost(plan: SitePlan) -> float:
    """The paper's day-ahead cost: position, planned output and targets at their prices, with no penalty."""
    return sum(bill(plan.problem, plan.problem.forecast, replace(plan.schedule, power_kw=plan.target_kw)).values())


def replay(batch: ReplayBatch, problem: Problem, plan: SitePlan) -> Tables:
    # A plan that was made with no penalties is held to its targets all the same.
    declared = {POSITION: plan.target_kw["grid"], "turbine.planned_kw": -plan.target_kw["turbine"]}
    plan = replace(plan, schedule=replace(plan.schedule, commitments={**declared, **plan.schedule.commitments}))
    rows = []
    for number in range(batch.first, batch.stop):
        name = str(number + 1)
        day = scenarios_of(problem).days[number]
        if batch.kind == "assumed":
            name, (pv_factor, load_factor) = list(ASSUMED_DAYS.items())[number]
            forecast_kw = problem.forecast.power_kw
            day = Day({"pv": pv_factor * forecast_kw["pv"], "load": load_factor * forecast_kw["load"]}, day.sessions)
        played, fallbacks = controlled(problem, day, plan, batch.trial.settings.control)
        items = {f"bill_{item.replace(' ', '_')}": amount for item, amount in played.bill.items()}
        rows.append({"day": name, **outcome(played), "fallback_steps": fallbacks, **items})
    return {batch.kind: pd.DataFrame(rows)}


def tabulate(measured: Tables) -> Tables:
    assumed, days = (_split(measured[kind], measured["plans"]) for kind in ("assumed", "unseen"))
    return {
        "unseen": _means(days),
        "assumed_days": assumed.sort_values("day", kind="stable"),
        "unseen_days": days,
        "targets": measured["targets"],
    }


def _split(played: pd.DataFrame, plans: pd.DataFrame) -> pd.DataFrame:
    """Each day's bill as the declared cost and the rest, as in eqs. 39 and 44."""
    table = played.rename(columns={"cost": "total"}).merge(plans[["method", "day_ahead"]], on="method")
    table["adjustment"] = table["total"] - table["day_ahead"]
    table["saving_pct"] = 0.0 - percent_above(table["total"], _total_of(table, ROBUST))
    first = ["day", "method", "day_ahead", "adjustment", "total", "saving_pct"]
    return table[[*first, *table.columns.drop(first)]]


def _total_of(table: pd.DataFrame, method: str) -> pd.Series:
    """For each row: that method's total on the same day."""
    return table["day"].map(table[table["method"] == method].set_index("day")["total"])


def _means(days: pd.DataFrame) -> pd.DataFrame:
    days = days.assign(
        above_hybrid=days["total"] - _total_of(days, HYBRID),
        cheapest=days["total"] <= days.groupby("day")["total"].transform("min"),
        # Days are drawn in pairs with mirrored errors, so only the pairs are independent.
        pair=(days["day"].astype(int) - 1) // 2,
    )
    table = days.groupby("method", sort=False).agg(
        day_ahead=("day_ahead", "mean"),
        adjustment=("adjustment", "mean"),
        total=("total", "mean"),
        dearest_day=("total", "max"),
        above_hybrid=("above_hybrid", "mean"),
        days_cheapest=("cheapest", "sum"),
        shortfall_kwh=("shortfall_kwh", "sum"),
        violations=("violations", "sum"),
    )
    pairs = days.groupby(["method", "pair"])["above_hybrid"].mean().groupby("method")
    table.insert(3, "saving_pct", 0.0 - percent_above(table["total"], table["total"][ROBUST]))
    table.insert(6, "standard_error", pairs.std() / np.sqrt(pairs.size()))
    return table.reset_index()


STUDY = Study(design, measure, tabulate, vary, replay, one_horizon=True)
