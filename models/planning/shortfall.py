"""What a schedule leaves undone: for which vehicle or load, when, and how much."""

import numpy as np

from ..assets.registry import with_kinds
from ..core.commitments import moved
from ..core.days import Day
from ..core.problem import Problem
from ..core.schedule import SURPLUS, Schedule
from ..core.shortfall import Shortfall, in_kwh, shortfalls_in_runs, total_kwh
from ..network.loading import Loading

_MOST_NAMED = 10
"""So many shortfalls get a warning each, so that the list stays readable. The rest are added up."""


def shortfalls(problem: Problem, day: Day, schedule: Schedule) -> list[Shortfall]:
    missing: list[Shortfall] = []
    for asset, kind in with_kinds(problem.site):
        missing += kind.shortfalls(asset, problem, day, schedule)
        if (row := moved(asset.name)) in schedule.power_kw:
            missing_kw = np.nan_to_num(schedule.commitments[row]) - schedule.power_kw[row]
            missing += shortfalls_in_runs(row, schedule.timeline, missing_kw)
    return Loading(problem, schedule).with_causes(missing) if missing and problem.site.has_circuits else missing


def describe(problem: Problem, schedule: Schedule, missing: list[Shortfall]) -> list[str]:
    """Warnings about these shortfalls, and about every other promise that the schedule could not keep."""
    timeline = schedule.timeline
    warnings = []
    missed = sorted(
        (shortfall for shortfall in missing if not shortfall.declined), key=lambda shortfall: -shortfall.kwh
    )
    for shortfall in missed[:_MOST_NAMED]:
        amount, end = in_kwh(shortfall.kwh), timeline.label(shortfall.end)
        if shortfall.session:
            warning = f"{shortfall.session} is {amount} short when it leaves at {end}."
        else:
            warning = f"{amount} cannot be served from {timeline.label(shortfall.start)} to {end}."
        full = "The connection" if shortfall.circuit == "grid" else f"Circuit {shortfall.circuit}"
        warnings.append(f"{shortfall.asset}: {warning}" + f" {full} is at its limit." * bool(shortfall.circuit))
    if rest := missed[_MOST_NAMED:]:
        warnings.append(
            f"{len(rest)} smaller shortfalls add up to {in_kwh(total_kwh(rest))}; the shortfalls table names them."
        )
    if (dumped_kw := schedule.power_kw.get(SURPLUS)) is not None:
        amount = in_kwh(float(dumped_kw @ timeline.hours))
        when = timeline.label(timeline.edges[np.argmax(dumped_kw > 0)])
        warnings.append(f"{amount} has no taker from {when}. It needs a dump load, or an earlier stop.")
    for asset, kind in with_kinds(problem.site):
        warnings += kind.schedule_warnings(asset, problem, schedule)
    return warnings


def control_warnings(problem: Problem, ahead: Schedule) -> list[str]:
    """What a controller foresees and a meter could show. A day's total is judged only if it looks to the day's end."""
    sees_whole_day = ahead.timeline.end >= ahead.timeline.day_end
    missing = [
        shortfall
        for shortfall in shortfalls(problem, problem.forecast, ahead)
        if shortfall.is_measurable and (sees_whole_day or not shortfall.of_whole_day)
    ]
    return [*start_warnings(problem), *describe(problem, ahead, missing)]


def start_warnings(problem: Problem) -> list[str]:
    return [warning for asset, kind in with_kinds(problem.site) for warning in kind.start_warnings(asset, problem)]
