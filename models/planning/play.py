"""Plays a day step by step under a rule or a controller, carrying the state from each step to the next."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from operator import itemgetter

import numpy as np

from ..assets.fleet.keys import Fleet
from ..assets.states import state_at
from ..core.arrays import Floats, Ints
from ..core.days import Day
from ..core.problem import Problem
from ..core.schedule import Charging, Schedule

Policy = Callable[[Problem], Schedule]
"""From the true rest of the day to what happens in its first step. Later steps are not hidden from it."""


def play(
    truth: Problem, policy: Policy, steps: int | None = None, progress: Callable[[int, int], None] | None = None
) -> Schedule:
    """What happens in the first `steps` steps of `truth`, a problem whose forecast is the real day."""
    timeline, every, start = truth.timeline, truth.forecast.sessions, truth.start
    gained = {name: np.zeros(len(sessions)) for name, sessions in every.items()}
    played: list[Schedule] = []
    owners: dict[str, list[Ints]] = {name: [] for name in every}
    steps = len(timeline) if steps is None else steps
    for step in range(steps):
        begin, end = timeline.edges[step : step + 2]
        there = {name: np.flatnonzero((own.arrival < end) & (own.departure > begin)) for name, own in every.items()}
        day = Day(
            {name: kw[step:] for name, kw in truth.forecast.power_kw.items()},
            {name: every[name][own].after(gained[name][own]) for name, own in there.items()},
        )
        known = truth.known.mapped(itemgetter(slice(step, None)))
        rest = Problem(truth.site, timeline.with_edges(timeline.edges[step:]), known, start, day)
        played.append(schedule := policy(rest))
        for fleet in truth.site.of(Fleet):
            charging = schedule.vehicles[fleet.name]
            owners[fleet.name].append(own := there[fleet.name][charging.vehicle])
            gained[fleet.name][own] += charging.gained_kwh(schedule.timeline, fleet)
        now = replace(rest, timeline=schedule.timeline, known=known.mapped(itemgetter(slice(1))))
        start = state_at(now, schedule, end)
        if progress:
            progress(step + 1, steps)
    return _joined(truth, played, owners)


def _joined(truth: Problem, played: list[Schedule], owners: Mapping[str, list[Ints]]) -> Schedule:
    def column(table: Callable[[Schedule], Mapping[str, Floats]]) -> dict[str, Floats]:
        names = dict.fromkeys(name for schedule in played for name in table(schedule))
        return {name: np.concatenate([table(schedule).get(name, np.zeros(1)) for schedule in played]) for name in names}

    vehicles = {
        name: Charging(
            truth.forecast.sessions[name],
            np.concatenate(own),
            np.repeat(np.arange(len(played)), [len(part) for part in own]),
            np.concatenate([schedule.vehicles[name].power_kw for schedule in played]),
        )
        for name, own in owners.items()
    }
    return Schedule(
        truth.timeline.with_edges(truth.timeline.edges[: len(played) + 1]),
        column(lambda schedule: schedule.power_kw),
        column(lambda schedule: schedule.stored_kwh),
        vehicles,
        column(lambda schedule: schedule.commitments),
    )
