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
    timeline, start = truth.timeline, truth.start
    by_fleet = truth.forecast.sessions
    gained_kwh = {name: np.zeros(len(sessions)) for name, sessions in by_fleet.items()}
    played: list[Schedule] = []
    session_rows: dict[str, list[Ints]] = {name: [] for name in by_fleet}
    steps = len(timeline) if steps is None else steps
    for step in range(steps):
        begin, end = timeline.edges[step : step + 2]
        there = {
            name: np.flatnonzero((sessions.arrival < end) & (sessions.departure > begin))
            for name, sessions in by_fleet.items()
        }
        day = Day(
            {name: kw[step:] for name, kw in truth.forecast.power_kw.items()},
            {name: by_fleet[name][rows].after(gained_kwh[name][rows]) for name, rows in there.items()},
        )
        known = truth.known.mapped(itemgetter(slice(step, None)))
        rest = Problem(truth.site, timeline.with_edges(timeline.edges[step:]), known, start, day)
        schedule = policy(rest)
        played.append(schedule)
        for fleet in truth.site.of(Fleet):
            charging = schedule.vehicles[fleet.name]
            rows = there[fleet.name][charging.vehicle]
            session_rows[fleet.name].append(rows)
            gained_kwh[fleet.name][rows] += charging.gained_kwh(schedule.timeline, fleet)
        this_step = replace(rest, timeline=schedule.timeline, known=known.mapped(itemgetter(slice(1))))
        start = state_at(this_step, schedule, end)
        if progress:
            progress(step + 1, steps)
    return _joined(truth, played, session_rows)


def _joined(truth: Problem, played: list[Schedule], session_rows: Mapping[str, list[Ints]]) -> Schedule:
    """The played steps as one schedule. `session_rows` has, by fleet and step, each vehicle's row in `truth`."""

    def column(table: Callable[[Schedule], Mapping[str, Floats]]) -> dict[str, Floats]:
        names = dict.fromkeys(name for schedule in played for name in table(schedule))
        return {name: np.concatenate([table(schedule).get(name, np.zeros(1)) for schedule in played]) for name in names}

    vehicles = {
        name: Charging(
            truth.forecast.sessions[name],
            np.concatenate(rows_by_step),
            np.repeat(np.arange(len(played)), [len(rows) for rows in rows_by_step]),
            np.concatenate([schedule.vehicles[name].power_kw for schedule in played]),
        )
        for name, rows_by_step in session_rows.items()
    }
    return Schedule(
        truth.timeline.with_edges(truth.timeline.edges[: len(played) + 1]),
        column(lambda schedule: schedule.power_kw),
        column(lambda schedule: schedule.stored_kwh),
        vehicles,
        column(lambda schedule: schedule.commitments),
    )
