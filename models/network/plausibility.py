"""Doubts about units that only the site can raise, since a reader sees one file at a time."""

from collections.abc import Iterator

from ..core.problem import Problem

_TOO_LARGE = 50
"""Times what the site can supply. It leaves room for odd sites, and still catches W that were read as kW."""
_TOO_SMALL = 1 / 800
"""Times what the site can supply. Likewise, it catches MW that were read as kW."""


def doubtful_units(problem: Problem) -> Iterator[str]:
    """Loads and sources that look a thousand times off beside what the site can supply."""
    site = problem.site
    supply_kw = problem.known.grid.import_limit_kw.max() + site.firm_supply_kw
    supply_kw += sum(storage.discharge_kw for storage in site.storages)
    for asset in site.forecast_assets if supply_kw else ():
        peak_kw = problem.forecast.power_kw[asset.name].max()
        # A dull or calm day leaves a source next to nothing.
        too_small = asset.is_load and 0 < peak_kw < _TOO_SMALL * supply_kw
        if too_small or peak_kw > _TOO_LARGE * supply_kw:
            yield (
                f"{asset.name}: it peaks at {peak_kw:,.6g} kW on a site that can supply {supply_kw:,.6g} kW. "
                f"If its values are in {'MW' if too_small else 'W'}, set their unit."
            )
