"""Which runs are using a store's cache, and removing what none has used for long."""

import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from ..models.core.errors import BadInput
from ..models.core.timeline import DAY
from .store import DRAFTS, Store


@contextmanager
def in_use(store: Store) -> Iterator[Path]:
    """Marks the cache as used by this run. The system frees the mark of a run that is killed."""
    mark = store.runs / f"{uuid.uuid4().hex}.lock"
    mark.parent.mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(mark):
            yield mark
    finally:
        with suppress(OSError):
            mark.unlink()


def used_by_others(store: Store, own: Path) -> bool:
    return any(_is_held(mark) for mark in store.runs.glob("*.lock") if mark != own)


def prune(store: Store, days: float) -> tuple[int, int]:
    """Remove cache entries that no run has used for `days`, and the drafts of killed runs. Returns files and bytes."""
    if not store.root.is_dir():
        raise BadInput(f"{store.root}: there is no such store. Give --out the folder that the runs wrote to.")
    files = size = 0
    before = time.time() - days * DAY
    marks = [mark for mark in store.runs.glob("*.lock") if not _is_held(mark)]
    for path in [*(path for folder in store.cache for path in folder.glob("*")), *store.root.rglob(DRAFTS), *marks]:
        # Another run may rename or remove a file at any moment.
        with suppress(FileNotFoundError):
            if path.is_file() and (status := path.stat()).st_mtime < before:
                path.unlink()
                files, size = files + 1, size + status.st_size
    return files, size


def _is_held(mark: Path) -> bool:
    try:
        with FileLock(mark, timeout=0):
            return False
    except Timeout:
        return True
