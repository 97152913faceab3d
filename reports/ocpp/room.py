"""How much of the site's and each fleet's limit the plan leaves to the vehicles that get a profile."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...models.core.arrays import Floats, sum_by
from ...models.core.results import SitePlan
from .outlets import Outlet

NOISE_KW = 1e-5


@dataclass(frozen=True, eq=False)
class Room:
    """By step: what these fleets' vehicles may draw, and feed in, together."""

    fleets: frozenset[str]
    draw_kw: Floats
    feed_kw: Floats


def rooms(plan: SitePlan, outlets: Sequence[Outlet]) -> list[Room]:
    """Each fleet's that has a limit, then the site's. All else is taken to run as planned."""
    known, schedule = plan.problem.known, plan.schedule
    steered = {}
    for name, charging in schedule.vehicles.items():
        rows = [visit.vehicle for outlet in outlets if outlet.fleet.name == name for visit in outlet.visits]
        own = np.isin(charging.vehicle, rows)
        steered[name] = sum_by(charging.step[own], charging.power_kw[own], len(schedule.timeline))

    def room(fleets: Sequence[str], planned: Floats, draw: Floats, feed: Floats) -> Room:
        others = planned - sum(steered[name] for name in fleets)
        # The plan may lie a solver's tolerance outside a limit, which is no reason to switch a charger off.
        return Room(frozenset(fleets), np.maximum(draw, planned) - others, np.maximum(feed, -planned) + others)

    limits = {name: known[f"{name}.limit_kw"] for name in steered if f"{name}.limit_kw" in known}
    imports, exports = known["grid.import_limit_kw"], known["grid.export_limit_kw"]
    # An island balances itself. Held to exactly zero from both sides, no rounded limits would fit at all.
    exports = np.where(imports + exports > 0, exports, np.inf)
    return [
        *(room([name], schedule.power_kw[name], limit, limit) for name, limit in limits.items()),
        room(list(steered), schedule.power_kw["grid"], imports, exports),
    ]
