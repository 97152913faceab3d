"""The rows that time the `chargeahead` command as a user runs it, from the start of its process to its exit."""

import http.client
import json
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import cache
from pathlib import Path

from speed_rows import Options
from speed_table import Line, at_most, require, under
from stopwatch import Measured, median_of, run

cleanup = ExitStack()
"""Holds the server, which the rows share since it is slow to start."""
_COMMAND = Path(sys.executable).with_name("chargeahead")
_DAY, _OFFICE_DAY = "2026-06-10", "2019-09-17"
_FURTHER_DAYS = "2026-06-11", "2026-06-12", "2026-06-15"
_START_SECONDS = 300
# An installed package has its bytecode, so a checkout may keep its own. The user's Prefect settings stay out.
_ENVIRONMENT = {
    key: value for key, value in os.environ.items() if not key.startswith(("PREFECT_", "PYTHONDONTWRITEBYTECODE"))
}
_EMPTY_FLOW = """\
from prefect import flow

@flow
def empty():
    pass

empty()
"""


def start_up(options: Options) -> Iterator[Line]:
    site = _depot()
    for work, arguments, expected, seconds in (
        ("`--help`", ["--help"], "Commands", 0.3),
        ("`check`, depot", ["check", site], "is valid", 2),
    ):
        ours = median_of([run([_COMMAND, *arguments], _ENVIRONMENT) for _ in range(options.size(5, 1))])
        require(expected in ours.facts["output"], f"{work} does not print {expected!r}")
        yield under(work, ours, seconds, "")


def first_plan(options: Options) -> Iterator[Line]:
    """With no server running and nothing cached: once where Prefect has never run, and then on further days."""
    with tempfile.TemporaryDirectory() as home:
        runs = []
        for day in (_DAY, *options.size(_FURTHER_DAYS, _FURTHER_DAYS[:1])):
            site = _depot(day)
            plan = [_COMMAND, "plan", site, "--day", day, "--out", site.parent / "first", "--json"]
            runs.append(run(plan, _ENVIRONMENT | {"PREFECT_HOME": home}))
    for work, some in (("new database", runs[:1]), ("existing database", runs[1:])):
        plans = [json.loads(one.facts["output"]) for one in some]
        require(all("cached" not in plan["stages"].values() for plan in plans), "a stage came from the cache")
        solves = ", ".join(f"{plan['solve_seconds']:.1f} s" for plan in plans)
        yield Line(f"A first `plan`, depot, no server, {work}", median_of(some), answers=f"of which solving: {solves}")


def cached_plan(options: Options) -> Iterator[Line]:
    site, environment = _depot(), _server()
    plan = [_COMMAND, "plan", site, "--day", _DAY, "--out", site.parent / "out", "--json"]
    (script := site.with_name("empty_flow.py")).write_text(_EMPTY_FLOW)
    first = json.loads(run(plan, environment).facts["output"])
    # In turns, so that both meet the server in the same state.
    pairs = [(run(plan, environment), run([sys.executable, script], environment)) for _ in range(options.size(3, 1))]
    for cached, _ in pairs:
        again = json.loads(cached.facts["output"])
        computed = [stage for stage, source in again["stages"].items() if source != "cached"]
        require(not computed, f"not from the cache: {', '.join(computed)}")
        require(again["objective"] == first["objective"], "the cached plan differs from the first")
    ours, empty = map(median_of, zip(*pairs, strict=True))
    answers = f"all {len(first['stages'])} stages cached"
    yield at_most("A fully cached `plan`, depot", ours, "An empty Prefect flow", empty, 1.5, answers)


def office(options: Options) -> Iterator[Line]:
    if not options.reference:
        print("office is left out: it needs --reference.", file=sys.stderr)
        return
    site, environment = options.reference / "office" / "site.toml", _server()
    folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
    state, common = folder / "state.json", ["--out", folder / "out", "--json"]
    state.write_text(json.dumps({"time": f"{_OFFICE_DAY}T12:00:00+02:00", "batteries": {"battery": {"soc": 0.5}}}))

    whole = run([_COMMAND, "plan", site, "--day", _OFFICE_DAY, "--method", "robust", *common], environment)
    plan = json.loads(whole.facts["output"])
    require(plan["gap"] is not None, f"the plan is {plan['status']}, with nothing proved")
    answers = f"{plan['status']}, gap {plan['gap']:.2%}; the whole command took {whole.seconds:.1f} s"
    yield under(f"office, `robust`, {_OFFICE_DAY}", Measured(plan["solve_seconds"], whole.megabytes), 60, answers)

    whole = run([_COMMAND, "intraday", site, "--state", state, *common], environment)
    control = json.loads(whole.facts["output"])
    require(control["controller"] != "fallback", "the fallback rule answered at noon")
    answers = f"{len(control['vehicles_kw'])} vehicles; the whole command took {whole.seconds:.1f} s"
    work = f"office, replanned at noon by `{control['controller']}`"
    yield under(work, Measured(control["solve_seconds"], whole.megabytes), 60, answers)


@cache
def _depot(day: str = _DAY) -> Path:
    folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
    run([_COMMAND, "init", folder, "--day", day])
    return folder / "site.toml"


@cache
def _server() -> dict[str, str]:
    return cleanup.enter_context(_prefect_server())


@contextmanager
def _prefect_server() -> Iterator[dict[str, str]]:
    """On loopback, with a database of its own. Yields the environment of a client."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "prefect", "--no-prompt", "server", "start", "--no-ui"]
    with tempfile.TemporaryDirectory() as home:
        environment = _ENVIRONMENT | {
            "PREFECT_HOME": home,
            "PREFECT_API_URL": f"http://127.0.0.1:{port}/api",
            "DO_NOT_TRACK": "1",
            "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
            "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
            "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
        }
        command += ["--host", "127.0.0.1", "--port", str(port)]
        with subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL) as server:
            try:
                deadline = time.monotonic() + _START_SECONDS
                while not _is_up(port):
                    require(server.poll() is None and time.monotonic() < deadline, "the Prefect server did not start")
                    time.sleep(0.2)
                yield environment
            finally:
                server.terminate()


def _is_up(port: int) -> bool:
    with suppress(OSError), closing(http.client.HTTPConnection("127.0.0.1", port, timeout=5)) as connection:
        connection.request("GET", "/api/health")
        return connection.getresponse().status == 200
    return False
