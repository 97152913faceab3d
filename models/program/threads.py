"""Independent solves side by side. Threads will do, since HiGHS releases the interpreter while it works."""

import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from .highs import Deadline

T = TypeVar("T")
R = TypeVar("R")


def in_parallel(work: Callable[[T, Deadline], R], items: Sequence[T], deadline: Deadline) -> list[R]:
    """Each item gets twice its even share of the time that is left, so that a slow one cannot starve the rest."""
    workers = min(os.cpu_count() or 1, len(items))

    def run(number: int) -> R:
        waves = math.ceil((len(items) - number) / workers)
        return work(items[number], deadline.share(2 / (waves + 1)))

    if workers <= 1:
        return [run(number) for number in range(len(items))]
    with ThreadPoolExecutor(workers) as pool:
        return list(pool.map(run, range(len(items))))
