"""Plans, set-points and settlements in the store: publishing them atomically, and finding them again."""

from __future__ import annotations

import datetime as dt
import hashlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock

from ..models.planning.site_plan import SitePlan
from .documents import Dated, PlannedSite, SettledSite, SiteEntries, TableIndex
from .plan_tables import plans_from
from .store import Ref, Store, read_document, read_tables, slug, write, write_document

DAMAGE = (OSError, ValueError, KeyError, IndexError, TypeError)
"""The errors that reading a missing or damaged file may raise."""
_CLOCK_SKEW = dt.timedelta(minutes=5)
"""How far another machine's clock may be ahead of ours. A time further ahead is a rehearsal or a wrong clock."""


@dataclass(frozen=True)
class Published:
    """A document in the store, and the tables that it names. Paths in it are relative, so a store can be moved."""

    path: Path
    document: Mapping[str, Any]
    """As it was parsed. Read it through the models in `documents.py`."""

    @classmethod
    def read(cls, path: Path) -> Published:
        return cls(path, read_document(path))

    @property
    def folder(self) -> str:
        """The name of the folder that holds its tables."""
        return TableIndex.of(self.document).folder

    @property
    def tables(self) -> dict[str, Ref]:
        index = TableIndex.of(self.document)
        folder = self.path.parent / index.folder
        return {name: Ref(path=folder / f"{name}.parquet", sha256=sha256) for name, sha256 in index.tables.items()}

    def intact_tables(self) -> dict[str, Ref]:
        """Raises one of `DAMAGE` if a table is not as it was published."""
        if damaged := [ref.path for ref in self.tables.values() if not ref.is_intact()]:
            raise ValueError(f"{damaged[0]} is missing or was changed")
        return self.tables

    def site_plan(self, site: str) -> SitePlan | None:
        return site_plan(self.intact_tables(), site)

    def planned_site(self, site: str) -> PlannedSite | None:
        """A site's entry, if this is a day-ahead plan."""
        entry = SiteEntries.of(self.document).sites.get(site)
        return PlannedSite.of(entry) if entry else None

    def settled_site(self, site: str) -> SettledSite | None:
        """A site's entry, if this is a settlement."""
        entry = SiteEntries.of(self.document).sites.get(site)
        return SettledSite.of(entry) if entry else None


def site_plan(tables: Mapping[str, Ref], site: str) -> SitePlan | None:
    """One site's part of a plan's tables. None if the plan does not have that site."""
    site_tables = {name: table[table["site"] == site] for name, table in read_tables(tables).items()}
    return next(iter(plans_from(site_tables)), None)


def publish(
    path: Path,
    time: dt.datetime,
    body: Mapping[str, Any],
    tables: Mapping[str, Ref],
    files: Mapping[str, str],
    *,
    method: str | None = None,
) -> tuple[dict[str, Ref], bool]:
    """Write the tables and files into a folder beside `path`, and then the document that names that folder.

    Until the document is in place, readers see the one before it. The folder is named by its content and by the
    `method`, if it holds a plan. Returns every file by name, and whether this is now the current document: it never
    replaces one of a later `time`.
    """
    identity = [str(method), *(ref.sha256 for ref in tables.values()), *files.values()]
    folder = path.with_name(f"{path.stem}-{hashlib.sha256(''.join(identity).encode()).hexdigest()[:12]}")
    written = {name: write(folder / f"{name}.parquet", ref.read_bytes()) for name, ref in tables.items()}
    written |= {name: write(folder / name, text) for name, text in files.items()}
    hashes = {name: ref.sha256 for name, ref in tables.items()}
    with _sole_writer(path, time) as is_current:
        if is_current:
            document = {"time": time.isoformat(), **body, "folder": folder.name, "tables": hashes}
            written[path.name] = write_document(path, document)
    return written, is_current


def publish_latest(path: Path, time: dt.datetime, body: Mapping[str, Any], files: Mapping[Path, str]) -> bool:
    """Replace a document that names no tables, and the files beside it, unless it is of a later `time`."""
    with _sole_writer(path, time) as is_current:
        if is_current:
            for file_path, text in files.items():
                write(file_path, text)
            write_document(path, {"time": time.isoformat(), **body})
    return is_current


def published_time(path: Path) -> dt.datetime | None:
    """The time of the document at `path`. None if it is missing or damaged."""
    try:
        return Dated.of(read_document(path)).time
    except DAMAGE:
        return None


def is_ahead_of_clock(time: dt.datetime) -> bool:
    return time > dt.datetime.now(dt.UTC) + _CLOCK_SKEW


@contextmanager
def _sole_writer(path: Path, time: dt.datetime) -> Iterator[bool]:
    """Holds off other writers, and yields whether `time` is the latest. The system frees a killed run's lock."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(path.with_name(".lock")):
        published = published_time(path)
        # A rehearsal of tomorrow, or a wrong clock, must not hold off the present until then.
        yield published is None or published <= time or (is_ahead_of_clock(published) and not is_ahead_of_clock(time))


def plan_path(store: Store, owner: str, day: dt.date) -> Path:
    """`owner` is the portfolio, which for a site on its own has the site's name."""
    return store.day_folder(owner, day) / "plan.json"


def settlement_path(store: Store, owner: str, day: dt.date) -> Path:
    return store.day_folder(owner, day) / "settlement.json"


def replan_path(store: Store, owner: str, site: str, day: dt.date) -> Path:
    return store.day_folder(owner, day) / f"{_name_for_site('replan', owner, site)}.json"


def setpoints_path(store: Store, owner: str, site: str) -> Path:
    return store.site_folder(owner) / f"{_name_for_site('setpoints', owner, site)}.json"


def ocpp_path(store: Store, owner: str, site: str) -> Path:
    return store.site_folder(owner) / f"{_name_for_site('ocpp', owner, site)}.json"


def control_path(store: Store, owner: str, site: str, time: dt.datetime) -> Path:
    """The document of the intraday run at `time`, which is in the site's zone."""
    return (
        store.day_folder(owner, time.date())
        / _name_for_site("intraday", owner, site)
        / f"{_stamp(time.timestamp())}.json"
    )


def curtailment_path(store: Store, owner: str, site: str, day: dt.date) -> Path:
    return store.day_folder(owner, day) / f"{_name_for_site('curtailment', owner, site)}.json"


def control_paths(store: Store, owner: str, site: str, day: dt.date, before: float) -> list[Path]:
    """The day's intraday runs from before an instant, oldest first."""
    paths = sorted((store.day_folder(owner, day) / _name_for_site("intraday", owner, site)).glob("*Z.json"))
    return [path for path in paths if path.stem < _stamp(before)]


def _name_for_site(name: str, owner: str, site: str) -> str:
    """The sites of a portfolio share its folders, so their files carry the site's name."""
    return name if owner == site else f"{name}-{slug(site)}"


def _stamp(instant: float) -> str:
    return f"{dt.datetime.fromtimestamp(instant, dt.UTC):%Y%m%dT%H%M%SZ}"
