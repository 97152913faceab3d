"""One measurement in a process of its own. Only the standard library, since the peers' environment runs this too."""

import json
import os
import resource
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")
Facts = dict[str, Any]
_REPEAT_SECONDS = 3.0
_BRIEF_SECONDS = 2.0
_LONG_SECONDS = 10.0
_MOST_RUNS = 16


class Failed(Exception):
    """A measurement crashed, or its answer is wrong."""


@dataclass(frozen=True)
class Measured:
    seconds: float
    megabytes: float
    runs: int = 1
    capped: bool = False
    """Whether it was stopped, so that it would have taken more than `seconds`."""
    facts: Facts = field(default_factory=dict)


def timed(work: Callable[[], T], stop_after: float = 0.0, *, brief: bool = False) -> tuple[T, Facts]:
    """The last result and the median time. What is cheap is repeated, and its first run is then a warm-up.

    A `brief` measurement is one of several seeds, so it is repeated for a shorter time.
    """
    times: list[float] = []
    while not times or (_worth_repeating(times) and not (brief and sum(times) > _BRIEF_SECONDS)):
        # Unhandled, the alarm ends the process even inside a solver.
        signal.setitimer(signal.ITIMER_REAL, stop_after)
        began = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - began)
        signal.setitimer(signal.ITIMER_REAL, 0)
    times = times[1:] or times
    return result, {"seconds": statistics.median(times), "runs": len(times)}


def _worth_repeating(times: Sequence[float]) -> bool:
    """Fewer than four runs would leave the first use of libraries, or one hiccup, in the figure."""
    return len(times) < _MOST_RUNS and (sum(times) < _REPEAT_SECONDS or (len(times) < 4 and times[0] < _LONG_SECONDS))


def answer(*jobs: Callable[..., Facts]) -> None:
    """The child's side of `measure`."""
    name, folder = sys.argv[1], Path(sys.argv[2])
    job = {job.__name__: job for job in jobs}[name]
    (folder / "answer.json").write_text(json.dumps(job(**json.loads((folder / "question.json").read_text()))))


def measure(script: str, job: str, python: str | Path = sys.executable, **arguments: Any) -> Measured:
    """Run a job of a script in this folder."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "question.json").write_text(json.dumps(arguments))
        process = run([python, Path(__file__).with_name(script), job, folder])
        if process.capped:
            return Measured(arguments["stop_after"], process.megabytes, capped=True)
        facts = json.loads(Path(folder, "answer.json").read_text())
    return Measured(facts["seconds"], process.megabytes, facts["runs"], facts.get("capped", False), facts)


def run(command: Sequence[str | Path], environment: Mapping[str, str] | None = None) -> Measured:
    """A whole process, from its start to its exit. Its standard output is the fact `output`."""
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        began = time.perf_counter()
        with subprocess.Popen(command, stdout=output, stderr=errors, env=environment) as process:
            # A child's peak starts at its parent's, which is why the parent imports nothing large.
            _, status, usage = os.wait4(process.pid, 0)
            code = process.returncode = os.waitstatus_to_exitcode(status)
        seconds = time.perf_counter() - began
        output.seek(0)
        errors.seek(0)
        if code not in (0, -signal.SIGALRM):
            print(text := errors.read().strip(), file=sys.stderr)
            raise Failed(f"a process exited with {code}: {text.splitlines()[-1] if text else 'no message'}")
        return Measured(seconds, peak_megabytes(usage), capped=bool(code), facts={"output": output.read()})


def peak_megabytes(usage: resource.struct_rusage | None = None) -> float:
    """Of this process, unless another's `usage` is given."""
    usage = usage or resource.getrusage(resource.RUSAGE_SELF)
    return usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def median_of(runs: Sequence[Measured]) -> Measured:
    seconds, megabytes = statistics.median(one.seconds for one in runs), max(one.megabytes for one in runs)
    return Measured(seconds, megabytes, len(runs), facts=runs[-1].facts)
