"""Ends a command without a message once nobody reads its output, as in `chargeahead check site.toml | head -1`."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def ending_quietly_on_a_closed_pipe() -> Iterator[None]:
    """A command that is cut short exits with 1. One that had finished keeps its own code."""
    try:
        yield
    except* BrokenPipeError:  # in a group, if it comes from one of the live demo's tasks
        raise SystemExit(1) from None
    finally:
        for stream in filter(None, (sys.__stdout__, sys.__stderr__)):
            try:
                stream.flush()
            except BrokenPipeError:
                # Python flushes again as it exits, and would report that.
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
