"""The link's database: sessions, the limits that chargers hold, and the running demand windows.

Every change is committed at once, and outlasts a killed process. A full disk is a fault, and does not stop control.
"""

import hmac
import json
import os
import secrets
import sqlite3
from pathlib import Path
from typing import Any

from ...models.core.errors import BadInput
from ..chargers.session import Session
from ..faults import Faults

_TABLES = """
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = NORMAL;
    CREATE TABLE IF NOT EXISTS notes (name TEXT PRIMARY KEY, body TEXT);
    CREATE TABLE IF NOT EXISTS sessions (
        number INTEGER PRIMARY KEY, id TEXT, charger TEXT, connector INTEGER, arrival REAL, departure REAL,
        start_key TEXT, transaction_id TEXT, is_stopped INTEGER, body TEXT
    );
    CREATE INDEX IF NOT EXISTS by_start ON sessions (charger, start_key);
    CREATE INDEX IF NOT EXISTS by_transaction ON sessions (charger, transaction_id);
    CREATE INDEX IF NOT EXISTS by_arrival ON sessions (charger, connector, arrival);
"""
_KEY_BYTES = 32
_HASH_CHARACTERS = 16
"""64 bits, so that no two cards of a site share a hash."""


class Memory:
    def __init__(self, folder: Path, faults: Faults, now: float) -> None:
        self.file, self._faults = folder / "link.sqlite", faults
        self._card_key = _card_key(folder / "card-key")
        try:
            self._database = sqlite3.connect(self.file, isolation_level=None)
            self._database.executescript(_TABLES)
            (highest,) = self._database.execute("SELECT max(number) FROM sessions").fetchone()
        except sqlite3.Error as error:
            remedy = "If it is damaged, delete it. Only the running sessions are lost."
            raise BadInput(f"{self.file} cannot be opened: {error}. {remedy}") from None
        # A new database counts on from the clock, so that it reuses no id that a charger may still hold.
        self._number: int = highest or int(now // 2) % 2**30
        self.departures = 0
        """Counts the changes to sessions that have left, so that their log is written only when it has to be."""

    def close(self) -> None:
        self._database.close()

    def hashed(self, card: str) -> str:
        """Card ids are compared without regard to case."""
        return hmac.digest(self._card_key, card.upper().encode(), "sha256").hex()[:_HASH_CHARACTERS]

    def next_number(self) -> int:
        self._number += 1
        return self._number

    def keep_note(self, name: str, body: object) -> None:
        self._run("REPLACE INTO notes VALUES (?, ?)", name, json.dumps(body))

    def note(self, name: str) -> Any:
        return next((json.loads(body) for (body,) in self._run("SELECT body FROM notes WHERE name = ?", name)), None)

    def keep_session(self, session: Session) -> None:
        keys = session.number, session.id, session.charger, session.connector, session.arrival, session.departure
        more = session.start_key, session.transaction, session.is_stopped, json.dumps(vars(session))
        self._run("REPLACE INTO sessions VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", *keys, *more)
        self.departures += session.departure is not None

    def open_sessions(self) -> list[Session]:
        return self._sessions("departure IS NULL ORDER BY arrival")

    def unstopped(self, charger: str) -> list[Session]:
        return self._sessions("charger = ? AND NOT is_stopped", charger)

    def find(self, charger: str, *, start_key: str | None = None, transaction: str | None = None) -> Session | None:
        column = "start_key" if start_key else "transaction_id"
        condition = f"charger = ? AND {column} = ? ORDER BY number DESC LIMIT 1"
        return next(iter(self._sessions(condition, charger, start_key or transaction)), None)

    def before(self, session: Session) -> Session | None:
        """The one before it at its connector."""
        condition = "charger = ? AND connector = ? AND arrival < ? ORDER BY arrival DESC LIMIT 1"
        return next(iter(self._sessions(condition, session.charger, session.connector, session.arrival)), None)

    def left_since(self, charger: str, instant: float) -> list[Session]:
        return self._sessions("charger = ? AND departure >= ?", charger, instant)

    def _sessions(self, condition: str, *values: object) -> list[Session]:
        rows = self._run(f"SELECT body FROM sessions WHERE {condition}", *values)
        return [Session(**json.loads(body)) for (body,) in rows]

    def _run(self, statement: str, *values: object) -> list[Any]:
        try:
            return self._database.execute(statement, values).fetchall()
        except sqlite3.Error as error:
            cause = f"{self.file}: {error}. Sessions are not being recorded. Check permissions and free space."
            self._faults.event("records", "database", cause)
            return []


def sessions_that_left(file: Path) -> list[Session]:
    """By a connection of its own, so that it can run in another thread."""
    database = sqlite3.connect(file)
    try:
        rows = database.execute("SELECT body FROM sessions WHERE departure IS NOT NULL ORDER BY arrival")
        return [Session(**json.loads(body)) for (body,) in rows]
    finally:
        database.close()


def _card_key(file: Path) -> bytes:
    """Made once, and readable by its owner alone. Without it, a hash cannot be tried against all possible cards."""
    if not file.exists() or not file.stat().st_size:
        with open(file, "wb", opener=lambda path, flags: os.open(path, flags, 0o600)) as opened:
            opened.write(secrets.token_bytes(_KEY_BYTES))
            opened.flush()
            os.fsync(opened.fileno())
    return file.read_bytes()
