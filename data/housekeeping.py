"""Tracks which runs are using a store's cache, and removes what no run has used for a long time."""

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
    """Holds a lock file while this run uses the cache. The operating system frees the lock of a run that is killed."""
    lock_file = store.runs / f"{uuid.uuid4().hex}.lock"
    lock_file.parent.mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(lock_file):
            yield lock_file
    finally:
        with suppress(OSError):
            lock_file.unlink()


def used_by_others(store: Store, this_run_lock: Path) -> bool:
    """Whether any other run holds a lock on the cache."""
    return any(_is_held(lock_file) for lock_file in store.runs.glob("*.lock") if lock_file != this_run_lock)


def prune(store: Store, days: float) -> tuple[int, int]:
    """Remove cache entries that no run has used for `days`, and the drafts of killed runs. Returns files and bytes."""
    if not store.root.is_dir():
        raise BadInput(f"{store.root}: there is no such store. Give --out the folder that the runs wrote to.")
    removed_files = removed_bytes = 0
    cutoff = time.time() - days * DAY
    stale_locks = [lock_file for lock_file in store.runs.glob("*.lock") if not _is_held(lock_file)]
    for path in [
        *(path for folder in store.cache for path in folder.glob("*")),
        *store.root.rglob(DRAFTS),
        *stale_locks,
    ]:
        # Another run may rename or remove a file at any moment.
        with suppress(FileNotFoundError):
            if path.is_file() and (status := path.stat()).st_mtime < cutoff:
                path.unlink()
                removed_files, removed_bytes = removed_files + 1, removed_bytes + status.st_size
    return removed_files, removed_bytes


def _is_held(lock_file: Path) -> bool:
    try:
        with FileLock(lock_file, timeout=0):
            return False
    except Timeout:
        return True
