"""What to branch on for units that are switched on and off.

With a battery, one step's on or off hardly matters, since a relaxation makes up for it in the next. Branching on it
proves next to nothing. Running counts do better: of the starts, the stops and the steps on, up to each step.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Floats, Ints
from .builder import Program
from .expression import Expr

WHOLE = 1e-6
"""A count that is this near to a whole number is one."""
_STARTS, _STOPS, _STEPS_ON = range(3)
"""The kinds of count, in the order in which they are stored."""
_STEPS_ON_SHARE = 0.0025
"""Of the money. The steps on are branched on only where rounding them is worth more. Sooner would bloat the tree."""


@dataclass(frozen=True, eq=False)
class Switching:
    """A unit's decisions in each step."""

    on: Expr
    start: Expr
    stop: Expr


def decisions_of(units: Sequence[Switching]) -> Expr:
    """By kind of count, unit and step."""
    return Expr.stack([*(unit.start for unit in units), *(unit.stop for unit in units), *(unit.on for unit in units)])


def add_counts(program: Program, units: Sequence[Switching]) -> Ints:
    """Returns the columns of the running counts, by kind, unit and step."""
    decisions, steps = decisions_of(units), len(units[0].on)
    counts = program.variables(len(decisions), upper=steps)
    program.equal(counts - counts.previous(0.0) * (np.arange(len(counts)) % steps > 0), decisions)
    return counts.column.reshape(-1, len(units), steps)


def count_to_branch_on(counts: Floats, slopes: Floats, money: float) -> tuple[int, ...] | None:
    """Its kind, unit and step; None if all are whole. `slopes` has what one more unit of each decision costs."""
    fraction = np.abs(counts - np.round(counts))
    fraction[fraction <= WHOLE] = 0
    steps = counts.shape[-1]
    if not fraction.any():
        return None
    for kind in (_STARTS, _STEPS_ON):  # their totals carry most of the cost
        if fraction[kind, :, -1].any():
            return kind, int(fraction[kind, :, -1].argmax()), steps - 1
    # Where the worth of a step on jumps, as at a midnight's reserve, the steps until then have to be whole.
    at_stake = np.abs(np.diff(slopes.reshape(counts.shape)[_STEPS_ON], append=0)) * fraction[_STEPS_ON]
    if at_stake.max() > _STEPS_ON_SHARE * money:
        return _STEPS_ON, *_highest(at_stake)
    # Otherwise take the start or stop that has to move furthest, whether it is put later or earlier.
    events, until = counts[:_STEPS_ON, :, None, :], np.tri(steps)
    whole = np.floor(counts[:_STEPS_ON, :, :, None])
    later = (np.maximum(events - whole, 0) * until).sum(axis=-1)
    earlier = (np.maximum(whole + 1 - events, 0) * until.T).sum(axis=-1)
    moved = later * earlier * (fraction[:_STEPS_ON] > 0)
    return _highest(moved if moved.any() else fraction)


def _highest(scores: Floats) -> tuple[int, ...]:
    return tuple(map(int, np.unravel_index(scores.argmax(), scores.shape)))
