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
from .design import Design, ReplayBatch, Study, Tables, Trial, ample_time, changed, percent_above, row, with_ample_time
from .replays import controlled, outcome

STOCHASTIC, DRO, WORST = "stochastic", "dro", "worst scenario"
LATE_HOUR = 16
"""From here the paper's tracking gives way to departures."""
_GAP = 1e-5
"""A share of the cost. The sweeps move it by only 0.01%."""
_IDLE_KW = 1e-3
"""A step with a smaller target and no vehicle to charge does not count in the tracking error."""


def design(example: Portfolio, quick: bool) -> Design:
    (site,) = example.sites
    settings = with_ample_time(example.plan, gap=_GAP)
    scenario_counts = [2, 3] if quick else [5, 10, 15]
    confidences = [(0.3, 0.8), (0.95, 0.95)] if quick else [*product((0.3, 0.6, 0.95), (0.8, 0.95))]
    days = 1 if quick else 10
    if quick:
        fleets = (changed(site.of(Fleet)[0], demand={"vehicles": 10}),)
        site = changed(site, step_minutes=60, fleets=fleets, grid={"import_limit_kw": 45.0, "export_limit_kw": 45.0})
        settings = changed(settings, reduction={"draws": 30, "keep": 3})
    kept = settings.reduction.keep or 0

    def trial(method: str, count: int = kept, confidence_l1: float = 0.95, confidence_max: float = 0.95) -> Trial:
        with_radii = changed(settings, dro={"confidence_l1": confidence_l1, "confidence_max": confidence_max})
        if method == WORST:  # with these radii, all probability may move to one scenario
            with_radii = changed(with_radii, dro={"radius_l1": 2.0, "radius_max": 1.0})
        return Trial(
            label=f"dro, {count} scenarios, confidence {confidence_l1:g} and {confidence_max:g}"
            if method == DRO
            else method,
            columns={
                "method": method,
                "scenarios": count,
                "confidence_l1": confidence_l1,
                "confidence_max": confidence_max,
            },
            settings=changed(with_radii, method="stochastic" if method == STOCHASTIC else "dro"),
            setup=f"{count} scenarios",
        )

    trials = [trial(STOCHASTIC), trial(DRO), trial(WORST)]
    trials += [trial(DRO, kept, *pair) for pair in confidences] + [trial(DRO, count) for count in scenario_counts]
    setups = {
        f"{count} scenarios": changed(example, sites=(site,), plan=changed(settings, reduction={"keep": count}))
        for count in scenario_counts
    }
    batches = [ReplayBatch(trial=trial(DRO), first=day, stop=day + 1) for day in range(days)]
    by_label = {listed.label: listed for listed in trials}  # the sweeps overlap
    return Design(setups, list(by_label.values()), batches)


def measure(_: Trial, plan: Plan) -> Tables:
    (site,) = plan.sites
    radii = {name: plan.details.get(name, 0.0) for name in ("radius_l1", "radius_max")}
    targets = {"time": site.schedule.timeline.times, "target_kw": site.target_kw["cars"]}
    return {"costs": row(cost=plan.objective, **radii), "targets": pd.DataFrame(targets)}


def replay(batch: ReplayBatch, problem: Problem, plan: SitePlan) -> Tables:
    timeline = problem.timeline
    (fleet,) = problem.site.of(Fleet)
    target_kw = np.nan_to_num(plan.guide.on(timeline).target_kw[fleet.name])
    rows, profiles = [], []
    for number in range(batch.first, batch.stop):
        day = scenarios_of(problem).days[number]
        settings = batch.trial.settings
        tracked, fallbacks = controlled(problem, day, plan, settings.control)
        truth = tracked.problem
        policies = {
            "uncontrolled": SitePlan(truth, play(truth, uncontrolled)),
            "track": tracked,
            "perfect knowledge": SitePlan(truth, solve_day(truth, day, {}, settings.gap, ample_time()).schedule),
        }
        unlimited_kw = arrival_profile_kw(fleet, day.sessions[fleet.name], timeline)
        busy = (unlimited_kw > 0) | (np.abs(target_kw) > _IDLE_KW)
        late = timeline.clock_hours >= LATE_HOUR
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
        power_kw = {f"{name.split()[0]}_kw": played.schedule.power_kw[fleet.name] for name, played in policies.items()}
        given = {"target_kw": target_kw, "unlimited_kw": unlimited_kw, "limit_kw": truth.known.grid.import_limit_kw}
        profiles.append(pd.DataFrame({"day": number + 1, "time": timeline.times, **given, **power_kw}))
    return {"days": pd.DataFrame(rows), "profiles": pd.concat(profiles)}


def _root_mean_square(error_kw: Floats, steps: Flags) -> float:
    return float(np.sqrt(np.sum(error_kw[steps] ** 2) / max(steps.sum(), 1)))


def tabulate(measured: Tables) -> Tables:
    costs = measured["costs"]
    radii = ["radius_l1", "radius_max"]
    keys = ["method", "scenarios", "confidence_l1", "confidence_max"]
    stochastic = costs[costs["method"] == STOCHASTIC].iloc[0]
    dro = costs[costs["method"] == DRO]

    def held(table: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
        """The rows in which these keys are the example's own."""
        return table[(table[columns] == stochastic[columns]).all(axis=1)]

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
        "methods": methods.assign(above_stochastic_pct=percent_above(methods["cost"], stochastic["cost"])),
        "confidence": held(dro, ["scenarios"]).sort_values(keys[2:])[[*keys[2:], *radii, "cost"]],
        "scenario_count": counts[["scenarios", *radii, "cost"]],
        "tracking": tracking.reset_index(),
        "tracking_days": days,
        "tracking_profiles": measured["profiles"].drop(columns=keys),
        "targets": held(measured["targets"], keys[1:]).drop(columns=keys[1:]),
    }


STUDY = Study(design, measure, tabulate, replay=replay)
