"""How much charging can wait, so that a controller with a short horizon never strands a vehicle.

A floor per vehicle is not enough behind a shared limit. So all vehicles are scheduled backward from their
departures, as late as the limits allow, and what is then left over is due before the horizon ends.
"""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from ..assets.fleet import connectors
from ..assets.fleet.keys import Fleet, FleetSeries
from ..assets.fleet.terms import VehicleTerms
from ..assets.registry import with_kinds
from ..core.arrays import Floats
from ..core.problem import Problem
from ..core.sessions import Sessions
from ..core.timeline import HOUR
from ..core.tolerances import ROUNDING
from ..network.circuits import vehicle_taps
from ..network.points import held_back, metered_points


def can_wait_kwh(
    problem: Problem, target_kw: Mapping[str, Floats], steps: int, margin_hours: float
) -> dict[str, Floats]:
    """By fleet and session: the energy that still fits after the first `steps` steps, `margin_hours` before leaving."""
    fleets, timeline, by_fleet = problem.site.of(Fleet), problem.timeline, problem.forecast.sessions
    if not fleets:
        return {}
    sessions = Sessions.join(by_fleet[fleet.name] for fleet in fleets)
    counts = [len(by_fleet[fleet.name]) for fleet in fleets]
    fleet_of = np.repeat(np.arange(len(fleets)), counts)
    efficiency = np.array([fleet.charge_efficiency for fleet in fleets])[fleet_of]
    ratings_kw = [connectors.rating_kw(problem.site, fleet, by_fleet[fleet.name]) for fleet in fleets]
    rating_kw = np.concatenate(ratings_kw) * (sessions.mode != "rated")  # a rated session cannot wait
    since = np.maximum(sessions.arrival, timeline.start)
    leaves = sessions.departure - margin_hours * HOUR
    rooms = list(_rooms(problem, target_kw))
    charge_window = _by_fleet_and_step(problem, lambda series: series.charge_window, if_unset=1.0)

    wanted_kwh = np.maximum(sessions.energy_kwh, 0) / efficiency
    after_horizon_kwh = rating_kw * np.maximum(leaves - timeline.end, 0) / HOUR
    unplaced_kwh = np.maximum(wanted_kwh - after_horizon_kwh, 0)
    # The room that a vehicle leaves unused is how much it could win back after feeding in.
    unused_kwh = after_horizon_kwh - (wanted_kwh - unplaced_kwh)
    for step in reversed(range(steps, len(timeline))):
        begin, end = timeline.edges[step : step + 2]
        there = np.flatnonzero((since < end) & (leaves > begin) & (rating_kw > 0))
        until = np.minimum(leaves[there], end)
        plugged_seconds = until - np.maximum(since[there], begin)
        most_kwh = rating_kw[there] * plugged_seconds / HOUR * charge_window[fleet_of[there], step]
        laxity_hours = (until - since[there]) / HOUR - unplaced_kwh[there] / rating_kw[there]
        taken_kwh = np.minimum(most_kwh, unplaced_kwh[there])
        free_share = np.ones(len(there))
        for weights, rooms_kwh in rooms if len(there) else ():
            group = np.flatnonzero(weights[there])
            weight, room_kwh = weights[there[group]], rooms_kwh[step]
            weighted_kw = weight * rating_kw[there[group]]
            through_kwh = least_lax_first(weight * taken_kwh[group], laxity_hours[group], weighted_kw, room_kwh)
            taken_kwh[group] = through_kwh / weight
            spare_kwh = np.sum(weight * (most_kwh[group] - taken_kwh[group]) * free_share[group])
            free_share[group] *= min(max(room_kwh - through_kwh.sum(), 0) / max(spare_kwh, ROUNDING), 1)
        unplaced_kwh[there] -= taken_kwh
        unused_kwh[there] += (most_kwh - taken_kwh) * free_share
    may_feed_in = (sessions.mode == "v2g") & (unplaced_kwh < ROUNDING)
    later_kwh = (wanted_kwh - unplaced_kwh + np.where(may_feed_in, unused_kwh, 0)) * efficiency
    return dict(zip((fleet.name for fleet in fleets), np.split(later_kwh, np.cumsum(counts)[:-1]), strict=True))


def least_lax_first(wanted_kwh: Floats, laxity_hours: Floats, rating_kw: Floats, room_kwh: float) -> Floats:
    """Share out `room_kwh` so that the vehicles with the least time to spare end up level."""
    if wanted_kwh.sum() <= room_kwh:
        return wanted_kwh
    # As the level rises, a vehicle begins to take a share at its laxity, and stops once it has all that it wants.
    bends_hours = np.concatenate([laxity_hours, laxity_hours + wanted_kwh / rating_kw])
    order = np.argsort(bends_hours)
    sharing_kw = np.cumsum(np.concatenate([rating_kw, -rating_kw])[order])[:-1]
    shared_kwh = np.append(0, np.cumsum(np.maximum(sharing_kw, 0) * np.diff(bends_hours[order])))
    level_hours = np.interp(room_kwh, shared_kwh, bends_hours[order])
    return np.asarray(np.clip((level_hours - laxity_hours) * rating_kw, 0, wanted_kwh))


def _rooms(problem: Problem, target_kw: Mapping[str, Floats]) -> Iterator[tuple[Floats, Floats]]:
    """From the innermost point out: the vehicles' weights, and by step the kWh that rated sessions leave to them.

    The other assets are taken to follow the plan.
    """
    site, hours = problem.site, problem.timeline.hours
    drawn_kw = {
        asset.name: kind.least_while_following_kw(asset, problem, target_kw.get(asset.name, np.zeros(1)))
        for asset, kind in with_kinds(site)
    }
    points = metered_points(problem)
    through_kw = {point: sum(point.weight(name) * kw for name, kw in drawn_kw.items()) for point in points}
    # What a point cannot pass on does not reach the vehicles.
    through_kw[points[0]] += held_back({point: through_kw[point] for point in points[1:]}, len(hours))
    fleets, sessions = site.of(Fleet), problem.forecast.sessions
    taps = {fleet.name: vehicle_taps(site, fleet.name, sessions[fleet.name]) for fleet in fleets}
    is_rated = {fleet.name: sessions[fleet.name].mode == "rated" for fleet in fleets}
    rated = {
        fleet.name: VehicleTerms.of(problem, fleet, sessions[fleet.name][is_rated[fleet.name]]) for fleet in fleets
    }
    for point in reversed(points):
        weights = {name: point.vehicle_weights(name, taps[name]) for name in taps}
        room_kw = point.highest_kw - through_kw[point]
        for name, stays in ((name, terms.stays) for name, terms in rated.items()):
            room_kw = room_kw - stays.per_step(weights[name][is_rated[name]][stays.vehicle] * stays.at_once_kw)
        if (weight := np.concatenate(list(weights.values()))).any() and np.isfinite(room_kw).all():
            yield weight, np.maximum(room_kw, 0) * hours


def _by_fleet_and_step(problem: Problem, pick: Callable[[FleetSeries], Floats | None], if_unset: float) -> Floats:
    by_fleet = [pick(problem.known.of(fleet.name, FleetSeries)) for fleet in problem.site.of(Fleet)]
    return np.array([np.full(len(problem.timeline), if_unset) if values is None else values for values in by_fleet])
