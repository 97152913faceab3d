"""The one list of a site's metered points. The optimiser, the simple rule and the audit all read it."""

import numpy as np

from ..assets.registry import with_kinds
from ..core.metered_point import MeteredPoint
from ..core.problem import Problem


def metered_points(problem: Problem) -> list[MeteredPoint]:
    """The connection first. Each of the others lies behind it, and no asset is behind two of those."""
    grid = problem.known.grid
    points = [MeteredPoint("grid", None, -grid.export_limit_kw, grid.import_limit_kw)]
    points += [point for asset, kind in with_kinds(problem.site) for point in kind.metered_points(asset, problem)]
    in_all_steps = np.ones(len(problem.timeline))
    for inverter in problem.site.inverters:
        charge_kw = inverter.limit_kw if inverter.charge_limit_kw is None else inverter.charge_limit_kw
        weights = dict.fromkeys(inverter.assets, 1.0)
        points.append(MeteredPoint(inverter.name, weights, -inverter.limit_kw * in_all_steps, charge_kw * in_all_steps))
    return points


def behind_shared_points(problem: Problem) -> set[str]:
    """The assets behind a shared point such as an inverter, where a kWh may have another value than at the grid."""
    return {name for point in metered_points(problem) for name in point.weights or () if name != point.name}
