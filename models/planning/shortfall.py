"""What a schedule leaves undone: which vehicle or load, when, and how much."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Floats, runs
from ..core.days import Day
from ..core.problem import Problem
from ..core.schedule import SURPLUS, Schedule, moved

_NOTICEABLE_KWH = 1e-3
_MOST_NAMED = 10


@dataclass(frozen=True)
class Shortfall:
    asset: str
    session: str
    """Empty for a load."""
    start: float
    end: float
    kwh: float
    declined: bool = False
    """Sold charging that the operator chose not to serve; it is no broken promise."""


def shortfalls(problem: Problem, day: Day, schedule: Schedule) -> list[Shortfall]:
    """Of loads, and of the vehicles that leave within the schedule."""
    site, timeline, power = problem.site, schedule.timeline, schedule.power_kw

    def stretches(name: str, missing_kw: Floats) -> Iterator[Shortfall]:
        for first, stop in runs(missing_kw * timeline.hours > _NOTICEABLE_KWH):
            kwh = float(missing_kw[first:stop] @ timeline.hours[first:stop])
            yield Shortfall(name, "", timeline.edges[first], timeline.edges[stop], kwh)

    found = [one for load in site.loads for one in stretches(load.name, day.power_kw[load.name] - power[load.name])]
    for name in (moved(asset.name) for asset in (*site.loads, *site.fleets)):
        if name in power:
            found += stretches(name, np.nan_to_num(schedule.commitments[name]) - power[name])
    for load in site.shiftable_loads:
        behind = (problem.known[f"{load.name}.preferred_kw"] - power[load.name]) * timeline.hours
        daily = np.bincount(timeline.day_index, behind)
        daily[0] += problem.start.owed_kwh.get(load.name, 0.0)
        for number in np.flatnonzero(daily > 10 * _NOTICEABLE_KWH):
            first, stop = runs(timeline.day_index == number)[0]
            found.append(Shortfall(load.name, "", timeline.edges[first], timeline.edges[stop], float(daily[number])))
    for fleet in site.fleets:
        charging = schedule.vehicles[fleet.name]
        sessions = charging.sessions
        gained = charging.gained_kwh(timeline, fleet)
        missing = sessions.energy_kwh - charging.per_vehicle(gained)
        found += [
            Shortfall(
                fleet.name,
                sessions.session[i],
                sessions.arrival[i],
                sessions.departure[i],
                missing[i],
                fleet.may_decline,
            )
            for i in np.flatnonzero((missing > _NOTICEABLE_KWH) & (sessions.departure <= timeline.end))
        ]
    return found


def total_kwh(found: list[Shortfall], *, declined: bool = False) -> float:
    return float(sum(one.kwh for one in found if one.declined == declined))


def describe(problem: Problem, schedule: Schedule, found: list[Shortfall]) -> list[str]:
    """Warnings about these shortfalls, and about every other promise that the schedule could not keep."""
    label, warnings = schedule.timeline.label, []
    missed = sorted((one for one in found if not one.declined), key=lambda one: -one.kwh)
    for one in missed[:_MOST_NAMED]:
        if one.session:
            warnings.append(f"{one.asset}: {one.session} is {_kwh(one.kwh)} short when it leaves at {label(one.end)}.")
        else:
            warnings.append(
                f"{one.asset}: {_kwh(one.kwh)} cannot be served from {label(one.start)} to {label(one.end)}."
            )
    if rest := missed[_MOST_NAMED:]:
        warnings.append(
            f"{len(rest)} smaller shortfalls add up to {_kwh(total_kwh(rest))}; the shortfalls table names them."
        )
    if SURPLUS in schedule.power_kw:
        dumped, timeline = schedule.power_kw[SURPLUS], schedule.timeline
        when = label(timeline.edges[np.argmax(dumped > 0)])
        amount = _kwh(float(dumped @ timeline.hours))
        warnings.append(f"{amount} has no taker from {when}. It needs a dump load, or an earlier stop.")
    return warnings + list(_battery_warnings(problem, schedule))


def control_warnings(problem: Problem, ahead: Schedule) -> list[str]:
    """What a controller foresees. A shiftable load's day is judged only by one that looks to its end."""
    whole_day = ahead.timeline.end >= ahead.timeline.day_end
    shiftable = {load.name for load in problem.site.shiftable_loads}
    found = [one for one in shortfalls(problem, problem.forecast, ahead) if whole_day or one.asset not in shiftable]
    return [*outside_bounds(problem), *describe(problem, ahead, found)]


def outside_bounds(problem: Problem) -> Iterator[str]:
    for battery in problem.site.batteries:
        soc = problem.start.stored_kwh[battery.name] / battery.capacity_kwh
        if not battery.soc_min - 1e-6 <= soc <= battery.soc_max + 1e-6:
            bounds = f"{battery.soc_min:.0%} to {battery.soc_max:.0%}"
            yield f"{battery.name}: its state of charge is {soc:.0%}, outside {bounds}. It is being brought back."


def _battery_warnings(problem: Problem, schedule: Schedule) -> Iterator[str]:
    timeline = schedule.timeline
    for battery in problem.site.batteries:
        if battery.soc_final is None and problem.site.grid.peak_price_per_kw:
            continue  # its default gives way to the peak charge
        below = (battery.final_kwh - schedule.stored_kwh[battery.name]) * timeline.ends_at_midnight
        if below.max() > 0.01:
            when = timeline.label(timeline.edges[np.argmax(below) + 1])
            yield f"{battery.name}: it is {_kwh(below.max())} below soc_final at {when}."


def _kwh(amount: float) -> str:
    return f"{round(amount, 1 if amount >= 1 else 3):g} kWh"
