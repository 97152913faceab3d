"""Plans and set-points in the store: publishing them atomically, and finding them again."""

from __future__ import annotations

import datetime as dt
import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock

from ..models.results import ControlSummary, PlanSummary, SitePlan
from .plan_tables import plans_from
from .store import Ref, Store, read_document, read_tables, slug, write, write_document

DAMAGE = (OSError, ValueError, KeyError, IndexError, TypeError)
"""How reading a damaged file shows."""


@dataclass(frozen=True)
class Published:
    """A document in the store, and the tables that it names. Paths in it are relative, so a store can be moved."""

    path: Path
    document: Mapping[str, Any]

    @classmethod
    def read(cls, path: Path) -> Published:
        return cls(path, read_document(path))

    @property
    def tables(self) -> dict[str, Ref]:
        folder = self.path.parent / self.document["folder"]
        return {name: Ref(path=folder / f"{name}.parquet", sha256=sha) for name, sha in self.document["tables"].items()}

    def site_plan(self, site: str) -> SitePlan | None:
        """Raises one of `DAMAGE` if a table is not as it was published."""
        if damaged := [ref.path for ref in self.tables.values() if not ref.is_intact()]:
            raise ValueError(f"{damaged[0]} is missing or was changed")
        return next((plan for plan in plans_from(read_tables(self.tables)) if plan.problem.site.name == site), None)


def publish_plan(
    store: Store, summary: PlanSummary, tables: Mapping[str, Ref], files: Mapping[str, str], record: Mapping[str, Any]
) -> dict[str, Ref]:
    """Make this the day's plan. Until the last rename, readers see the one before it. Returns every file by name."""
    day = store.day_folder(summary.name, summary.day)
    folder = day / f"plan-{_identity(tables, summary.method)}"
    written = _copy(tables, folder) | {name: write(folder / name, text) for name, text in files.items()}
    facts = summary.model_dump(mode="json", exclude={"stages", "schedule", "vehicles", "report"})
    document = {**facts, **record, "folder": folder.name, "tables": {name: ref.sha256 for name, ref in tables.items()}}
    return {**written, "plan.json": write_document(day / "plan.json", document)}


def publish_control(
    store: Store, owner: str, site: str, summary: ControlSummary, tables: Mapping[str, Ref], record: Mapping[str, Any]
) -> tuple[Path, bool]:
    """Keep an intraday run. Returns its file, and whether it is the latest: it never replaces a newer one."""
    runs, stamp = _runs(store, owner, site, summary.time.date()), f"{summary.time.astimezone(dt.UTC):%Y%m%dT%H%M%SZ}"
    folder = runs / f"{stamp}-{_identity(tables, summary.controller)}"
    _copy(tables, folder)
    facts = {**summary.model_dump(mode="json", exclude={"stages", "setpoints"}), **record}
    hashes = {name: ref.sha256 for name, ref in tables.items()}
    write_document(runs / f"{stamp}.json", {**facts, "folder": folder.name, "tables": hashes})
    latest = setpoints_path(store, owner, site)
    with FileLock(latest.with_name(".lock")):
        try:
            newer = dt.datetime.fromisoformat(read_document(latest)["time"]) > summary.time
        except DAMAGE:
            newer = False
        if not newer:
            write_document(latest, facts)
    return runs / f"{stamp}.json" if newer else latest, not newer


def setpoints_path(store: Store, owner: str, site: str) -> Path:
    """`owner` is the portfolio, which for a site on its own has the site's name."""
    return store.site_folder(owner) / ("setpoints.json" if owner == site else f"setpoints-{slug(site)}.json")


def plan_path(store: Store, owner: str, day: dt.date) -> Path:
    return store.day_folder(owner, day) / "plan.json"


def control_paths(store: Store, owner: str, site: str, day: dt.date, before: float) -> Iterator[Path]:
    """The day's intraday runs from before an instant, latest first."""
    limit = f"{dt.datetime.fromtimestamp(before, dt.UTC):%Y%m%dT%H%M%SZ}"
    return (path for path in sorted(_runs(store, owner, site, day).glob("*Z.json"), reverse=True) if path.stem < limit)


def _runs(store: Store, owner: str, site: str, day: dt.date) -> Path:
    return store.day_folder(owner, day) / ("intraday" if owner == site else f"intraday-{slug(site)}")


def _identity(tables: Mapping[str, Ref], label: str) -> str:
    return hashlib.sha256("".join([label, *(ref.sha256 for ref in tables.values())]).encode()).hexdigest()[:12]


def _copy(tables: Mapping[str, Ref], folder: Path) -> dict[str, Ref]:
    return {name: write(folder / f"{name}.parquet", ref.path.read_bytes()) for name, ref in tables.items()}
