"""How much of the site's and each fleet's limit the plan leaves to the vehicles that get a profile."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...models.core.arrays import Floats, sum_by
from ...models.network.points import metered_points
from ...models.planning.site_plan import SitePlan
from .outlets import Outlet

NOISE_KW = 1e-5


@dataclass(frozen=True, eq=False)
class Room:
    """By step: what these fleets' vehicles may draw, and feed in, together."""

    fleets: frozenset[str]
    draw_kw: Floats
    feed_kw: Floats


def rooms(plan: SitePlan, outlets: Sequence[Outlet]) -> list[Room]:
    """Of each metered point with vehicles behind it, the connection last. All else is taken to run as planned."""
    schedule = plan.schedule
    steered = {}
    for name, charging in schedule.vehicles.items():
        rows = [visit.vehicle for outlet in outlets if outlet.fleet.name == name for visit in outlet.visits]
        own = np.isin(charging.vehicle, rows)
        steered[name] = sum_by(charging.step[own], charging.power_kw[own], len(schedule.timeline))

    def room(fleets: Sequence[str], planned: Floats, draw: Floats, feed: Floats) -> Room:
        others = planned - sum(steered[name] for name in fleets)
        # The plan may lie a solver's tolerance outside a limit, which is no reason to switch a charger off.
        return Room(frozenset(fleets), np.maximum(draw, planned) - others, np.maximum(feed, -planned) + others)

    connection, *inner_points = metered_points(plan.problem)
    found = []
    for point in inner_points:
        if fleets := [name for name in steered if point.weight(name)]:
            planned_kw = np.sum([point.weight(name) * kw for name, kw in schedule.power_kw.items()], axis=0)
            found.append(room(fleets, planned_kw, point.highest_kw, -point.lowest_kw))
    # An island balances itself. Held to exactly zero from both sides, no rounded limits would fit at all.
    export_limit_kw = np.where(connection.highest_kw > connection.lowest_kw, -connection.lowest_kw, np.inf)
    return [*found, room(list(steered), schedule.power_kw["grid"], connection.highest_kw, export_limit_kw)]
