"""What a site file and a state file may say: the keys that all sites share, and those of each registered kind."""

from collections.abc import Iterable, Mapping
from types import GenericAlias
from typing import Any

from pydantic import Field, create_model

from ..core.schema.asset import Uncertain
from ..core.schema.base import Table
from ..core.schema.demands import Demands
from ..core.schema.site import Site
from ..core.schema.state import State
from .registry import KINDS, AnyKind


def _lists(kinds: Iterable[AnyKind]) -> dict[str, Any]:
    return {kind.key: (GenericAlias(tuple, (kind.table, ...)), ()) for kind in kinds}


def _tables(kinds: Iterable[AnyKind]) -> dict[str, Any]:
    readings = {kind.key: kind.reading_table for kind in kinds if kind.reading_table}
    return {key: (GenericAlias(dict, (str, table)), Field(default_factory=dict)) for key, table in readings.items()}


_UNCERTAIN = [kind for kind in KINDS if issubclass(kind.table, Uncertain)]
SiteDemands: type[Demands] = create_model("SiteDemands", __base__=Demands, __module__=__name__, **_lists(_UNCERTAIN))
SiteFile: type[Site] = create_model("SiteFile", __base__=Site, __module__=__name__, **_lists(KINDS))
SiteFile.demands_table = SiteDemands
StateFile: type[State] = create_model("StateFile", __base__=State, __module__=__name__, **_tables(KINDS))


def readings_of(state: State, kind: AnyKind) -> Mapping[str, Table]:
    """By asset of this kind: what the state says of it."""
    readings: Mapping[str, Table] = getattr(state, kind.key) if kind.reading_table else {}
    return readings
