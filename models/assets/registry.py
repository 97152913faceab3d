"""The kinds of asset. A new one is a folder beside this file, and a line here."""

from collections.abc import Iterator
from importlib import import_module
from typing import Any

from ..core.schema.asset import Asset
from ..core.schema.demands import Demands
from .answers import Role
from .kind import AssetKind

_FOLDERS = (
    "load",
    "pv",
    "wind",
    "fleet",
    "shiftable_load",
    "battery",
    "generator",
    "heat_pump",
)
"""Each has a `kind.py` with its `KIND`. Schedules list their assets in this order."""

AnyKind = AssetKind[Any, Any]
KINDS: tuple[AnyKind, ...] = tuple(import_module(f".{folder}.kind", __package__).KIND for folder in _FOLDERS)
_BY_TABLE = {kind.table: kind for kind in KINDS}


def kind_of(asset: Asset) -> AnyKind:
    return _BY_TABLE[type(asset)]


def with_kinds(site: Demands, *roles: Role) -> Iterator[tuple[Asset, AnyKind]]:
    """Each of a site's assets with its kind. With `roles`, only those that have one of them, and in that order."""
    if not roles:
        return ((asset, _BY_TABLE[type(asset)]) for asset in site.assets)
    return ((asset, kind) for role in roles for kind in KINDS if kind.role is role for asset in site.of(kind.table))
