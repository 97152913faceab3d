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
from .plan_tables import plans_from
from .store import Ref, Store, read_document, read_tables, slug, write, write_document

DAMAGE = (OSError, ValueError, KeyError, IndexError, TypeError)
"""How reading a damaged file shows."""
_CLOCK_SKEW = dt.timedelta(minutes=5)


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

    def intact_tables(self) -> dict[str, Ref]:
        """Raises one of `DAMAGE` if a table is not as it was published."""
        if damaged := [ref.path for ref in self.tables.values() if not ref.is_intact()]:
            raise ValueError(f"{damaged[0]} is missing or was changed")
        return self.tables

    def site_plan(self, site: str) -> SitePlan | None:
        return site_plan(self.intact_tables(), site)


def site_plan(tables: Mapping[str, Ref], site: str) -> SitePlan | None:
    own = {name: table[table["site"] == site] for name, table in read_tables(tables).items()}
    return next(iter(plans_from(own)), None)


def publish(
    path: Path, time: dt.datetime, facts: Mapping[str, Any], tables: Mapping[str, Ref], files: Mapping[str, str]
) -> tuple[dict[str, Ref], bool]:
    """Fill a folder beside `path`, then name it there. Until that last rename, readers see what was there before.

    Returns every file by name, and whether this is now the current one: it never replaces one of a later `time`.
    """
    contents = [str(facts.get("method")), *(ref.sha256 for ref in tables.values()), *files.values()]
    folder = path.with_name(f"{path.stem}-{hashlib.sha256(''.join(contents).encode()).hexdigest()[:12]}")
    written = {name: write(folder / f"{name}.parquet", ref.read_bytes()) for name, ref in tables.items()}
    written |= {name: write(folder / name, text) for name, text in files.items()}
    hashes = {name: ref.sha256 for name, ref in tables.items()}
    with _turn(path, time) as current:
        if current:
            document = {"time": time.isoformat(), **facts, "folder": folder.name, "tables": hashes}
            written[path.name] = write_document(path, document)
    return written, current


def publish_latest(path: Path, time: dt.datetime, facts: Mapping[str, Any], files: Mapping[Path, str]) -> bool:
    """Replace a document that names no tables, and the files beside it, unless it is of a later `time`."""
    with _turn(path, time) as current:
        if current:
            for other, text in files.items():
                write(other, text)
            write_document(path, {"time": time.isoformat(), **facts})
    return current


def published_time(path: Path) -> dt.datetime | None:
    """None if nothing is there that a run of the present has to respect."""
    try:
        return dt.datetime.fromisoformat(read_document(path)["time"])
    except DAMAGE:
        return None


def is_ahead_of_clock(time: dt.datetime) -> bool:
    return time > dt.datetime.now(dt.UTC) + _CLOCK_SKEW


@contextmanager
def _turn(path: Path, time: dt.datetime) -> Iterator[bool]:
    """Holds off other writers, and yields whether `time` is the latest. The system frees a killed run's lock."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(path.with_name(".lock")):
        theirs = published_time(path)
        # A rehearsal of tomorrow, or a wrong clock, must not hold off the present until then.
        yield theirs is None or theirs <= time or (is_ahead_of_clock(theirs) and not is_ahead_of_clock(time))


def plan_path(store: Store, owner: str, day: dt.date) -> Path:
    """`owner` is the portfolio, which for a site on its own has the site's name."""
    return store.day_folder(owner, day) / "plan.json"


def settlement_path(store: Store, owner: str, day: dt.date) -> Path:
    return store.day_folder(owner, day) / "settlement.json"


def replan_path(store: Store, owner: str, site: str, day: dt.date) -> Path:
    return store.day_folder(owner, day) / f"{_own('replan', owner, site)}.json"


def setpoints_path(store: Store, owner: str, site: str) -> Path:
    return store.site_folder(owner) / f"{_own('setpoints', owner, site)}.json"


def ocpp_path(store: Store, owner: str, site: str) -> Path:
    return store.site_folder(owner) / f"{_own('ocpp', owner, site)}.json"


def control_path(store: Store, owner: str, site: str, time: dt.datetime) -> Path:
    """`time` is local."""
    return store.day_folder(owner, time.date()) / _own("intraday", owner, site) / f"{_stamp(time.timestamp())}.json"


def curtailment_path(store: Store, owner: str, site: str, day: dt.date) -> Path:
    return store.day_folder(owner, day) / f"{_own('curtailment', owner, site)}.json"


def control_paths(store: Store, owner: str, site: str, day: dt.date, before: float) -> list[Path]:
    """The day's intraday runs from before an instant, oldest first."""
    every = sorted((store.day_folder(owner, day) / _own("intraday", owner, site)).glob("*Z.json"))
    return [path for path in every if path.stem < _stamp(before)]


def _own(name: str, owner: str, site: str) -> str:
    return name if owner == site else f"{name}-{slug(site)}"


def _stamp(instant: float) -> str:
    return f"{dt.datetime.fromtimestamp(instant, dt.UTC):%Y%m%dT%H%M%SZ}"
