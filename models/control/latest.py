"""How much charging can wait, so that a controller with a short horizon never strands a vehicle.

A floor per vehicle is not enough behind a shared limit. So all vehicles are scheduled backward from their
departures, as late as the limits allow, and what is then left over is due before the horizon ends.
"""

from collections.abc import Iterable, Mapping

import numpy as np

from ..assets.fleet.keys import Fleet, FleetSeries
from ..assets.fleet.stays import arrival_profile_kw
from ..assets.registry import with_kinds
from ..core.arrays import Floats
from ..core.problem import Problem
from ..core.sessions import Sessions
from ..core.timeline import HOUR
from ..network.points import metered_points


def can_wait_kwh(
    problem: Problem, target_kw: Mapping[str, Floats], steps: int, margin_hours: float
) -> dict[str, Floats]:
    """By fleet and session: the energy that still fits after the first `steps` steps, `margin_hours` before leaving."""
    fleets, timeline, sessions = problem.site.of(Fleet), problem.timeline, problem.forecast.sessions
    if not fleets:
        return {}
    every, counts = (
        Sessions.join(sessions[fleet.name] for fleet in fleets),
        [len(sessions[fleet.name]) for fleet in fleets],
    )
    owner = np.repeat(np.arange(len(fleets)), counts)
    efficiency = np.array([fleet.charge_efficiency for fleet in fleets])[owner]
    rating = np.fmin(every.max_kw, np.array([fleet.charger_kw for fleet in fleets])[owner]) * (every.mode != "rated")
    since, leaves = np.maximum(every.arrival, timeline.start), every.departure - margin_hours * HOUR

    def by_fleet(per_step: Iterable[Floats | None], if_unset: float) -> Floats:
        return np.array([np.full(len(timeline), if_unset) if values is None else values for values in per_step])

    series = [problem.known.of(fleet.name, FleetSeries) for fleet in fleets]
    rated = [
        arrival_profile_kw(fleet, sessions[fleet.name][sessions[fleet.name].mode == "rated"], timeline)
        for fleet in fleets
    ]
    site_room = np.maximum(_room_kw(problem, target_kw) - sum(rated), 0) * timeline.hours
    fleet_room, window = (
        np.maximum(by_fleet((each.limit_kw for each in series), np.inf) - rated, 0) * timeline.hours,
        by_fleet((each.charge_window for each in series), 1.0),
    )

    # A vehicle that can feed in is scheduled as if it were empty, to learn how much of that it could win back.
    wanted = np.maximum(every.energy_kwh, 0) / efficiency
    left = np.maximum(wanted - rating * np.maximum(leaves - timeline.end, 0) / HOUR, 0)
    unused = rating * np.maximum(leaves - timeline.end, 0) / HOUR - (wanted - left)
    for step in reversed(range(steps, len(timeline))):
        begin, end = timeline.edges[step : step + 2]
        there = np.flatnonzero((since < end) & (leaves > begin) & (rating > 0))
        most = (
            rating[there]
            * (np.minimum(leaves[there], end) - np.maximum(since[there], begin))
            / HOUR
            * window[owner[there], step]
        )
        laxity = (np.minimum(leaves[there], end) - since[there]) / HOUR - left[there] / rating[there]
        taken, free = np.minimum(most, left[there]), np.ones(len(there))
        for group, room in [
            *((owner[there] == number, own) for number, own in enumerate(fleet_room[:, step])),
            (slice(None), site_room[step]),
        ]:
            taken[group] = least_lax_first(taken[group], laxity[group], rating[there][group], room)
            spare = np.sum((most - taken)[group] * free[group])
            free[group] *= min(max(room - taken[group].sum(), 0) / max(spare, 1e-9), 1)
        left[there] -= taken
        unused[there] += (most - taken) * free
    later = (wanted - left + np.where((every.mode == "v2g") & (left < 1e-9), unused, 0)) * efficiency
    return dict(zip((fleet.name for fleet in fleets), np.split(later, np.cumsum(counts)[:-1]), strict=True))


def least_lax_first(wanted_kwh: Floats, laxity_hours: Floats, rating_kw: Floats, room_kwh: float) -> Floats:
    """Share out `room_kwh` so that the vehicles with the least time to spare end up level."""
    if wanted_kwh.sum() <= room_kwh:
        return wanted_kwh
    levels = np.concatenate([laxity_hours, laxity_hours + wanted_kwh / rating_kw])
    order = np.argsort(levels, kind="stable")
    rising = np.cumsum(np.concatenate([rating_kw, -rating_kw])[order])[:-1]
    level = np.interp(room_kwh, np.append(0, np.cumsum(np.maximum(rising, 0) * np.diff(levels[order]))), levels[order])
    return np.asarray(np.clip((level - laxity_hours) * rating_kw, 0, wanted_kwh))


def _room_kw(problem: Problem, target_kw: Mapping[str, Floats]) -> Floats:
    """What vehicles can count on while the other assets follow the plan."""
    drawn_kw = {
        asset.name: kind.least_while_following_kw(asset, problem, target_kw.get(asset.name, np.zeros(1)))
        for asset, kind in with_kinds(problem.site)
    }
    connection, *inner_points = metered_points(problem)
    room_kw = connection.highest_kw - sum(drawn_kw.values())
    for point in inner_points:
        # What a point cannot pass on does not reach the vehicles.
        through_kw = sum(point.weight(name) * kw for name, kw in drawn_kw.items())
        room_kw = room_kw - np.maximum(point.lowest_kw - through_kw, 0)
    return np.asarray(room_kw)
