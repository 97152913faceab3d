"""Which set-points of PV and wind are caps, and not merely what was expected of them."""

import numpy as np

from ..forecast.curtailed import Cap
from ..planning.site_plan import SitePlan

CURTAILED_KW = 0.01
"""A set-point that is further than this below what was available is a cap."""


def curtailed_kw(plan: SitePlan) -> dict[str, float]:
    """By source whose first set-point is a cap: what it was taken to have available."""
    available_kw, power_kw = plan.problem.forecast.power_kw, plan.schedule.power_kw
    names = [source.name for source in plan.problem.site.renewables]
    return {
        name: float(available_kw[name][0]) for name in names if available_kw[name][0] + power_kw[name][0] > CURTAILED_KW
    }


def planned_caps(plan: SitePlan) -> list[Cap]:
    """The caps that a plan sets until the end of its day."""
    edges = plan.schedule.timeline.edges
    caps = []
    for name in (source.name for source in plan.problem.site.renewables):
        available_kw, used_kw = plan.problem.forecast.power_kw[name], -plan.schedule.power_kw[name]
        caps += [
            Cap(
                source=name,
                start=edges[step],
                end=edges[step + 1],
                cap_kw=used_kw[step],
                available_kw=available_kw[step],
            )
            for step in np.flatnonzero((available_kw - used_kw)[: plan.schedule.timeline.day_steps] > CURTAILED_KW)
        ]
    return caps
