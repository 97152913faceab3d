"""A site's or a portfolio's power, arranged for showing: by asset where those can be told apart, else by kind."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..models.assets.answers import Drawing, Gauge, Role
from ..models.assets.registry import KINDS, with_kinds
from ..models.core.arrays import Floats
from ..models.core.commitments import POSITION, moved
from ..models.core.schedule import SURPLUS
from ..models.core.timeline import Timeline
from ..models.planning.site_plan import SitePlan
from .palette import DUMPED_POWER, MOVED_LOAD

_STACKING_ORDER = Role.LOAD, Role.FLEXIBLE_LOAD, Role.VEHICLES, Role.RENEWABLE, Role.GENERATION, Role.STORAGE


@dataclass(frozen=True, eq=False)
class Layer:
    label: str
    color: str
    kw: Floats


def common_timeline(sites: Sequence[SitePlan]) -> Timeline:
    """The steps that every site has. Each site's horizon ends with its own last departure."""
    return min((plan.schedule.timeline for plan in sites), key=len)


def total(sites: Sequence[SitePlan], series: Callable[[SitePlan], Floats]) -> Floats:
    """The sum of a series over the sites, in the steps that they all have."""
    steps = len(common_timeline(sites))
    return sum((series(plan)[:steps] for plan in sites), np.zeros(steps))


def grid_kw(sites: Sequence[SitePlan]) -> Floats:
    return total(sites, lambda plan: plan.schedule.power_kw["grid"])


def vehicles_kw(plan: SitePlan) -> Floats:
    """Of all fleets together: net, at the chargers' meters."""
    schedule = plan.schedule
    return sum((schedule.power_kw[name] for name in schedule.vehicles), np.zeros(len(schedule.timeline)))


def position_kw(sites: Sequence[SitePlan]) -> Floats | None:
    """None unless every site has committed to one."""
    if all(POSITION in plan.schedule.commitments for plan in sites):
        return total(sites, lambda plan: plan.schedule.commitments[POSITION])
    return None


def rows_by_drawing(plan: SitePlan) -> dict[Drawing, list[str]]:
    """The schedule's rows but the grid, by how they are drawn, in the order in which they are stacked."""
    site = plan.problem.site
    kinds = sorted(KINDS, key=lambda kind: _STACKING_ORDER.index(kind.role))
    names = {kind.drawing: [asset.name for asset in site.of(kind.table)] for kind in kinds}
    names |= {MOVED_LOAD: [moved(asset.name) for asset in site.assets], DUMPED_POWER: [SURPLUS]}
    return {drawing: [name for name in rows if name in plan.schedule.power_kw] for drawing, rows in names.items()}


def layers(sites: Sequence[SitePlan]) -> list[Layer]:
    """The layers of the stacked power chart. They add up to the grid's power."""
    rows_by_site = [rows_by_drawing(plan) for plan in sites]
    steps = len(common_timeline(sites))
    stack: list[Layer] = []
    for drawing, names in rows_by_site[0].items():
        powers_kw = [
            plan.schedule.power_kw[name][:steps]
            for plan, site_rows in zip(sites, rows_by_site, strict=True)
            for name in site_rows[drawing]
        ]
        if len(sites) == 1 and len(names) <= len(drawing.shades):
            stack += map(Layer, names, drawing.shades, powers_kw)
        elif powers_kw:
            stack.append(Layer(f"all {drawing.label}", drawing.shades[0], np.sum(powers_kw, axis=0)))
    return stack


def gauges(plan: SitePlan) -> dict[str, Gauge]:
    """By asset that stores energy."""
    return {asset.name: gauge for asset, kind in with_kinds(plan.problem.site) if (gauge := kind.gauge(asset))}


def state_of_charge(plan: SitePlan) -> dict[str, Floats]:
    """By asset that stores energy, in per cent, at every edge."""
    start, stored = plan.problem.start.stored_kwh, plan.schedule.stored_kwh
    return {
        name: 100 * np.append(start[name], stored[name]) / gauge.capacity_kwh for name, gauge in gauges(plan).items()
    }


def joint_charge(sites: Sequence[SitePlan]) -> Floats:
    """Of all batteries together, in per cent, at every edge."""
    edges = len(common_timeline(sites).edges)
    sizes = [storage.capacity_kwh for plan in sites for storage in plan.problem.site.storages]
    levels = [state_of_charge(plan)[storage.name][:edges] for plan in sites for storage in plan.problem.site.storages]
    return np.asarray(np.average(levels, axis=0, weights=sizes))
