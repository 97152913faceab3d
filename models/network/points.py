"""The one list of a site's metered points. The optimiser, the simple rule and the audit all read it."""

import numpy as np

from ..assets.registry import with_kinds
from ..core.known import KnownSeries
from ..core.metered_point import MeteredPoint
from ..core.problem import Problem
from ..core.schema.site import Site
from .circuits import circuit_points


def metered_points(problem: Problem) -> list[MeteredPoint]:
    return points_of(problem.site, problem.known)


def points_of(site: Site, known: KnownSeries) -> list[MeteredPoint]:
    """From the outside in: the connection, then the circuits, and then the limits of fleets and inverters."""
    grid = known.grid
    points = [MeteredPoint("grid", None, -grid.export_limit_kw, grid.import_limit_kw), *circuit_points(site, known)]
    points += [point for asset, kind in with_kinds(site) for point in kind.metered_points(asset, known)]
    in_all_steps = np.ones(len(grid.import_limit_kw))
    for inverter in site.inverters:
        charge_kw = inverter.limit_kw if inverter.charge_limit_kw is None else inverter.charge_limit_kw
        weights = dict.fromkeys(inverter.assets, 1.0)
        points.append(MeteredPoint(inverter.name, weights, -inverter.limit_kw * in_all_steps, charge_kw * in_all_steps))
    return points


def behind_shared_points(problem: Problem) -> set[str]:
    """The assets behind a shared point such as an inverter, where a kWh may have another value than at the grid."""
    return {name for point in metered_points(problem) for name in point.weights or () if name != point.name}
