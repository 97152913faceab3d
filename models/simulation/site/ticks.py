"""Loads and sources within a step, where the data holds only the step's mean.

Each follows a random walk with that mean. A random walk strays within a step by half as much as its means differ from
one step to the next, so that sets the size: half the root mean square of the asset's own last changes. Nothing of a
later step enters, and the walk begins anew in each step, so no reading gives the next step's mean away.
"""

from collections import defaultdict, deque
from collections.abc import Mapping

import numpy as np

from ...core.arrays import Floats
from ...core.inputs import Inputs
from ...core.schema.site import Site
from ...core.timeline import Timeline, local
from ...core.tolerances import SOLVER_NOISE, TINY_DIVISOR
from ...forecast import measured_day

TICK_SECONDS = 60.0
_FINE_SHARE = 0.125
"""Of a day's minutes. A series that rises in more of them is finer than five minutes, even if it is sun in winter."""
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


class MeasuredTicks:
    """The loads and sources that were measured about every minute, which need no random walk."""

    def __init__(self, site: Site, inputs: Inputs) -> None:
        self._site, self._inputs = site, inputs
        self._minutes: Timeline | None = None
        self._power_kw: dict[str, Floats] = {}

    def of_step(self, timeline: Timeline) -> dict[str, Floats]:
        """By asset: its power in each tick of the timeline's first step."""
        site, day = self._site, local(timeline.start, timeline.timezone).date()
        if self._minutes is None or self._minutes.day != day:
            self._minutes = minutes = Timeline.of_day(day, site.timezone, round(TICK_SECONDS / 60))
            power_kw = measured_day(site, self._inputs, minutes)[0].power_kw
            metered = (asset.name for asset in site.forecast_assets if asset.measured_kw is not None)
            self._power_kw = {
                name: power_kw[name]
                for name in metered
                if np.mean(np.diff(power_kw[name]) > SOLVER_NOISE) > _FINE_SHARE
            }
        ticks = slice(*np.searchsorted(self._minutes.edges, timeline.edges[:2]))
        return {name: kw[ticks] for name, kw in self._power_kw.items() if not np.isnan(kw[ticks]).any()}
