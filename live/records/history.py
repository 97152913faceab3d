"""Writes sessions and readings as plain CSV files, which the site file's readers take as they are."""

import csv
import io
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from ...data.recorded import Recorded
from ...data.store import write
from ...models.core.schema.site import Site
from ..chargers.session import Session
from ..clock import utc_text
from .memory import sessions_that_left

_COLUMNS = (
    *("session", "arrival", "departure", "energy_kwh", "charger", "connector"),
    *("phases", "driver", "stated_departure", "stated_energy_kwh"),
)


def write_sessions(site: Site, database: Path) -> None:
    """Whole, since a late message may correct any session. Rows from before the database began are kept."""
    fleet_of = {charger.id: charger.fleet for charger in site.chargers}
    by_fleet: dict[str, list[Session]] = defaultdict(list)
    for session in sessions_that_left(database):
        if session.charger in fleet_of and (session.start_key or session.energy_kwh):
            by_fleet[fleet_of[session.charger]].append(session)
    for fleet, sessions in by_fleet.items():
        file, text = Recorded.of(site).sessions(fleet), io.StringIO()
        writer = csv.DictWriter(text, _COLUMNS, extrasaction="ignore", lineterminator="\n")
        writer.writeheader()
        writer.writerows(_rows_of_others(file, sessions))
        writer.writerows(map(_row, sessions))
        write(file, text.getvalue())


def _rows_of_others(file: Path, sessions: list[Session]) -> Iterable[dict[str, str]]:
    """Those that the database does not hold, since it may have been deleted. A booking's id can come again."""
    first_arrival = {session.id: utc_text(session.arrival) for session in reversed(sessions)}
    if not file.exists():
        return []
    with file.open(encoding="utf-8", newline="") as opened:
        rows = list(csv.DictReader(opened, restval=""))
    return [row for row in rows if row.get("arrival", "") < first_arrival.get(row.get("session", ""), "9999")]


def _row(session: Session) -> dict[str, object]:
    assert session.departure is not None
    values = (
        session.id,
        utc_text(session.arrival),
        utc_text(max(session.departure, session.arrival + 1)),
        f"{session.energy_kwh:.3f}",
        session.charger,
        session.connector,
        session.phases,
        session.driver,
        session.stated_departure and utc_text(session.stated_departure),
        session.stated_energy_kwh and f"{session.stated_energy_kwh:.3f}",
    )
    return dict(zip(_COLUMNS, values, strict=True))


def append_reading(file: Path, start: float, kw: float) -> None:
    """The mean of the step that began at `start`."""
    row = f"{utc_text(start)},{kw:.3f}\n"
    if not file.exists():
        write(file, f"start,power (kW)\n{row}")
        return
    with file.open("a", encoding="utf-8") as opened:
        opened.write(row)
