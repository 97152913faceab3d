"""What tomorrow may bring: one day, a band around a day, and a weighted set of days."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from .arrays import Floats
from .sessions import Sessions
from .timeline import Timeline


@dataclass(frozen=True, eq=False)
class Day:
    """One way the horizon could turn out at one site."""

    power_kw: Mapping[str, Floats]
    """By load, PV or wind: what it wants or can give in each step, never negative."""
    sessions: Mapping[str, Sessions]
    """By fleet."""

    @property
    def last_departure(self) -> float:
        return max((float(sessions.departure.max(initial=0)) for sessions in self.sessions.values()), default=0.0)

    def apart_from(self, present: Mapping[str, Sessions]) -> Day:
        """The same day, in which no expected session has the id of a real vehicle that is present."""
        sessions = {name: drawn.apart_from(present.get(name, drawn[:0])) for name, drawn in self.sessions.items()}
        return replace(self, sessions=sessions)

    def resampled(self, old: Timeline, new: Timeline) -> Day:
        return Day({name: old.resample(kw, new) for name, kw in self.power_kw.items()}, self.sessions)


@dataclass(frozen=True, eq=False)
class Band:
    """How far below and above its forecast an asset may be, and for how long it may sit at either bound."""

    down_kw: Floats
    up_kw: Floats
    budget_hours: float


@dataclass(frozen=True, eq=False)
class Outlook:
    """A site's forecast day, with a band for every load, PV, wind and fleet."""

    timeline: Timeline
    forecast: Day
    bands: Mapping[str, Band]


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Possible days on the outlook's timeline."""

    days: tuple[Day, ...]
    probabilities: Floats
    labels: tuple[str, ...]
    """A name for each day, such as "typical 2"."""
    samples: int
    """How many distinct observed or drawn days the set rests on."""
    quality: Mapping[str, float] = field(default_factory=dict)
    """After a reduction: how well these days stand for those that were generated."""
