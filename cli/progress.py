"""Shows on standard error what a run is working on."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

Tell = Callable[[str], None]

_LONGEST_SILENCE_SECONDS = 10.0
"""In a log: often enough that nobody takes long work for a hang, and seldom enough that an hour stays readable."""


def showing_progress() -> AbstractContextManager[Tell]:
    return _on_terminal() if sys.stderr.isatty() else _in_log()


@contextmanager
def _on_terminal() -> Iterator[Tell]:
    """One live line."""
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("")
        yield lambda text: bar.update(task, description=text)


@contextmanager
def _in_log() -> Iterator[Tell]:
    """A line for each new kind of work, and one with the latest news and the time taken whenever it has been silent."""
    began = last_line = time.monotonic()
    kinds: set[str] = set()
    latest = ""
    finished = threading.Event()

    def write(text: str) -> None:
        nonlocal last_line
        last_line = time.monotonic()
        print(f"{text} ...\n", end="", file=sys.stderr, flush=True)

    def tell(text: str) -> None:
        nonlocal latest
        latest = text
        if (kind := text.split()[0]) not in kinds:
            kinds.add(kind)
            write(text.split(",")[0])

    def break_silences() -> None:
        while not finished.wait(last_line + _LONGEST_SILENCE_SECONDS - time.monotonic()):
            if (now := time.monotonic()) >= last_line + _LONGEST_SILENCE_SECONDS:
                write(f"{latest} ({now - began:.0f} s so far)")

    thread = threading.Thread(target=break_silences, daemon=True)
    thread.start()
    try:
        yield tell
    finally:
        finished.set()
        thread.join()
