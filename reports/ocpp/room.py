"""How much of the site's and each fleet's limit the plan leaves to the vehicles that get a profile."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...models.core.arrays import Floats, sum_by
from ...models.network.points import metered_points
from ...models.planning.site_plan import SitePlan
from .outlets import Outlet

NOISE_KW = 1e-5
"""Two limits that differ by less than this are the same. It is far below the finest limit, which is one watt."""


@dataclass(frozen=True, eq=False)
class Room:
    """By step: what these fleets' vehicles may draw, and feed in, together."""

    fleets: frozenset[str]
    draw_kw: Floats
    feed_kw: Floats


def rooms(plan: SitePlan, outlets: Sequence[Outlet]) -> list[Room]:
    """Of each metered point with vehicles behind it, the connection last. All else is taken to run as planned."""
    schedule = plan.schedule
    steered_kw = {}
    for name, charging in schedule.vehicles.items():
        rows = [visit.vehicle for outlet in outlets if outlet.fleet.name == name for visit in outlet.visits]
        is_steered = np.isin(charging.vehicle, rows)
        steered_kw[name] = sum_by(charging.step[is_steered], charging.power_kw[is_steered], len(schedule.timeline))

    def room(fleets: Sequence[str], point_kw: Floats, most_draw_kw: Floats, most_feed_kw: Floats) -> Room:
        others_kw = point_kw - sum(steered_kw[name] for name in fleets)
        # The plan may lie a solver's tolerance outside a limit, which is no reason to switch a charger off.
        return Room(
            frozenset(fleets),
            np.maximum(most_draw_kw, point_kw) - others_kw,
            np.maximum(most_feed_kw, -point_kw) + others_kw,
        )

    connection, *inner_points = metered_points(plan.problem)
    inner_rooms = []
    for point in inner_points:
        if fleets := [name for name in steered_kw if point.weight(name)]:
            planned_kw = np.sum([point.weight(name) * kw for name, kw in schedule.power_kw.items()], axis=0)
            inner_rooms.append(room(fleets, planned_kw, point.highest_kw, -point.lowest_kw))
    # An island balances itself. Held to exactly zero from both sides, no rounded limits would fit at all.
    export_limit_kw = np.where(connection.highest_kw > connection.lowest_kw, -connection.lowest_kw, np.inf)
    return [*inner_rooms, room(list(steered_kw), schedule.power_kw["grid"], connection.highest_kw, export_limit_kw)]
