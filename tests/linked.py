"""A live link on a clock that the test moves, with `ocpp-rpc` chargers on loopback."""

import asyncio
import csv
import datetime as dt
import functools
import json
import os
import shutil
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path
from unittest import mock

import pytest
import toml

from chargeahead.data.site_file import load_portfolio
from chargeahead.live.clock import Clock
from chargeahead.live.link import Link

PEERS = Path(__file__).with_name("peers")
START = dt.datetime(2026, 6, 10, 8, tzinfo=dt.UTC).timestamp()
PASSWORD = "open-sesame-0123456"
KW_PER_AMP = 0.69


def in_event_loop(test):
    @functools.wraps(test)
    def run(*arguments, **keywords):
        with mock.patch.dict(os.environ, CHARGER_KEY=PASSWORD):
            return asyncio.run(asyncio.wait_for(test(*arguments, **keywords), 300))

    return run


class SteppedClock(Clock):
    def __init__(self, start=START):
        super().__init__()
        self.time, self._sleepers = start, []

    def now(self):
        return self.time

    async def sleep(self, seconds):
        self._sleepers.append((self.time + seconds, woken := asyncio.Event()))
        await woken.wait()

    def wake(self):
        for until, woken in self._sleepers:
            if until <= self.time:
                woken.set()
        self._sleepers = [(until, woken) for until, woken in self._sleepers if until > self.time]


def write_site(folder, count=6, live=(), charger=(), **keys):
    """`count` chargers of 32 A, named A, B and so on, behind a fuse of 48 A."""
    common = {"fleet": "cars", "circuit": "garage", "max_amps": 32, "safe_amps": 6, "password_env": "CHARGER_KEY"}
    site = {
        "name": "yard",
        "timezone": "Europe/Berlin",
        "grid": {"import_limit_kw": 200, "import_price": 0.2},
        "fleets": [{"name": "cars", "charger_kw": 22.08}],
        "circuits": [{"name": "garage", "limit_amps": 48}],
        "chargers": [{"id": name, **common, **dict(charger)} for name in "ABCDEFGHIJKL"[:count]],
        "live": {"port": 0, "page_port": 0, **dict(live)},
    }
    (folder / "site.toml").write_text(toml.dumps(site | keys))
    return folder / "site.toml"


@asynccontextmanager
async def node(script, *arguments):
    """Gives a function that sends the script a command, or with none reads a line."""
    if not shutil.which("node") or not (PEERS / "node_modules" / "ocpp-rpc").is_dir():
        pytest.skip("needs Node, and `npm ci` in tests/peers")
    pipes = {"stdin": asyncio.subprocess.PIPE, "stdout": asyncio.subprocess.PIPE, "limit": 2**26}
    process = await asyncio.create_subprocess_exec("node", PEERS / script, *arguments, **pipes)

    async def ask(command=None, id=None, **keys):
        if command:
            process.stdin.write(json.dumps({"command": command, "id": id, **keys}).encode() + b"\n")
        return json.loads(await process.stdout.readline())

    try:
        yield ask
    finally:
        process.stdin.close()
        await process.wait()


class Yard:
    """`amps` is what each vehicle draws, and `highest` the most that those which obey have ever drawn together."""

    def __init__(self, file, plant, peers, clock):
        self.file, self.plant, self.peers, self.clock = file, plant, peers, clock
        self.recorded, self.store = file.parent / "recorded" / "yard", file.parent / "out"
        self.link, self._running = None, AsyncExitStack()
        self.amps, self.online, self.highest = {}, {}, 0

    async def start(self):
        link = Link(load_portfolio(self.file).sites[0], self.store, self.plant, self.clock)
        self.link = await self._running.enter_async_context(link)

    async def stop(self):
        if self.link:
            assert not [fault for fault in self.link.status().faults if "a bug" in fault.message]
        await self._running.aclose()
        self.link = None

    async def add(self, *names, **keys):
        for name in names:
            await self.peers("add", name, **({"password": PASSWORD} | keys))
            assert await self.connect(name, boot=True) == {}
        await self.run(2)

    async def connect(self, name, **keys):
        return await self.peers("connect", name, port=self.link.port, **keys)

    async def plug(self, *names, **keys):
        for name in names:
            await self.peers("plug", name, **keys)

    async def run(self, seconds, step=2):
        for _ in range(round(seconds / step)):
            self.clock.time += step
            await self.peers("step", time=self.clock.time)
            self.clock.wake()
            vars(self).update(await self.peers("settle"))

    async def until(self, condition, seconds=30):
        """For what other threads do, which takes real time."""
        for _ in range(seconds * 20):
            if condition():
                return
            await asyncio.sleep(0.05)
            await self.run(1, 1)
        raise AssertionError("it did not happen")

    async def calls(self, name, method):
        return [call[1] for call in (await self.peers("read", name))["calls"] if call[0] == method]

    @property
    def total(self):
        return sum(self.amps.values())

    def faults(self, subject):
        return " ".join(fault.message for fault in self.link.status().faults if fault.subject == subject)

    def state(self):
        file = self.recorded / "state.json"
        return json.loads(file.read_text()) if file.exists() else {"vehicles": [], "measured_kw": {}}

    def sessions(self):
        with (self.recorded / "sessions-cars.csv").open() as file:
            return list(csv.DictReader(file))

    def publish(self, devices, levels=(), minutes=15, setpoints_kw=()):
        """Set-points, as a control run writes them."""
        now, until = (dt.datetime.fromtimestamp(self.clock.time + 60 * m, dt.UTC).isoformat() for m in (0, minutes))
        guard = {"until": until, "devices": devices, "levels": levels}
        document = {"format": 1, "time": now, "until": until, "setpoints_kw": dict(setpoints_kw), "guard": guard}
        (self.store / "yard").mkdir(parents=True, exist_ok=True)
        (self.store / "yard" / "draft").write_text(json.dumps(document))
        (self.store / "yard" / "draft").replace(self.store / "yard" / "setpoints.json")


@asynccontextmanager
async def yard(folder, plant=None, clock=None, **site):
    async with node("chargers.js") as peers:
        running = Yard(write_site(folder, **site), plant, peers, clock or SteppedClock())
        await peers("step", time=running.clock.time)
        await running.start()
        try:
            yield running
            for name in running.amps:
                assert await running.calls(name, "invalid") == []
        finally:
            await running.stop()
