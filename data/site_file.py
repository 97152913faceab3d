"""Reads site and portfolio files, and names every fault in them at once."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from ..models.assets.files import SiteFile
from ..models.assets.fleet.streams import drawing_apart
from ..models.core.errors import BadInput
from ..models.core.schema.site import Portfolio, Site
from ..models.network.safe_currents import safe_current_faults
from .open_questions import open_questions
from .recorded import with_live_defaults
from .urdb.grid_keys import UrdbTariff, with_tariff
from .validation import faults_of, read_text

FORMAT = 1
"""The newest `version` of a site file that this release reads."""
_MOST_BYTES = 5_000_000
"""Far above any site file, so that a wrong file is refused before it is parsed."""


def load_portfolio(path: Path | str) -> Portfolio:
    """A portfolio file, or a site file as a portfolio of one."""
    path = Path(path)
    table = _read_toml(path)
    if "sites" not in table:
        return Portfolio.of(_site(path, table))
    files = table["sites"]
    if not isinstance(files, list) or not all(isinstance(file, str) for file in files):
        raise BadInput(f'{path.name}: sites must be a list of site files, such as ["a.toml", "b.toml"].')
    sites: list[Site] = []
    faults: list[str] = []
    for file in files:
        try:
            sites.append(_site(path.parent / file, _read_toml(path.parent / file)))
        except BadInput as error:
            faults += error.faults
    try:
        portfolio = _validate(Portfolio, {**table, "sites": () if faults else sites}, path)
    except BadInput as error:
        # The list of sites was left empty above if one of them has faults. That is no fault of the portfolio file.
        portfolio_faults = [
            fault for fault in error.faults if not (faults and fault.startswith(f"{path.name}: sites:"))
        ]
        raise BadInput(*faults, *portfolio_faults) from None
    members = tuple(site.model_copy(update={"plan": portfolio.plan}) for site in drawing_apart(portfolio.sites))
    return portfolio.model_copy(update={"sites": members})


def _site(path: Path, table: dict[str, Any]) -> Site:
    """A site from its table. A fleet's `demand.file` is read in, and the keys beside it take precedence.

    `grid.tariff` is replaced by plain keys, so that a stored plan opens without the rate's file.
    """
    grid = table.get("grid")
    if isinstance(grid, dict) and "tariff" in grid:
        tariff = _tariff(path, grid.pop("tariff"))
        table["grid"] = with_tariff(grid, tariff, with_holidays="holidays" in table)
    fleets = table.get("fleets")
    for fleet in fleets if isinstance(fleets, list) else ():
        demand = fleet.get("demand") if isinstance(fleet, dict) else None
        if isinstance(demand, dict) and isinstance(demand.get("file"), str):
            fleet["demand"] = _read_toml(path.parent / demand.pop("file")) | demand
    site = with_live_defaults(_validate(SiteFile, table, path))
    if faults := list(safe_current_faults(site)):
        raise BadInput(*(f"{path.name}: {fault}" for fault in faults))
    return site


def _tariff(path: Path, table: Any) -> UrdbTariff:
    if not isinstance(table, dict):
        raise BadInput(f'{path.name}: grid.tariff must be a table, such as {{ urdb = "rate.json" }}.')
    try:
        return UrdbTariff.model_validate(table, context={"folder": path.parent})
    except ValidationError as error:
        faults = faults_of(error, UrdbTariff, table)
        raise BadInput(*(f"{path.name}: grid.tariff.{fault}" for fault in faults)) from None


M = TypeVar("M", bound=BaseModel)


def _validate(model: type[M], table: Mapping[str, Any], path: Path) -> M:
    version = table.get("version")
    if isinstance(version, int) and version > FORMAT:
        raise BadInput(
            f"{path.name}: version {version} is newer than this release reads ({FORMAT}). Upgrade ChargeAhead."
        )
    try:
        return model.model_validate(table, context={"folder": path.parent})
    except ValidationError as error:
        raise BadInput(*(f"{path.name}: {fault}" for fault in faults_of(error, model, table))) from None


def _read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, _MOST_BYTES)
    if questions := [f"{path.name}, {question}" for question in open_questions(text)]:
        raise BadInput(*questions)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise BadInput(f"{path.name}: this is not valid TOML: {error}. Correct that line.") from None
    except RecursionError:
        raise BadInput(f"{path.name}: its tables are nested too deeply. Flatten them.") from None
