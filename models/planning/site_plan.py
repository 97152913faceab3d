"""A schedule with the problem that it answers: what planning, control and replay hand to the store and to reports."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..core.arrays import Floats
from ..core.commitments import is_inward_key
from ..core.problem import Problem
from ..core.results import MOVING_LOAD
from ..core.schedule import Schedule
from ..core.shortfall import Shortfall
from ..core.timeline import Timeline
from ..tariff.bill import bill
from .shortfall import shortfalls


@dataclass(frozen=True, eq=False)
class Guide:
    """A day-ahead plan, as control sees it."""

    timeline: Timeline
    commitments: Mapping[str, Floats]
    target_kw: Mapping[str, Floats]

    def on(self, timeline: Timeline) -> Guide:
        """Commitments hold until midnight and targets to the plan's end. Beyond that they are NaN."""
        targets_kw = self._resampled(self.target_kw, timeline, until=self.timeline.end)
        return Guide(timeline, self.commitments_on(timeline), targets_kw)

    def commitments_on(self, timeline: Timeline) -> dict[str, Floats]:
        # Locked modes were a way to plan, and bind nobody on the day.
        binding = {name: values for name, values in self.commitments.items() if not is_inward_key(name)}
        return self._resampled(binding, timeline, until=self.timeline.day_end)

    def _resampled(self, series: Mapping[str, Floats], timeline: Timeline, until: float) -> dict[str, Floats]:
        """Each series on `timeline`, with NaN in the steps that the plan does not cover, and from `until` on."""
        if not series:
            return {}
        covered = timeline.with_edges(timeline.edges[timeline.edges <= self.timeline.end])
        holds = timeline.edges[:-1] < until
        resampled = {}
        for name, values in series.items():
            on_timeline = np.full(len(timeline), np.nan)
            if len(covered) > 0:
                on_timeline[: len(covered)] = self.timeline.resample(np.nan_to_num(values), covered)
            resampled[name] = np.where(holds, on_timeline, np.nan)
        return resampled


@dataclass(frozen=True, eq=False)
class SitePlan:
    """A schedule with the problem that it answers. For a played day, the problem's forecast is what happened."""

    problem: Problem
    schedule: Schedule
    target_kw: Mapping[str, Floats] = field(default_factory=dict)
    """By asset: what control follows."""
    worst_errors_kw: Mapping[str, Floats] = field(default_factory=dict)
    """By asset: how the method's worst day differs from the forecast, if it has one."""

    @property
    def guide(self) -> Guide:
        return Guide(self.schedule.timeline, self.schedule.commitments, self.target_kw)

    @cached_property
    def shortfalls(self) -> list[Shortfall]:
        return shortfalls(self.problem, self.problem.forecast, self.schedule)

    @cached_property
    def bill(self) -> dict[str, float]:
        return bill(self.problem, self.problem.forecast, self.schedule)


def joint_bill(sites: Sequence[SitePlan], shifting: float = 0.0) -> dict[str, float]:
    """The sites' bills added up by component, with the cost of moving load between them."""
    items: Counter[str] = Counter({MOVING_LOAD: shifting} if shifting else {})
    for plan in sites:
        items.update(plan.bill)
    return dict(items)
