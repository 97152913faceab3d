"""`serve` with a live link, in real time, and with a Prefect server that is dead from the start."""

import asyncio
import os
import re
import signal
import socket
import subprocess
import time

import psutil
from commands import COMMAND, descendants, still_alive
from linked import PASSWORD, in_event_loop, node, write_site


@in_event_loop
async def test_vehicles_charge_without_prefect_and_end_at_their_safe_current_after_kill_9(tmp_path):
    log = tmp_path / "serve.log"

    async def eventually(condition):
        while not (found := await condition()):
            assert serve.poll() is None, log.read_text()
            await asyncio.sleep(0.1)
        return found

    async def ports():
        return re.findall(r"ws://127.0.0.1:(\d+)/ID", log.read_text())

    async def amps(time_ahead=0):
        await peers("step", time=time.time() + time_ahead)
        return list((await peers("settle"))["amps"].values())

    async def share_the_fuse():
        return await amps() == [24, 24]

    async with node("chargers.js") as peers:
        with socket.socket() as dead, log.open("w") as output:
            dead.bind(("127.0.0.1", 0))
            env = os.environ | {"PREFECT_API_URL": f"http://127.0.0.1:{dead.getsockname()[1]}/api"}
            command = [COMMAND, "serve", write_site(tmp_path, count=2, live={"guard_seconds": 0.5})]
            serve = subprocess.Popen(command, cwd=tmp_path, env=env, stdout=output, stderr=output)
            try:
                (port,) = await eventually(ports)
                await amps()
                for name, version in (("A", "1.6"), ("B", "2.0.1")):
                    await peers("add", name, password=PASSWORD, version=version)
                    await peers("connect", name, port=int(port), boot=True)
                    await peers("plug", name)
                await eventually(share_the_fuse)
                while "Prefect has ended with status 1" not in log.read_text():
                    assert await share_the_fuse() and serve.poll() is None
                    await asyncio.sleep(0.1)

                (link,) = [child for child in descendants(serve) if "chargeahead.live" in child.cmdline()]
                assert not [part.path for part in link.memory_maps() if re.search("highspy|casadi", part.path)]
                link.send_signal(signal.SIGKILL)
                assert await amps(time_ahead=3 * 3600) == [6, 6]
                while len(await ports()) < 2:
                    assert serve.poll() is None
                    await asyncio.sleep(0.1)
            finally:
                children = descendants(serve) if psutil.pid_exists(serve.pid) else []
                serve.terminate()
                code = serve.wait(60)
                assert still_alive(children) == []
    assert code == 0 and "Traceback" not in log.read_text()
