"""Dispatching a day under commitments that have used up most of the time limit."""

from collections.abc import Mapping

from ..core.arrays import Floats
from ..core.days import Day
from ..core.problem import Problem
from ..program.highs import Deadline, OutOfTime
from .known_day import SolvedDay
from .solve_day import solve_day

_LEAST_SECONDS = 0.3
"""Enough for the dispatch of an ordinary site, which is not worth cutting short."""
_RESCUE_SECONDS = 20.0
"""Commitments that were found in time are worth waiting this long for, if there would otherwise be no plan at all."""
_RESCUE_GAP = 0.05
"""Past the time limit, a dispatch within this share of the best will do."""


def last_dispatch(
    problem: Problem, day: Day, commitments: Mapping[str, Floats], gap: float, deadline: Deadline
) -> SolvedDay:
    """The best dispatch by the deadline. Only if there is none by then does it go on."""
    try:
        return solve_day(problem, day, commitments, gap, deadline.at_least(_LEAST_SECONDS))
    except OutOfTime:
        return solve_day(problem, day, commitments, max(gap, _RESCUE_GAP), deadline.at_least(_RESCUE_SECONDS))
