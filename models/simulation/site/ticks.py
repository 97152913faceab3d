"""Loads and sources within a step, where the data holds only the step's mean.

Each follows a random walk with that mean. A random walk strays within a step by half as much as its means differ from
one step to the next, so that sets the size: half the root mean square of the asset's own last changes. Nothing of a
later step enters, and the walk begins anew in each step, so no reading gives the next step's mean away.
"""

from collections import defaultdict, deque
from collections.abc import Mapping

import numpy as np

from ...core.arrays import Floats
from ...core.tolerances import TINY_DIVISOR

TICK_SECONDS = 60.0
_REMEMBERED_STEPS = 9
"""Their eight changes follow the time of day, and are enough to tell a calm hour from a restless one."""


class Ticks:
    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._means_kw: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=_REMEMBERED_STEPS))

    def of_step(
        self, means_kw: Mapping[str, float], begin: float, count: int, measured_kw: Mapping[str, Floats]
    ) -> dict[str, Floats]:
        """By asset: its power in each of the step's `count` ticks. `measured_kw` has those measured so finely."""
        rng = np.random.default_rng([self._seed, int(begin)])
        ticks_kw = {}
        for name, mean_kw in means_kw.items():
            self._means_kw[name].append(mean_kw)
            changes_kw = np.diff(self._means_kw[name])
            size_kw = np.sqrt(changes_kw @ changes_kw / max(len(changes_kw), 1)) / 2
            # A walk of n unit strides has a variance of n / 6 about its own mean.
            walk = np.cumsum(rng.standard_normal(count)) * np.sqrt(6 / count)
            kw = np.maximum(measured_kw.get(name, mean_kw + size_kw * (walk - walk.mean())), 0) + TINY_DIVISOR
            ticks_kw[name] = kw * (mean_kw / kw.mean())
        return ticks_kw
