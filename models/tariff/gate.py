"""When a day-ahead position can no longer change."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np

from ..core.commitments import POSITION
from ..core.problem import Problem
from ..core.schema.site import Site
from ..core.timeline import Timeline

BEFORE_GATE = dt.timedelta(minutes=15)
"""What is left for planning and trading when the wait for prices is cut short by a gate."""


def on_the_eve(day: dt.date, clock: dt.time, timezone: str) -> dt.datetime:
    return dt.datetime.combine(day - dt.timedelta(1), clock, ZoneInfo(timezone))


def gate_closure(site: Site, day: dt.date) -> dt.datetime | None:
    clock = site.grid.imbalance.gate_closure if site.grid.imbalance else None
    return None if clock is None else on_the_eve(day, clock, site.timezone)


def is_fixed(site: Site, day: dt.date, now: dt.datetime) -> bool:
    """Whether the day's position can no longer change.

    A site with no gate may plan past days afresh, as studies do, but not the day that is being delivered.
    """
    if gate := gate_closure(site, day):
        return now >= gate
    return site.grid.imbalance is not None and now.astimezone(ZoneInfo(site.timezone)).date() == day


def with_position(problem: Problem, position_kw: Sequence[float]) -> Problem:
    """The problem with its position fixed until midnight.

    `position_kw` divides the day evenly, in the steps that the site had when it was traded.
    """
    timeline = problem.timeline
    traded = Timeline(
        np.linspace(timeline.start, timeline.day_end, len(position_kw) + 1), timeline.timezone, timeline.day
    )
    fixed = np.full(len(timeline), np.nan)
    fixed[: timeline.day_steps] = traded.resample(np.array(position_kw), timeline.until(0.0))
    return replace(problem, committed={**problem.committed, POSITION: fixed})
