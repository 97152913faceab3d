"""The one list of a site's metered points. The optimiser, the guard, the simple rule and the profiles all read it."""

from collections.abc import Mapping

import numpy as np

from ..assets.registry import with_kinds
from ..core.arrays import Floats
from ..core.known import KnownSeries
from ..core.metered_point import MeteredPoint
from ..core.problem import Problem
from ..core.schema.site import Site
from ..core.schema.wiring import CONNECTION
from .circuits import circuit_points


def metered_points(problem: Problem) -> list[MeteredPoint]:
    return points_of(problem.site, problem.known)


def points_of(site: Site, known: KnownSeries) -> list[MeteredPoint]:
    """From the outside in: the connection, then the circuits, and then the limits of fleets and inverters."""
    return [connection_point(known), *circuit_points(site, known), *asset_points(site, known)]


def connection_point(known: KnownSeries) -> MeteredPoint:
    return MeteredPoint(CONNECTION, None, -known.grid.export_limit_kw, known.grid.import_limit_kw)


def asset_points(site: Site, known: KnownSeries) -> list[MeteredPoint]:
    """The limits of fleets and inverters. No asset is behind two of them."""
    points = [point for asset, kind in with_kinds(site) for point in kind.metered_points(asset, known)]
    in_all_steps = np.ones(len(known.grid.import_limit_kw))
    for inverter in site.inverters:
        charge_kw = inverter.limit_kw if inverter.charge_limit_kw is None else inverter.charge_limit_kw
        weights = dict.fromkeys(inverter.assets, 1.0)
        points.append(MeteredPoint(inverter.name, weights, -inverter.limit_kw * in_all_steps, charge_kw * in_all_steps))
    return points


def held_back(through_kw: Mapping[MeteredPoint, Floats | float], steps: int) -> Floats:
    """By step: the feed-in in kW that these points cannot pass on. Of a circuit's points, the worst counts."""
    by_name: dict[str, Floats] = {}
    for point, kw in through_kw.items():
        by_name[point.name] = np.maximum(point.lowest_kw[:steps] - kw, by_name.get(point.name, 0.0))
    return sum(by_name.values(), np.zeros(steps))


def behind_shared_points(problem: Problem) -> set[str]:
    """The assets behind an inverter, where a kWh may have another value than at the grid."""
    points = asset_points(problem.site, problem.known)
    return {name for point in points for name in point.weights or () if name != point.name}
