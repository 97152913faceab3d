"""Wang 2023, Tables 2 to 4 and Figure 9: `dro` between its neighbours, and `track` against two baselines."""

from itertools import product

import numpy as np
import pandas as pd

from ...assets.fleet.keys import Fleet
from ...assets.fleet.stays import arrival_profile_kw
from ...core.arrays import Flags, Floats
from ...core.problem import Problem
from ...core.schema.site import Portfolio
from ...planning.methods.scenario_days import scenarios_of
from ...planning.plan import Plan
from ...planning.play import play
from ...planning.rules import uncontrolled
from ...planning.site_plan import SitePlan
from ...planning.solve_day import solve_day
from .design import Design, ReplayBatch, Study, Tables, Trial, ample_time, changed, patient, percent_above, row
from .replays import controlled, outcome

STOCHASTIC, DRO, WORST = "stochastic", "dro", "worst scenario"
LATE_HOUR = 16
"""From here the paper's tracking gives way to departures."""


def design(example: Portfolio, quick: bool) -> Design:
    (site,), settings = example.sites, patient(example.plan, gap=1e-5)  # the sweeps move the cost by 0.01%
    counts, confidences, days = [5, 10, 15], [*product((0.3, 0.6, 0.95), (0.8, 0.95))], 10
    if quick:
        fleets = (changed(site.of(Fleet)[0], demand={"vehicles": 10}),)
        site = changed(site, step_minutes=60, fleets=fleets, grid={"import_limit_kw": 45.0, "export_limit_kw": 45.0})
        settings = changed(settings, reduction={"draws": 30, "keep": 3})
        counts, confidences, days = [2, 3], [(0.3, 0.8), (0.95, 0.95)], 1
    kept = settings.reduction.keep or 0

    def trial(method: str, count: int = kept, l1: float = 0.95, largest: float = 0.95) -> Trial:
        own = changed(settings, dro={"confidence_l1": l1, "confidence_max": largest})
        if method == WORST:  # with these radii, all probability may move to one scenario
            own = changed(own, dro={"radius_l1": 2.0, "radius_max": 1.0})
        return Trial(
            label=f"dro, {count} scenarios, confidence {l1:g} and {largest:g}" if method == DRO else method,
            columns={"method": method, "scenarios": count, "confidence_l1": l1, "confidence_max": largest},
            settings=changed(own, method="stochastic" if method == STOCHASTIC else "dro"),
            setup=f"{count} scenarios",
        )

    trials = [trial(STOCHASTIC), trial(DRO), trial(WORST)]
    trials += [trial(DRO, kept, *pair) for pair in confidences] + [trial(DRO, count) for count in counts]
    setups = {
        f"{count} scenarios": changed(example, sites=(site,), plan=changed(settings, reduction={"keep": count}))
        for count in counts
    }
    batches = [ReplayBatch(trial=trial(DRO), first=day, stop=day + 1) for day in range(days)]
    return Design(setups, [*{own.label: own for own in trials}.values()], batches)


def measure(_: Trial, plan: Plan) -> Tables:
    (site,) = plan.sites
    radii = {name: plan.details.get(name, 0.0) for name in ("radius_l1", "radius_max")}
    targets = {"time": site.schedule.timeline.times, "target_kw": site.target_kw["cars"]}
    return {"costs": row(cost=plan.objective, **radii), "targets": pd.DataFrame(targets)}


def replay(batch: ReplayBatch, problem: Problem, plan: SitePlan) -> Tables:
    timeline, (fleet,) = problem.timeline, problem.site.of(Fleet)
    target_kw = np.nan_to_num(plan.guide.on(timeline).target_kw[fleet.name])
    rows, profiles = [], []
    for number in range(batch.first, batch.stop):
        day, settings = scenarios_of(problem).days[number], batch.trial.settings
        tracked, fallbacks = controlled(problem, day, plan, settings.control)
        truth = tracked.problem
        policies = {
            "uncontrolled": SitePlan(truth, play(truth, uncontrolled)),
            "track": tracked,
            "perfect knowledge": SitePlan(truth, solve_day(truth, day, {}, settings.gap, ample_time()).schedule),
        }
        unlimited_kw = arrival_profile_kw(fleet, day.sessions[fleet.name], timeline)
        busy, late = (unlimited_kw > 0) | (np.abs(target_kw) > 1e-3), timeline.clock_hours >= LATE_HOUR
        for name, played in policies.items():
            kw = played.schedule.power_kw[fleet.name]
            rows.append(
                {
                    "day": number + 1,
                    "policy": name,
                    **outcome(played),
                    "peak_kw": kw.max(),
                    "unlimited_peak_kw": unlimited_kw.max() if name == "uncontrolled" else np.nan,
                    "error_early_kw": _root_mean_square(kw - target_kw, busy & ~late),
                    "error_late_kw": _root_mean_square(kw - target_kw, busy & late),
                    "fallback_steps": fallbacks * (name == "track"),
                }
            )
        power = {f"{name.split()[0]}_kw": played.schedule.power_kw[fleet.name] for name, played in policies.items()}
        given = {"target_kw": target_kw, "unlimited_kw": unlimited_kw, "limit_kw": truth.known.grid.import_limit_kw}
        profiles.append(pd.DataFrame({"day": number + 1, "time": timeline.times, **given, **power}))
    return {"days": pd.DataFrame(rows), "profiles": pd.concat(profiles)}


def _root_mean_square(error_kw: Floats, steps: Flags) -> float:
    return float(np.sqrt(np.sum(error_kw[steps] ** 2) / max(steps.sum(), 1)))


def tabulate(measured: Tables) -> Tables:
    costs, radii = measured["costs"], ["radius_l1", "radius_max"]
    keys = ["method", "scenarios", "confidence_l1", "confidence_max"]
    mean, dro = costs[costs["method"] == STOCHASTIC].iloc[0], costs[costs["method"] == DRO]

    def held(table: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
        """The rows in which these keys are the example's own."""
        return table[(table[columns] == mean[columns]).all(axis=1)]

    methods = held(costs, keys[1:])[["method", "cost"]]
    counts = held(dro, keys[2:]).astype({"scenarios": int}).sort_values("scenarios")
    days = measured["days"].drop(columns=keys)
    tracking = days.groupby("policy", sort=False).agg(
        cost=("cost", "mean"),
        peak_kw=("peak_kw", "max"),
        unlimited_peak_kw=("unlimited_peak_kw", "max"),
        error_early_kw=("error_early_kw", "mean"),
        error_late_kw=("error_late_kw", "mean"),
        shortfall_kwh=("shortfall_kwh", "sum"),
        violations=("violations", "sum"),
    )
    return {
        "methods": methods.assign(above_stochastic_pct=percent_above(methods["cost"], mean["cost"])),
        "confidence": held(dro, ["scenarios"]).sort_values(keys[2:])[[*keys[2:], *radii, "cost"]],
        "scenario_count": counts[["scenarios", *radii, "cost"]],
        "tracking": tracking.reset_index(),
        "tracking_days": days,
        "tracking_profiles": measured["profiles"].drop(columns=keys),
        "targets": held(measured["targets"], keys[1:]).drop(columns=keys[1:]),
    }


STUDY = Study(design, measure, tabulate, replay=replay)
