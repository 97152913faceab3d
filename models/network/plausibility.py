"""Doubts about units that only the site can raise, since a reader sees one file at a time."""

from collections.abc import Iterator

from ..core.problem import Problem

_TOO_LARGE = 50
_TOO_SMALL = 1 / 800


def doubtful_units(problem: Problem) -> Iterator[str]:
    """Loads and sources that look a thousand times off beside what the site can supply."""
    site = problem.site
    supply_kw = problem.known["grid.import_limit_kw"].max() + sum(unit.max_kw for unit in site.generators)
    supply_kw += sum(battery.discharge_kw for battery in site.batteries)
    for asset in site.metered if supply_kw else ():
        peak_kw = problem.forecast.power_kw[asset.name].max()
        # A dull or calm day leaves a source next to nothing.
        too_small = asset in site.loads and 0 < peak_kw < _TOO_SMALL * supply_kw
        if too_small or peak_kw > _TOO_LARGE * supply_kw:
            yield (
                f"{asset.name}: it peaks at {peak_kw:,.6g} kW on a site that can supply {supply_kw:,.6g} kW. "
                f"If its values are in {'MW' if too_small else 'W'}, set their unit."
            )
