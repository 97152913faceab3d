"""The values with which the questions in `kind.py` are put to a kind of asset."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from ..core.arrays import Flags, Floats
from ..core.problem import Problem
from ..core.schedule import Schedule
from ..core.timeline import HOUR, local

ToldState = TypeVar("ToldState")


@dataclass(frozen=True, eq=False)
class Followed:
    """A schedule that was followed from its problem's start until an instant."""

    problem: Problem
    schedule: Schedule
    instant: float

    @cached_property
    def done(self) -> Floats:
        """Per step: the share of it that is over."""
        timeline = self.schedule.timeline
        return np.clip((self.instant - timeline.edges[:-1]) / HOUR / timeline.hours, 0, 1)

    @cached_property
    def steps(self) -> int:
        """How many steps have begun."""
        return int(np.count_nonzero(self.done))

    @cached_property
    def midnights(self) -> int:
        """How many midnights have passed."""
        timeline = self.schedule.timeline
        return (local(self.instant, timeline.timezone).date() - local(timeline.start, timeline.timezone).date()).days

    def stored_kwh(self, asset: str) -> float:
        levels = np.append(self.problem.start.stored_kwh[asset], self.schedule.stored_kwh[asset])
        return float(np.interp(self.instant, self.schedule.timeline.edges, levels))


@dataclass(frozen=True, eq=False)
class Told(Generic[ToldState]):
    """What an asset was told to do in a period that no measurement covers."""

    hours: float
    passes_midnight: bool
    schedule: Schedule | None = None
    """The schedule that was in force, if any had this asset."""
    states: tuple[ToldState, ToldState] | None = None
    """Where that schedule had the asset when the period began, and when it ended."""
    arrivals: bool = True
    """Whether the vehicles that were expected meanwhile are taken to have come."""


@dataclass(frozen=True, eq=False)
class SpareRoom:
    """Whether a site can get rid of the power that a relaxed battery would burn by charging and discharging at once."""

    priced: bool
    """False if only penalties count."""
    is_free: bool
    """Whether it can at no cost, in every step of every day."""
    at_once: Flags
    """The steps in which exporting or curtailing takes one more kW on every day, even if all batteries discharge."""
    lowest_price: Floats
    """Per step: the least that one more kWh can cost."""
