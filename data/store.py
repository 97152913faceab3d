"""The folder in which runs leave their work.

    _cache/tables/HASH.parquet       every stage's output, named by its content
    _cache/records/KEY               which tables a stage made from which inputs
    _cache/feeds/                    the last answers of web feeds
    _cache/runs/                     a lock for each run that is under way
    NAME/                            what is published; `published.py` has the paths

Every file is written whole under another name and then renamed, so that a reader never sees half of one.
"""

from __future__ import annotations

import datetime as dt
import errno
import hashlib
import io
import json
import os
import re
import uuid
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from pydantic import BaseModel, ConfigDict

from ..models.core.errors import BadInput

FORMAT = 1
DRAFTS = ".????????????????????????????????.tmp"
"""Matches a file that is being written."""
_FORMAT_KEY = b"chargeahead.format"


class Ref(BaseModel):
    """A file, and the content that it had when it was written."""

    model_config = ConfigDict(frozen=True)

    path: Path
    sha256: str

    def is_intact(self) -> bool:
        return file_hash(self.path) == self.sha256

    def read_bytes(self) -> bytes:
        raw = self.path.read_bytes()
        if hashlib.sha256(raw).hexdigest() != self.sha256:
            raise OSError(errno.EIO, "it changed while the run was using it", str(self.path))
        return raw


class Store(BaseModel):
    model_config = ConfigDict(frozen=True)

    root: Path

    @classmethod
    def at(cls, folder: Path | str) -> Store:
        root = Path(folder).absolute()
        if root.exists() and not root.is_dir():
            raise BadInput(f"{root} is a file, so it cannot be the store. Give --out a folder.")
        return cls(root=root)

    @property
    def tables(self) -> Path:
        return self.root / "_cache" / "tables"

    @property
    def records(self) -> Path:
        return self.root / "_cache" / "records"

    @property
    def feeds(self) -> Path:
        return self.root / "_cache" / "feeds"

    @property
    def runs(self) -> Path:
        return self.root / "_cache" / "runs"

    @property
    def cache(self) -> tuple[Path, ...]:
        return self.records, self.tables, self.feeds

    def site_folder(self, name: str) -> Path:
        return self.root / slug(name)

    def day_folder(self, name: str, day: dt.date) -> Path:
        return self.site_folder(name) / day.isoformat()

    def days(self, name: str) -> list[dt.date]:
        """Those that have a folder."""
        days = []
        for folder in self.site_folder(name).glob("????-??-??"):
            with suppress(ValueError):
                days.append(dt.date.fromisoformat(folder.name))
        return days

    def keep(self, tables: Mapping[str, pd.DataFrame]) -> dict[str, Ref]:
        """Put tables into the cache."""
        return {name: self.keep_file(parquet_bytes(table), ".parquet") for name, table in tables.items()}

    def keep_file(self, content: bytes | str, suffix: str) -> Ref:
        raw = content.encode() if isinstance(content, str) else content
        ref = write(self.tables / f"{hashlib.sha256(raw).hexdigest()}{suffix}", raw)
        mark_used(ref.path)
        return ref


def mark_used(path: Path) -> None:
    """Set a cache entry's time stamp to now, since pruning goes by when an entry was last used."""
    with suppress(OSError):
        os.utime(path)


def slug(name: str) -> str:
    """A name that is safe as a folder on every system. Different names give different slugs."""
    plain = re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")[:40]
    return plain if plain == name else f"{plain or 'site'}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def file_hash(path: Path) -> str | None:
    """A file's SHA-256 hash. None if there is no readable file."""
    try:
        if not path.is_file():
            return None
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None


def version_of(file: Path) -> tuple[int, int, int] | None:
    """Changes whenever the file does. None if there is none."""
    try:
        status = file.stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns, status.st_size


def write(path: Path, content: bytes | str) -> Ref:
    """Write a file atomically, unless it has this content already."""
    raw = content.encode() if isinstance(content, str) else content
    ref = Ref(path=path, sha256=hashlib.sha256(raw).hexdigest())
    if not ref.is_intact():
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
        try:
            with draft.open("wb") as file:
                file.write(raw)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(path)) from None
        finally:
            with suppress(OSError):
                draft.unlink()
    return ref


def parquet_bytes(table: pd.DataFrame) -> bytes:
    arrow = pa.Table.from_pandas(table, preserve_index=False)
    buffer = io.BytesIO()
    pq.write_table(arrow.replace_schema_metadata({**arrow.schema.metadata, _FORMAT_KEY: str(FORMAT)}), buffer)
    return buffer.getvalue()


def read_table(path: Path) -> pd.DataFrame:
    with pq.ParquetFile(path) as file:
        arrow = file.read()
    _check_format(path, int((arrow.schema.metadata or {}).get(_FORMAT_KEY, FORMAT)))
    return arrow.to_pandas()


def read_tables(refs: Mapping[str, Ref]) -> dict[str, pd.DataFrame]:
    return {name: read_table(ref.path) for name, ref in refs.items()}


def document_text(document: Mapping[str, Any]) -> str:
    return json.dumps({"format": FORMAT, **document}, indent=2, allow_nan=False) + "\n"


def write_document(path: Path, document: Mapping[str, Any]) -> Ref:
    return write(path, document_text(document))


def read_document(path: Path) -> dict[str, Any]:
    document = json.loads(path.read_bytes())
    if not isinstance(document, dict) or not isinstance(document.get("format"), int):
        raise ValueError(f"{path} has no format version")
    _check_format(path, document["format"])
    return document


def _check_format(path: Path, version: int) -> None:
    if version > FORMAT:
        raise BadInput(f"{path} is in format {version}, and this release reads up to {FORMAT}. Upgrade ChargeAhead.")
