"""How much of each metered point's limit the plan leaves to the vehicles that get a profile."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...models.core.arrays import Floats, sum_by
from ...models.network.circuits import vehicle_taps
from ...models.network.points import metered_points
from ...models.planning.site_plan import SitePlan
from .outlets import Outlet

NOISE_KW = 1e-5
"""Two limits that differ by less than this are the same. It is far below the finest limit, which is one watt."""


@dataclass(frozen=True, eq=False)
class Room:
    """By step: what the weighted sum of the visits' limits may draw, and feed in."""

    weights: Floats
    """For each visit of each outlet, in order."""
    draw_kw: Floats
    feed_kw: Floats


def rooms(plan: SitePlan, outlets: Sequence[Outlet]) -> list[Room]:
    """Of each metered point with vehicles behind it, from the inside out. All else is taken to run as planned."""
    site, schedule, steps = plan.problem.site, plan.schedule, len(plan.schedule.timeline)
    visits = [visit for outlet in outlets for visit in outlet.visits]
    fleet_of = np.array([outlet.fleet.name for outlet in outlets for _ in outlet.visits])
    row_of, scale = np.array([visit.vehicle for visit in visits]), [visit.kw_per_limit_kw for visit in visits]
    taps = {name: vehicle_taps(site, name, charging.sessions) for name, charging in schedule.vehicles.items()}
    is_steered = {name: np.isin(one.vehicle, row_of[fleet_of == name]) for name, one in schedule.vehicles.items()}

    connection, *inner_points = metered_points(plan.problem)
    # An island balances itself. Held to exactly zero from both sides, no rounded limits would fit at all.
    is_islanded = connection.highest_kw <= connection.lowest_kw
    found = []
    for point in (*reversed(inner_points), connection):
        assets_kw = (point.weight(name) * kw for name, kw in schedule.power_kw.items() if name not in taps)
        others_kw, steered_kw, weights = sum(assets_kw, np.zeros(steps)), np.zeros(steps), np.zeros(len(visits))
        for name, charging in schedule.vehicles.items():
            by_vehicle = point.vehicle_weights(name, taps[name])
            weights[fleet_of == name] = by_vehicle[row_of[fleet_of == name]]
            through_kw = by_vehicle[charging.vehicle] * charging.power_kw
            steered_kw += sum_by(charging.step, through_kw * is_steered[name], steps)
            others_kw = others_kw + sum_by(charging.step, through_kw * ~is_steered[name], steps)
        lowest_kw = np.where(is_islanded & (point is connection), -np.inf, point.lowest_kw)
        # The plan may lie a solver's tolerance outside a limit, which is no reason to switch a charger off.
        draw_kw = np.maximum(point.highest_kw - others_kw, steered_kw)
        if weights.any():
            found.append(Room(weights * scale, draw_kw, np.maximum(others_kw - lowest_kw, -steered_kw)))
    return found
