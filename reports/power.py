"""A site's or a portfolio's power, arranged for showing: by asset where those can be told apart, else by kind."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..models.core.arrays import Floats
from ..models.core.results import SitePlan
from ..models.core.schedule import SURPLUS, moved
from ..models.core.timeline import Timeline
from .palette import shade, shades_of


@dataclass(frozen=True, eq=False)
class Layer:
    label: str
    color: str
    kw: Floats


def common_timeline(sites: Sequence[SitePlan]) -> Timeline:
    """The steps that every site has. Each site's horizon ends with its own last departure."""
    return min((plan.schedule.timeline for plan in sites), key=len)


def total(sites: Sequence[SitePlan], series: Callable[[SitePlan], Floats]) -> Floats:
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
    if all("grid.position_kw" in plan.schedule.commitments for plan in sites):
        return total(sites, lambda plan: plan.schedule.commitments["grid.position_kw"])
    return None


def kinds(plan: SitePlan) -> dict[str, list[str]]:
    """The schedule's rows but the grid, by kind, in the order in which they are stacked."""
    site = plan.problem.site
    names = {
        "loads": [asset.name for asset in site.loads],
        "shiftable loads": [asset.name for asset in site.shiftable_loads],
        "vehicles": [asset.name for asset in site.fleets],
        "PV": [asset.name for asset in site.pv],
        "wind": [asset.name for asset in site.wind],
        "generators": [asset.name for asset in site.generators],
        "batteries": [asset.name for asset in site.batteries],
        "moved load": [moved(asset.name) for asset in (*site.loads, *site.fleets)],
        "surplus": [SURPLUS],
    }
    return {kind: [name for name in own if name in plan.schedule.power_kw] for kind, own in names.items()}


def layers(sites: Sequence[SitePlan]) -> list[Layer]:
    """They add up to the grid's power."""
    rows, steps, found = [kinds(plan) for plan in sites], len(common_timeline(sites)), []
    for kind, names in rows[0].items():
        every = [
            plan.schedule.power_kw[name][:steps] for plan, own in zip(sites, rows, strict=True) for name in own[kind]
        ]
        if len(sites) == 1 and len(names) <= shades_of(kind):
            found += [Layer(name, shade(kind, index), every[index]) for index, name in enumerate(names)]
        elif every:
            found.append(Layer(f"all {kind}", shade(kind), np.sum(every, axis=0)))
    return found


def state_of_charge(plan: SitePlan) -> dict[str, Floats]:
    """By battery, in per cent, at every edge."""
    start, stored = plan.problem.start.stored_kwh, plan.schedule.stored_kwh
    return {
        battery.name: 100 * np.append(start[battery.name], stored[battery.name]) / battery.capacity_kwh
        for battery in plan.problem.site.batteries
    }


def joint_charge(sites: Sequence[SitePlan]) -> Floats:
    """Of all batteries together, in per cent, at every edge."""
    edges = len(common_timeline(sites).edges)
    sizes = [battery.capacity_kwh for plan in sites for battery in plan.problem.site.batteries]
    levels = [soc[:edges] for plan in sites for soc in state_of_charge(plan).values()]
    return np.asarray(np.average(levels, axis=0, weights=sizes))
