"""One list of assets for a day in which the site file changed.

The day's plan, each later run and today's site file may all have different assets. An asset is the same in two of them
if it has the same kind and name, or if nothing but its name differs. Any other is an asset of its own.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from ..assets.registry import KINDS, with_kinds
from ..core.days import Day
from ..core.schema.asset import Asset
from ..core.schema.site import Site
from ..planning.site_plan import SitePlan

T = TypeVar("T")


def under_common_names(plan: SitePlan, later: Sequence[SitePlan]) -> tuple[Site, list[SitePlan]]:
    """The plan's site with the assets that only `later` runs had, and those runs under that site's names."""
    site = plan.problem.site
    runs = []
    names_by_version: list[tuple[Site, dict[str, str]]] = []
    for run in later:
        version = run.problem.site
        names = next((names for seen, names in names_by_version if seen == version), None)
        if names is None:
            site, names = _with_assets_of(site, version)
            names_by_version.append((version, names))
        runs.append(_renamed(run, names))
    return site, runs


def same_assets(version: Site, reference: Site) -> dict[str, str]:
    """For each asset of `version` that `reference` has too: its name there."""
    names: dict[str, str] = {}
    for kind in KINDS:
        assets = {asset.name: asset for asset in version.of(kind.table)}
        known = {asset.name: asset for asset in reference.of(kind.table)}
        names |= {name: name for name in assets if name in known}
        gone = {name: _definition(asset) for name, asset in known.items() if name not in assets}
        for name in (name for name in assets if name not in known):
            definition = _definition(assets[name])
            if old_name := next((old_name for old_name, old in gone.items() if old == definition), None):
                names[name] = old_name
                del gone[old_name]
    return names


def _with_assets_of(site: Site, version: Site) -> tuple[Site, dict[str, str]]:
    """The site with the assets added that it lacks, and the name in it of each asset of `version`."""
    names = same_assets(version, site)
    for asset, kind in with_kinds(version):
        if asset.name not in names:
            name = asset.name
            while any(name == other.name for other in site.assets):
                name += f" ({kind.key.replace('_', ' ')})"
            names[asset.name] = name
            site = site.with_assets([*site.assets, asset.model_copy(update={"name": name})])
    return site, names


def _definition(asset: Asset) -> object:
    """All but its name. A file counts by its own name alone, as the store keeps it."""

    def portable(value: object) -> object:
        if isinstance(value, dict):
            return {key: portable(inner) for key, inner in value.items()}
        if isinstance(value, tuple):
            return tuple(map(portable, value))
        return value.name if isinstance(value, Path) else value

    return portable(asset.model_dump(exclude={"name"}))


def _renamed(run: SitePlan, names: Mapping[str, str]) -> SitePlan:
    if all(old == new for old, new in names.items()):
        return run

    def by_asset(table: Mapping[str, T]) -> dict[str, T]:
        """The keys are names, or rows such as `cars:moved`."""
        parts = {key: key.partition(":") for key in table}
        return {names.get(name, name) + colon + row: table[key] for key, (name, colon, row) in parts.items()}

    def by_series(table: Mapping[str, T]) -> dict[str, T]:
        """The keys are such as `turbine.on`."""
        parts = {key: key.rpartition(".") for key in table}
        return {names.get(name, name) + dot + series: table[key] for key, (name, dot, series) in parts.items()}

    problem, schedule, start = run.problem, run.schedule, run.problem.start
    assets = [asset.model_copy(update={"name": names[asset.name]}) for asset in problem.site.assets]
    problem = replace(
        problem,
        site=problem.site.with_assets(assets),
        known=replace(problem.known, assets=by_asset(problem.known.assets)),
        start=replace(start, assets=by_asset(start.assets)),
        forecast=Day(by_asset(problem.forecast.power_kw), by_asset(problem.forecast.sessions)),
        bands=by_asset(problem.bands),
    )
    schedule = replace(
        schedule,
        power_kw=by_asset(schedule.power_kw),
        stored_kwh=by_asset(schedule.stored_kwh),
        vehicles=by_asset(schedule.vehicles),
        commitments=by_series(schedule.commitments),
    )
    return SitePlan(problem, schedule)
