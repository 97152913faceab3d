"""Turns the readings of each tick into demand windows, the state's readings and the steps of the history."""

from collections.abc import Mapping

from ...models.core.schema.site import Site
from ...models.core.timeline import utc_offset_seconds
from .means import Trail, WindowMean
from .memory import Memory


class Metering:
    def __init__(self, site: Site, memory: Memory) -> None:
        self._site, self._memory = site, memory
        kept = memory.note("windows") or {"demand": [], "steps": {}}
        lengths = {site.step_minutes, *(charge.window_minutes or site.step_minutes for charge in site.grid.charges)}
        earlier = {window["seconds"]: WindowMean(**window) for window in kept["demand"]}
        self.demand: dict[int, WindowMean] = {
            minutes: earlier.get(60.0 * minutes, WindowMean(60.0 * minutes)) for minutes in lengths
        }
        """The import, by length in minutes of a demand window."""
        self._step_seconds = 60.0 * site.step_minutes
        self._steps = {
            name: WindowMean(**step) for name, step in kept["steps"].items() if step["seconds"] == self._step_seconds
        }
        self.measured_kw: Mapping[str, float] = {}
        """By asset, and `grid`: what is measured just now."""
        self.grid, self.other_load = Trail(), Trail()
        self.ended_steps: list[tuple[str, float, float]] = []
        """Each with its name, start and mean, until it is in the history."""

    def utc_offset_seconds(self, now: float) -> float:
        return utc_offset_seconds(now, self._site.timezone)

    def add(
        self, now: float, measured_kw: Mapping[str, float], import_kw: float | None, other_kw: float | None
    ) -> None:
        """`import_kw` may be an estimate. `other_kw` is the part of it that the link does not steer."""
        offset_seconds = self.utc_offset_seconds(now)
        self.measured_kw = measured_kw
        self.grid.add(now, measured_kw.get("grid"))
        self.other_load.add(now, other_kw)
        for window in self.demand.values():
            window.add(now, None if import_kw is None else max(import_kw, 0.0), offset_seconds)
        for name in {*measured_kw, *self._steps}:
            step = self._steps.setdefault(name, WindowMean(self._step_seconds))
            if ended := step.add(now, measured_kw.get(name), offset_seconds):
                self.ended_steps.append((name, *ended))

    def keep(self) -> None:
        steps = {name: vars(step) for name, step in self._steps.items()}
        self._memory.keep_note("windows", {"demand": [vars(window) for window in self.demand.values()], "steps": steps})
