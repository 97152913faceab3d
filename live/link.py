"""The link of one site."""

import asyncio
import math
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack, suppress
from pathlib import Path
from typing import Self

from filelock import FileLock, Timeout

from ..data.published import setpoints_path
from ..data.recorded import Recorded, with_live_defaults
from ..data.store import Store
from ..data.web import FeedError
from ..models.core.errors import BadInput
from ..models.core.schema.site import Site
from .chargers.ledger import Ledger
from .clock import Clock
from .faults import Faults
from .ocpp.endpoint import Endpoint
from .ocpp.passwords import passwords_of
from .plant import NoPlant, Plant, PlantSample
from .records.memory import Memory
from .records.metering import Metering
from .records.recorder import Recorder
from .status import LinkStatus
from .steering.known import KnownAhead
from .steering.report import status_of
from .steering.tick import Steering, Tick
from .steering.warnings import warn

_LEAST_TICK_SECONDS = 0.25
"""A plug-in has the guard run at once, but no more often than this."""
_RECORDING_SECONDS = 1.0
"""How often the link looks for new set-points, and for something to write."""
_REREADING_SECONDS = 300.0
"""How often the files that hold limits are read again."""
_HANDOVER_SECONDS = 10.0
"""In real time: how long a link waits for an earlier one of the same site to end."""


class Link:
    """Inside `async with`, it listens for chargers and runs the guard. On leaving, it releases the plant.

    `store` is the folder of the store, and `owner` the name of the site's portfolio, if it is in one. The chargers'
    passwords come from the environment.
    """

    def __init__(
        self, site: Site, store: Path, plant: Plant | None = None, clock: Clock | None = None, owner: str | None = None
    ) -> None:
        assert site.live
        self.site, self.plant, self.clock = with_live_defaults(site), plant or NoPlant(), clock or Clock()
        self.port = site.live.port
        """Once it listens, the real one, also where the site file says 0."""
        self._live, self._passwords = site.live, passwords_of(site)
        self._set_points_file = setpoints_path(Store.at(store), owner or site.name, site.name)
        self._faults = Faults(site.name, self.clock, lasting_seconds=3 * site.live.guard_seconds)
        self._sample = PlantSample()
        self._unsteered: set[str] = set()
        self._read_at = -math.inf

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            stack.push_async_callback(self.plant.release)
            self._open_records(stack)
            self._known, self._read_at = (
                KnownAhead.read(self.site, self.clock.now(), self._recorder.imposed),
                self.clock.now(),
            )
            await self._recorder.take_in()
            await self._run_plant()
            self.port = await stack.enter_async_context(Endpoint(self._live, self._passwords, self._ledger).listening())
            for work, seconds in (
                (self._run_plant, self._live.guard_seconds),
                (self._answer_change, _LEAST_TICK_SECONDS),
                (self._record, _RECORDING_SECONDS),
            ):
                stack.push_async_callback(_ended, asyncio.create_task(self._repeat(work, seconds)))
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *error: object) -> None:
        await self._stack.aclose()

    def status(self) -> LinkStatus:
        """As of the guard's last tick. Call it from the link's event loop."""
        assert self._steering.last
        return status_of(self.site, self._ledger, self._metering, self._sample, self._steering.last)

    def _open_records(self, stack: AsyncExitStack) -> None:
        folder = Recorded.of(self.site).folder
        folder.mkdir(parents=True, exist_ok=True)
        try:
            stack.enter_context(FileLock(folder / ".lock", timeout=_HANDOVER_SECONDS))
        except Timeout:
            raise BadInput(f"{folder} is in use by another link of {self.site.name}. Stop that one first.") from None
        memory = Memory(folder, self._faults, self.clock.now())
        stack.callback(memory.close)
        self._ledger = Ledger(self.site, memory, self._faults, self.clock)
        self._metering = Metering(self.site, memory)
        self._steering = Steering(self.site, self._ledger, self._metering, has_grid_meter=self.plant.has_grid_meter)
        self._recorder = Recorder(self.site, self._set_points_file, self._ledger, memory, self._metering)
        stack.push_async_callback(self._recorder.write_history, at_once=True)

    async def _repeat(self, work: Callable[[], Awaitable[None]], seconds: float) -> None:
        while True:
            await self.clock.sleep(seconds)
            try:
                await work()
            except Exception as error:  # if it lasts, no limit is renewed, and the chargers fall to their safe current
                self._faults.defect("link", error)

    async def _run_plant(self) -> None:
        self._sample = await self.plant.read()
        tick = self._tick()
        faults = dict(self._sample.faults)
        if not self._live.watch_only:
            # A battery that did not take its last value is tried at rest, until it does.
            resting = dict.fromkeys(() if tick.flows.meter_is_silent else self._sample.batteries, 0.0)
            refused = await self.plant.write(resting | dict(tick.battery_kw))
            self._unsteered, faults = set(refused), faults | dict(refused)
        for subject, message in faults.items():
            self._faults.condition(subject, "plant", message)

    async def _answer_change(self) -> None:
        await self._ledger.changed.wait()
        self._tick()

    def _tick(self) -> Tick:
        self._ledger.changed.clear()
        set_points = self._recorder.set_points
        expected_kw = self._known.forecasts(self.clock.now())
        for name, kw in set_points.setpoints_kw.items() if set_points else ():
            expected_kw[name] = max(kw, expected_kw.get(name, kw))
        orders = set_points.guard if set_points else None
        tick = self._steering.tick(self._known, self._sample, orders, expected_kw, self._unsteered)
        warn(self._ledger, tick)
        if set_points and not tick.commands.orders:
            cause = "are stale. Check the control runs" if orders else "have no orders. Set plan.control.guard = true"
            self._faults.condition("control", "orders", f"the limits are shared evenly, since the set-points {cause}.")
        return tick

    async def _record(self) -> None:
        await self._recorder.take_in()
        assert self._steering.last
        imposed = self._recorder.imposed
        await self._recorder.hand_out(self._sample, float(self._steering.last.flows.highest[0]))
        if abs((now := self.clock.now()) - self._read_at) >= _REREADING_SECONDS or imposed != self._recorder.imposed:
            self._read_at = now
            try:
                self._known = await asyncio.to_thread(KnownAhead.read, self.site, now, self._recorder.imposed)
            except (BadInput, FeedError, OSError) as error:
                self._faults.event("records", "limits", f"the limits stay as they were last read: {error}")


async def _ended(task: asyncio.Task[None]) -> None:
    task.cancel()
    with suppress(asyncio.CancelledError):
        await task
