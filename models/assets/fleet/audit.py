"""The rules of a fleet and of each of its vehicles, checked without their equations."""

from collections.abc import Iterator

import numpy as np

from ...core.arrays import Flags, Floats
from ...core.audit import Audit
from ...core.schema.site import Site
from ...core.sessions import Sessions
from ...core.timeline import HOUR
from ...core.tolerances import AUDIT_TOLERANCE
from .keys import Fleet, FleetSeries


def audit_fleet(fleet: Fleet, audit: Audit) -> Iterator[str]:
    charging, timeline = audit.schedule.vehicles[fleet.name], audit.schedule.timeline
    summed_kw = np.bincount(charging.step, charging.power_kw, minlength=len(timeline))
    adds_up = np.abs(summed_kw - audit.schedule.power_kw[fleet.name]) <= AUDIT_TOLERANCE
    yield from audit.where(fleet.name, "its vehicles do not add up to it", ~adds_up)
    for fault, broken in _vehicle_rules(fleet, audit).items() if len(charging.step) else ():
        if broken.any():
            first = np.argmax(broken)
            session = charging.sessions.session[charging.vehicle[first]]
            when = timeline.edges[charging.step[first]]
            yield f"{fleet.name}, session {session}: {fault} at {timeline.label(when)}"


def _listed_kw(site: Site, fleet: Fleet, sessions: Sessions) -> Floats:
    """By session: what its listed charger can give it. One at no such charger is held to the weakest."""
    by_charger = {}
    for charger in (charger for charger in site.chargers if charger.fleet == fleet.name):
        legs = len(charger.wiring)
        leg_kw = fleet.charger_kw / legs
        if charger.max_amps:
            leg_kw = charger.max_amps * site.grid.volts * (3**0.5 if "-" in charger.wiring[0] else 1) / 1000
        by_charger[charger.id] = [leg_kw * min(legs, phases) for phases in (1, 2, 3)]
    if not by_charger:
        return np.full(len(sessions), np.inf)
    weakest = np.min(list(by_charger.values()), axis=0)
    used = zip(sessions.charger, np.fmin(sessions.phases, 3).astype(int), strict=True)
    return np.array([by_charger.get(charger, weakest)[phases - 1] for charger, phases in used], dtype=float)


def _vehicle_rules(fleet: Fleet, audit: Audit) -> dict[str, Flags]:
    """By fault: the entries of the fleet's schedule that have it."""
    charging, timeline = audit.schedule.vehicles[fleet.name], audit.schedule.timeline
    tolerance = AUDIT_TOLERANCE
    vehicle, step, kw = charging.vehicle, charging.step, charging.power_kw
    series = audit.problem.known.of(fleet.name, FleetSeries)

    # Column by column, since a copy of the whole table for each entry would take gigabytes in a large fleet.
    sessions = charging.sessions
    arrival, departure = sessions.arrival[vehicle], sessions.departure[vehicle]
    capacity_kwh, taper_kwh = sessions.capacity_kwh[vehicle], sessions.taper_kwh[vehicle]
    listed_kw = _listed_kw(audit.problem.site, fleet, sessions)
    rating_kw = np.fmin(sessions.max_kw, np.minimum(listed_kw, fleet.charger_kw))[vehicle]
    discharge_rating_kw = np.fmin(sessions.max_kw, np.minimum(listed_kw, fleet.discharge_kw))
    feed_in_kw = (discharge_rating_kw * (sessions.mode == "v2g"))[vehicle]
    rated = (sessions.mode == "rated")[vehicle]

    begin, end = timeline.edges[step], timeline.edges[step + 1]
    plugged_share = np.maximum(np.minimum(end, departure) - np.maximum(begin, arrival), 0) / (end - begin)
    charges, feeds_in = kw > tolerance, kw < -tolerance

    gain_kwh = np.where(kw > 0, kw * fleet.charge_efficiency, kw / fleet.discharge_efficiency) * timeline.hours[step]
    in_order = np.lexsort((step, vehicle))
    totals_kwh = np.bincount(vehicle, gain_kwh)
    gained_kwh = np.empty(len(kw))
    gained_kwh[in_order] = np.cumsum(gain_kwh[in_order]) - (np.cumsum(totals_kwh) - totals_kwh)[vehicle[in_order]]
    request_kwh = np.maximum(sessions.energy_kwh, 0)[vehicle]
    held_kwh = sessions.soc_arrival[vehicle] * capacity_kwh + gained_kwh
    unfinished, overfilled = gained_kwh < request_kwh - tolerance, gained_kwh > request_kwh + tolerance
    leaves = end >= departure
    tapers = request_kwh - gained_kwh <= taper_kwh + tolerance
    plugged_hours = np.maximum(end - np.maximum(arrival, timeline.start), 0) / HOUR
    at_once_kwh = plugged_hours * rating_kw * fleet.charge_efficiency

    has_room = audit.has_room & (not fleet.may_decline) & (not fleet.min_charge_kw)
    has_room &= not audit.problem.site.has_circuits
    if series.limit_kw is not None:
        has_room &= audit.schedule.power_kw[fleet.name] < series.limit_kw - tolerance
    may_stop_by_itself = ~unfinished | leaves | tapers | (rated & (at_once_kwh >= request_kwh - tolerance))
    minimum_kw = np.minimum(fleet.min_charge_kw, rating_kw) * plugged_share
    should_hurry = rated & has_room[step] & unfinished & ~(taper_kwh > 0) & (at_once_kwh <= request_kwh)

    def outside(window: Floats | None) -> Flags:
        return np.zeros(len(kw), dtype=bool) if window is None else np.asarray(window[step] == 0)

    above_threshold = held_kwh >= fleet.discharge_above_soc * capacity_kwh - tolerance
    return {
        "it charges above its rating or outside its stay": kw > rating_kw * plugged_share + tolerance,
        "it feeds in more than it may": -kw > feed_in_kw * plugged_share + tolerance,
        "it charges outside the window": ~rated & charges & outside(series.charge_window),
        "it feeds in outside the window": feeds_in & outside(series.discharge_window),
        "it charges below the minimum": charges & (kw < minimum_kw - tolerance) & ~may_stop_by_itself,
        "it feeds in below its threshold": feeds_in & ~above_threshold,
        "it is charged beyond its capacity": overfilled & ~(held_kwh <= capacity_kwh + tolerance),
        "it gets more than it asked for": overfilled & (leaves | (feed_in_kw == 0)),
        "it is rated but waits": should_hurry & (kw < rating_kw * plugged_share - tolerance),
    }
