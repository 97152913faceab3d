"""The one list of a site's metered points. The optimiser, the simple rule and the audit all read it."""

from ..assets.registry import with_kinds
from ..core.metered_point import MeteredPoint
from ..core.problem import Problem


def metered_points(problem: Problem) -> list[MeteredPoint]:
    """The connection first. Each of the others lies behind it, and no asset is behind two of those."""
    grid = problem.known.grid
    points = [MeteredPoint("grid", None, -grid.export_limit_kw, grid.import_limit_kw)]
    points += [point for asset, kind in with_kinds(problem.site) for point in kind.metered_points(asset, problem)]
    return points
