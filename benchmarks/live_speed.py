"""Times the live link with many chargers, in real time and over loopback.

The link runs in its own process, as under `serve`. The chargers hang on circuits of 20, each with a fuse that binds.
Seven in ten have a vehicle from the start, and the others get one during the measurement.
"""

import argparse
import asyncio
import base64
import json
import os
import random
import re
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import toml
from websockets.asyncio.client import connect

PASSWORD = "for-the-benchmark"
PER_CIRCUIT, FUSE_AMPS, REPORT_SECONDS, WARM_UP_SECONDS = 20, 200, 10.0, 30.0


class Charger:
    """An OCPP 1.6 charger whose vehicle draws its latest limit. It reports also while it has none."""

    def __init__(self, name: str) -> None:
        self.name, self.transaction, self.limit_amps, self.register_wh = name, None, 0.0, 0.0
        self.plugged_at = self.limited_at = self.charging_at = np.nan
        self._turn, self._answer = asyncio.Lock(), asyncio.Future[Any]()

    async def run(self, port: int, dial_at: float, plug_at: float) -> None:
        await asyncio.sleep(dial_at - time.time())
        login = {"Authorization": "Basic " + base64.b64encode(f"{self.name}:{PASSWORD}".encode()).decode()}
        address = f"ws://127.0.0.1:{port}/{self.name}"
        async with (
            connect(address, subprotocols=["ocpp1.6"], additional_headers=login, proxy=None) as self._socket,
            asyncio.TaskGroup() as self._tasks,
        ):
            self._tasks.create_task(self._listen())
            await self._call("BootNotification", chargePointVendor="Bench", chargePointModel="Mark")
            await self._call("StatusNotification", connectorId=1, status="Available", errorCode="NoError")
            self._tasks.create_task(self._plug_in(plug_at))
            while True:
                await asyncio.sleep(REPORT_SECONDS)
                self.register_wh += self._amps * 690 * REPORT_SECONDS / 3600
                await self._report()

    @property
    def _amps(self) -> float:
        return self.limit_amps if self.transaction else 0.0

    async def _plug_in(self, at: float) -> None:
        await asyncio.sleep(at - time.time())
        self.plugged_at = time.time()
        answer = await self._call("StartTransaction", connectorId=1, idTag="card", meterStart=0, timestamp=_stamp())
        self.transaction = answer["transactionId"]

    async def _report(self) -> None:
        sampled = [
            {"value": f"{self.register_wh:.0f}"},
            {"value": f"{690 * self._amps}", "measurand": "Power.Active.Import"},
        ]
        sampled += ({"value": f"{self._amps}", "measurand": "Current.Import", "phase": f"L{n}"} for n in (1, 2, 3))
        values = [{"timestamp": _stamp(), "sampledValue": sampled}]
        await self._call("MeterValues", connectorId=1, transactionId=self.transaction, meterValue=values)

    async def _call(self, action: str, **payload: Any) -> Any:
        async with self._turn:
            self._answer = asyncio.Future()
            await self._socket.send(json.dumps([2, "1", action, payload]))
            return await self._answer

    async def _listen(self) -> None:
        async for text in self._socket:
            kind, call_id, *rest = json.loads(text)
            if kind == 3:
                self._answer.set_result(rest[0])
                continue
            if profile := rest[1].get("csChargingProfiles"):
                self._take(profile)
            await self._socket.send(json.dumps([3, call_id, {"status": "Accepted"}]))
            if rest[1].get("requestedMessage") == "MeterValues":
                self._tasks.create_task(self._report())

    def _take(self, profile: Any) -> None:
        is_for_session = "transactionId" in profile
        if is_for_session or np.isnan(self.limited_at):
            self.limit_amps = profile["chargingSchedule"]["chargingSchedulePeriod"][0]["limit"]
        if is_for_session:
            self.limited_at = np.fmin(self.limited_at, time.time())
            self.charging_at = np.fmin(self.charging_at, time.time() if self.limit_amps else np.nan)


def _stamp() -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())


def _site(count: int) -> str:
    keys = {"fleet": "cars", "max_amps": 32, "safe_amps": 6, "password_env": "BENCHMARK_KEY"}
    site = {
        "name": "large",
        "timezone": "Europe/Berlin",
        "grid": {"import_limit_kw": 8 * count, "import_price": 0.2},
        "fleets": [{"name": "cars", "charger_kw": 22.08}],
        "circuits": [{"name": f"row-{n}", "limit_amps": FUSE_AMPS} for n in range(-(-count // PER_CIRCUIT))],
        "chargers": [{"id": f"CP-{n}", "circuit": f"row-{n // PER_CIRCUIT}", **keys} for n in range(count)],
        "live": {"port": 0, "page_port": 0},
    }
    return str(toml.dumps(site))


async def measure(link: psutil.Process, port: int, count: int, seconds: float) -> None:
    rng, began = random.Random(0), time.time()
    chargers, start = [Charger(f"CP-{number}") for number in range(count)], began + WARM_UP_SECONDS
    plug_ats = [
        began + rng.uniform(10, 20) if rng.random() < 0.7 else start + rng.uniform(0, seconds) for _ in chargers
    ]
    runs = [one.run(port, began + rng.uniform(0, 10), at) for one, at in zip(chargers, plug_ats, strict=True)]
    running = asyncio.gather(*runs)
    await asyncio.sleep(WARM_UP_SECONDS)
    cpu_before, highest_amps = sum(link.cpu_times()[:2]), 0.0
    while time.time() < start + seconds + 10:
        await asyncio.sleep(0.1)
        amps = [one._amps for one in chargers]
        highest_amps = max(highest_amps, *np.add.reduceat(amps, range(0, count, PER_CIRCUIT)))
    cores = (sum(link.cpu_times()[:2]) - cpu_before) / (time.time() - start)
    assert not running.done(), running.result()
    late = [one for one in chargers if one.plugged_at >= start]
    print(f"{count:,} chargers: {cores:.2f} cores, {link.memory_info().rss / 1e6:.0f} MB")
    print(f"fuses of {FUSE_AMPS} A: at most {highest_amps:.1f} A, in the end {sum(amps) / count * PER_CIRCUIT:.1f} A")
    for event, times in (("first limit", "limited_at"), ("first limit above 0", "charging_at")):
        waits = np.nan_to_num([getattr(one, times) - one.plugged_at for one in late], nan=np.inf)
        median, most = np.quantile(waits, [0.5, 0.99], method="higher")
        print(f"{len(late)} plug-ins, {event}: median {median:.2f} s, 99% within {most:.2f} s")
    link.terminate()
    running.cancel()
    await asyncio.gather(running, return_exceptions=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chargers", type=int, default=1000)
    parser.add_argument("--seconds", type=float, default=60)
    options = parser.parse_args()
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "site.toml")).write_text(_site(options.chargers))
        command = [sys.executable, "-m", "chargeahead.live", str(file), "large", str(Path(folder, "out"))]
        environment = os.environ | {"BENCHMARK_KEY": PASSWORD}
        with subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment, text=True
        ) as link:
            port = int(re.findall(r":(\d+)/ID", link.stdout.readline())[0])
            asyncio.run(measure(psutil.Process(link.pid), port, options.chargers, options.seconds))


if __name__ == "__main__":
    main()
