"""Wang 2022, Table 1 and Figures 9, 11 and 12: cost by unit and stage, the five schemes, and three sweeps."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...assets.fleet.bill import fleet_costs
from ...assets.fleet.keys import Fleet
from ...assets.generator.bill import generator_costs
from ...assets.generator.keys import Generator
from ...assets.stage import Detail
from ...core.days import Day
from ...core.problem import Problem
from ...core.schema.site import Portfolio
from ...core.shortfall import total_kwh
from ...planning.plan import Plan
from ...planning.site_plan import SitePlan
from ...planning.solve_day import solve_day
from .design import EXACT_GAP, Design, Study, Tables, Trial, ample_time, changed, percent_above, row, with_ample_time
from .replays import come_true
from .schemes import in_blocks, with_error, with_modes, with_one_source, without_deadlines

SCHEMES = {
    1: "all V2G, no deadlines",
    2: "all V2G",
    3: "three modes, no deadlines",
    4: "three modes: reserve",
    5: "three modes: robust",
}
BASE: dict[str, float] = {"scheme": 4, "error": 0.05, "budget_hours": 5.0, "flexible_share": 0.8, "must_run": 1}
"""Where the sweeps start: the paper's own case, with its 4.5 hours rounded up to whole steps.

The units run throughout, since switching them leaves gaps that are larger than the differences between the schemes.
"""
_ADJUSTABLE_OF_FLEXIBLE = 3 / 8
"""The share of the flexible vehicles that cannot feed in. The others are V2G."""
_SWEEP_SECONDS = 15.0
"""The worst day is found at once. With large errors its proof stays open for far longer, and the gap is stated."""
_NEAR_ENOUGH = 1e-4
"""A share of the plan's objective. A worst day that comes this near with the vehicles as planned is taken as it is."""
_GAP = 1e-3
"""A share of the cost. A wider one would hide the differences between the schemes."""
_QUICK_GAP = 0.02
"""A share of the cost, for the quick study, which trades exactness for time."""


def design(example: Portfolio, quick: bool) -> Design:
    (site,) = example.sites
    settings = with_ample_time(example.plan)
    vehicles_per_fleet = 5 if quick else 20
    errors = [0.05] if quick else [0.05, 0.15, 0.3]
    budgets_hours = [0.0] if quick else [0.0, 12.0, 24.0]
    flexible_shares = [0.0] if quick else [0.0, 0.4, 1.0]
    small = changed(in_blocks(site, vehicles_per_fleet), step_minutes=60)

    def trial(**changes: float) -> Trial:
        keys = BASE | changes
        trial_settings = changed(
            settings, gap=_QUICK_GAP if quick else _GAP, reserve={"budget_hours": keys["budget_hours"]}
        )
        return Trial(
            label=f"scheme {keys['scheme']}, error {keys['error']:.0%}, {keys['budget_hours']:g} hours, "
            f"{keys['flexible_share']:.0%} flexible{'' if keys['must_run'] else ', units may stop'}",
            columns={**keys},
            settings=changed(
                trial_settings, method="robust" if keys["scheme"] == 5 else "reserve", time_limit_seconds=_SWEEP_SECONDS
            ),
            setup="sweep",
        )

    ends = sorted({errors[0], errors[-1]})
    trials = [
        Trial(
            label="the example",
            columns={},
            settings=changed(settings, reserve={"budget_hours": 5.0}) if quick else settings,
        )
    ]
    trials += [trial(scheme=scheme, error=error) for error in errors for scheme in SCHEMES]
    trials += [trial(budget_hours=hours, error=error) for error in ends for hours in budgets_hours]
    trials += [trial(flexible_share=share, error=error) for error in ends for share in flexible_shares]
    # Most of what flexible vehicles save is a unit that need not run, so this sweep is also made with that choice.
    trials += [
        trial(flexible_share=share, must_run=0) for share in (*flexible_shares, BASE["flexible_share"]) if not quick
    ]
    running = tuple(changed(unit, must_run=True) for unit in site.of(Generator))
    setups = {"example": changed(small, generators=running) if quick else site, "sweep": small}
    note = (
        f"The schemes and sweeps use {vehicles_per_fleet * len(site.of(Fleet))} vehicles, each scaled up to stand for "
        f"{small.of(Fleet)[0].charger_kw / site.of(Fleet)[0].charger_kw:g}, in hourly steps, and, unless stated, with "
        f"all units running throughout and a budget of {BASE['budget_hours']:g} hours."
    )
    return Design({name: changed(example, sites=(setup,)) for name, setup in setups.items()}, trials, notes=[note])


def vary(trial: Trial, problem: Problem) -> Problem:
    if trial.setup == "example":
        return problem
    scheme, flexible = trial.number("scheme"), trial.number("flexible_share")
    adjustable = flexible * _ADJUSTABLE_OF_FLEXIBLE
    modes = (0.0, 0.0, 1.0) if scheme in (1, 2) else (1 - flexible, adjustable, flexible - adjustable)
    units = tuple(changed(unit, must_run=bool(trial.number("must_run"))) for unit in problem.site.of(Generator))
    problem = replace(problem, site=changed(problem.site, generators=units))
    problem = with_modes(with_error(problem, trial.number("error")), *modes)
    if scheme in (1, 3):
        return without_deadlines(problem)
    return with_one_source(problem, trial.number("budget_hours")) if scheme == 5 else problem


def measure(trial: Trial, plan: Plan) -> Tables:
    (site,) = plan.sites
    worst = _worst_day(site, plan)
    if trial.setup == "example":
        return _stages(site, worst)
    # Only `reserve` has stages, and with no budget it has only the first.
    first = plan.details.get("first_stage", plan.objective if plan.method == "reserve" else np.nan)
    totals = row(
        first_stage=first,
        second_stage=plan.objective - first,
        total=plan.objective,
        gap_pct=np.nan if plan.gap is None else 100 * plan.gap,
        unserved_kwh=total_kwh(worst.shortfalls),
        undelivered_kwh=total_kwh(worst.shortfalls, declined=True),
    )
    return {"totals": totals}


def _stages(site: SitePlan, worst: SitePlan) -> Tables:
    before, after = _by_unit(site), _by_unit(worst)
    stages = pd.DataFrame({"first_stage": before, "second_stage": after - before, "total": after})
    stages.loc["total"] = stages.sum()
    power_kw = {f"{name}_kw": kw for name, kw in site.schedule.power_kw.items() if name != "grid"}
    error_kw = sum(site.worst_errors_kw.values(), np.zeros(len(site.schedule.timeline)))
    dispatch = pd.DataFrame({"time": site.schedule.timeline.times, **power_kw, "worst_error_kw": error_kw})
    return {"stages": stages.rename_axis("unit").reset_index(), "dispatch": dispatch}


def _worst_day(site: SitePlan, plan: Plan) -> SitePlan:
    """The worst day under the plan's commitments. Large fleets are slow to move, so they first stay as planned."""
    problem, errors, commitments = site.problem, site.worst_errors_kw, site.schedule.commitments
    power_kw = {name: kw + errors.get(name, 0.0) for name, kw in problem.forecast.power_kw.items()}
    day = Day(power_kw, problem.forecast.sessions)
    solved = solve_day(problem, day, commitments, EXACT_GAP, ample_time(), Detail(given=site.schedule.vehicles))
    held = SitePlan(come_true(problem, day), solved.schedule)
    if solved.solution.total <= plan.objective * (1 + _NEAR_ENOUGH):
        return held
    return replace(held, schedule=solve_day(problem, day, commitments, _GAP, ample_time()).schedule)


def _by_unit(day: SitePlan) -> pd.Series:
    problem, schedule = day.problem, day.schedule
    costs = {unit.name: sum(generator_costs(problem, schedule, unit).values()) for unit in problem.site.of(Generator)}
    costs["vehicles"] = sum(sum(fleet_costs(problem, schedule, fleet).values()) for fleet in problem.site.of(Fleet))
    return pd.Series(costs | {"curtailment": day.bill["curtailment"]})


def tabulate(measured: Tables) -> Tables:
    sweep = measured["totals"].astype({"scheme": int, "must_run": bool})
    figures = list(sweep.columns.drop(list(BASE)))

    def along(key: str) -> pd.DataFrame:
        """For each case in which it was varied, with all else as in the paper's case."""
        cases = ["must_run", "error"]
        held = {name: value for name, value in BASE.items() if name not in (key, *cases)}
        table = sweep[(sweep[list(held)] == pd.Series(held)).all(axis=1)]
        table = table[table.groupby(cases)[key].transform("size") > 1]
        return table.sort_values([*cases, key])[[*cases, key, *figures]]

    schemes = along("scheme")
    scheme_4_total = schemes["error"].map(schemes[schemes["scheme"] == BASE["scheme"]].set_index("error")["total"])
    schemes.insert(3, "description", schemes["scheme"].map(SCHEMES))
    schemes.insert(7, "above_scheme_4_pct", percent_above(schemes["total"], scheme_4_total))
    return {
        "stages": measured["stages"],
        "schemes": schemes,
        "budgets": along("budget_hours"),
        "flexible_share": along("flexible_share"),
        "dispatch": measured["dispatch"],
    }


STUDY = Study(design, measure, tabulate, vary)
