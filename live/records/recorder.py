"""Reads and writes the link's files. That happens in other threads, so a slow disk never holds up the guard."""

import asyncio
import json
import math
import sqlite3
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

from ...data.published import DAMAGE
from ...data.readers import read_sessions
from ...data.recorded import Recorded
from ...data.store import version_of, write
from ...models.assets.fleet.keys import Fleet
from ...models.core.errors import BadInput
from ...models.core.schema.site import Site
from ...models.core.schema.state import ImposedLimit, State
from ...models.core.sessions import Sessions
from ..chargers.ledger import Ledger
from ..chargers.session import Session
from ..clock import utc_text
from ..plant import PlantSample
from .history import append_reading, write_sessions
from .memory import Memory
from .metering import Metering
from .promises import apply_bookings, apply_statement, session_meant
from .set_points import SetPoints
from .state import state_document

Result = TypeVar("Result")

_STATE_SECONDS = 10.0
"""How often the state file is written while no vehicle comes or goes. Chargers report no more often."""
_DEVIATION_SECONDS = 60.0
"""The other load is compared as a mean over this long, so that a motor's start causes no control run."""
_DEVIATION_SHARE = 0.2
"""Of the import limit, unless `deviation_kw` is set."""
_LOG_REST = 100.0
"""Writing the sessions' log is followed by a pause this many times as long, since a large site's takes seconds."""


class Recorder:
    def __init__(self, site: Site, set_points_file: Path, ledger: Ledger, memory: Memory, metering: Metering) -> None:
        self._site, self._ledger, self._memory, self._metering = site, ledger, memory, metering
        self._recorded, self._set_points_file = Recorded.of(site), set_points_file
        self._fleets = {fleet.name: fleet for fleet in site.of(Fleet)}
        self.set_points: SetPoints | None = None
        self.imposed = tuple(map(ImposedLimit.model_validate, memory.note("imposed") or ()))
        """The limits that `trigger` has last sent."""
        self._versions: dict[Path, object] = {}
        self._bookings: dict[str, Sessions] = {}
        self._listed: set[str] = set()
        self._state_at = self._log_after = -math.inf
        self._logged_departures: int | None = None
        self._usual_kw: float | None = None
        """The other load when the last control run was made or asked for."""

    async def take_in(self) -> None:
        """New set-points and bookings."""
        if self._has_changed(file := self._set_points_file):
            self.set_points = await self._in_thread(file, SetPoints.read, file) or self.set_points
            self._usual_kw = None
            self._ledger.changed.set()
        for name, fleet in self._fleets.items():
            if fleet.booked and self._has_changed(file := fleet.booked.file):
                bookings = await self._in_thread(file, _read_bookings, fleet, self._site.timezone)
                self._bookings |= {} if bookings is None else {name: bookings}

    async def hand_out(self, sample: PlantSample, import_limit_kw: float) -> None:
        """The state, the history, and any request for a control run."""
        now = self._ledger.clock.now()
        for name, bookings in self._bookings.items():
            apply_bookings(self._fleets[name], bookings, self._sessions(name), self._memory, now)
        cause = await self._take_statements() or self._deviation(now, import_limit_kw)
        listed = {session.id for session in self._sessions()}
        self._metering.keep()
        if cause or listed != self._listed or abs(now - self._state_at) >= _STATE_SECONDS:
            self._listed, self._state_at = listed, now
            await self._write_state(sample, now)
        if cause:
            await self._in_thread(self._recorded.rerun, write, self._recorded.rerun, f"{utc_text(now)} {cause}\n")
        await self.write_history(at_once=False)

    async def write_history(self, *, at_once: bool) -> None:
        while self._metering.ended_steps:
            name, start, kw = self._metering.ended_steps.pop(0)
            await self._in_thread(file := self._recorded.readings(name), append_reading, file, start, kw)
        departures, began = self._memory.departures, time.monotonic()
        if departures != self._logged_departures and (at_once or began >= self._log_after):
            await self._in_thread(self._recorded.folder, write_sessions, self._site, self._memory.file)
            self._logged_departures = departures
            self._log_after = began + _LOG_REST * (time.monotonic() - began) / self._ledger.clock.speed

    async def _write_state(self, sample: PlantSample, now: float) -> None:
        measured_kw = dict(self._metering.measured_kw)
        # Before the first run there is nothing to compare with, and a step's mean stands in.
        since = self.set_points.time.timestamp() if self.set_points else now - 60 * self._site.step_minutes
        if (mean_kw := self._metering.grid.mean_since(since)) is not None:
            measured_kw["grid"] = mean_kw
        limits = _written(limit for limit in self.imposed if limit.until is None or limit.until.timestamp() > now)
        text = json.dumps(state_document(self._site, self._ledger, sample, measured_kw, now) | {"limits": limits})
        await self._in_thread(file := self._site.operation.state_file or self._recorded.state, write, file, text)

    def _deviation(self, now: float, import_limit_kw: float) -> str | None:
        if (kw := self._metering.other_load.mean_since(now - _DEVIATION_SECONDS)) is None:
            return None
        usual_kw = self._usual_kw = kw if self._usual_kw is None else self._usual_kw
        if abs(kw - usual_kw) <= (self._ledger.live.deviation_kw or _DEVIATION_SHARE * import_limit_kw or math.inf):
            return None
        self._usual_kw = kw
        return f"the other load went from {usual_kw:.1f} to {kw:.1f} kW"

    async def _take_statements(self) -> str | None:
        files = sorted(self._recorded.statements.glob("*.json"))
        for file in files:
            if (statement := await self._in_thread(file, _take_statement, file)) is None:
                continue
            if "limits" in statement.model_fields_set:
                self.imposed = statement.limits
                self._memory.keep_note("imposed", _written(self.imposed))
            for vehicle in statement.vehicles or ():
                if session := session_meant(vehicle, self._sessions(vehicle.fleet)):
                    apply_statement(self._fleets[vehicle.fleet], vehicle, session)
                    self._memory.keep_session(session)
                else:
                    cause = f"no running session is {vehicle.session!r}, so it was ignored. Give its charger too."
                    self._ledger.faults.event("trigger", "unknown", cause)
        return "a trigger" if files else None

    def _sessions(self, fleet: str | None = None) -> list[Session]:
        connectors = self._ledger.connectors
        return [one.session for charger, one in connectors if one.session and fleet in (None, charger.keys.fleet)]

    def _has_changed(self, file: Path) -> bool:
        earlier, self._versions[file] = self._versions.get(file), version_of(file)
        return self._versions[file] not in (earlier, None)

    async def _in_thread(self, file: Path, work: Callable[..., Result], *arguments: object) -> Result | None:
        try:
            return await asyncio.to_thread(work, *arguments)
        except (*DAMAGE, BadInput, sqlite3.Error) as error:
            self._ledger.faults.event("records", file.name, f"{file} cannot be used, and control goes on: {error}")
            return None


def _read_bookings(fleet: Fleet, timezone: str) -> Sessions:
    assert fleet.booked
    return Sessions.from_frame(read_sessions(fleet.booked, timezone, strict=True).frame)


def _take_statement(file: Path) -> State:
    text = file.read_bytes()
    file.unlink()
    return State.model_validate_json(text)


def _written(limits: Iterable[ImposedLimit]) -> list[dict[str, Any]]:
    return [limit.model_dump(mode="json") for limit in limits]
