"""Energy that was wanted and not delivered."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from .arrays import Floats, runs
from .timeline import Timeline
from .tolerances import AUDIT_TOLERANCE, CHARGER_RESOLUTION_KWH, NOTICEABLE_KWH


@dataclass(frozen=True)
class Shortfall:
    asset: str
    session: str
    """Empty unless it is a vehicle's."""
    start: float
    end: float
    kwh: float
    declined: bool = False
    """Sold charging that the operator chose not to serve; it is no broken promise."""
    of_whole_day: bool = False
    """Whether it is what a day's total lacks, so that a look at a part of the day cannot tell."""
    electric_share: float = 1.0
    """The kWh of electricity that each of its kWh counts as, where it is of another form of energy."""
    circuit: str = ""
    """At a site with circuits: the one that was full meanwhile, or `grid` for the connection."""

    @property
    def is_measurable(self) -> bool:
        """Whether a meter could show it. Rounding leaves some shortfalls that none could."""
        return bool(self.kwh > (CHARGER_RESOLUTION_KWH if self.session else AUDIT_TOLERANCE))


def shortfalls_in_runs(asset: str, timeline: Timeline, missing_kw: Floats) -> Iterator[Shortfall]:
    """One for each run of steps in which power is missing."""
    for first, stop in runs(missing_kw * timeline.hours > NOTICEABLE_KWH):
        kwh = float(missing_kw[first:stop] @ timeline.hours[first:stop])
        yield Shortfall(asset, "", timeline.edges[first], timeline.edges[stop], kwh)


def total_kwh(shortfalls: Iterable[Shortfall], *, declined: bool = False) -> float:
    """The sum of the broken promises or, with `declined`, of the charging that was declined."""
    return float(sum(shortfall.kwh for shortfall in shortfalls if shortfall.declined == declined))


def in_kwh(amount: float) -> str:
    """An energy as messages write it."""
    return f"{round(amount, 1 if amount >= 1 else 3):g} kWh"
