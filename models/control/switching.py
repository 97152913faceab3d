"""Solves the program of `economic` with each generator wholly on or off in the next step."""

import numpy as np

from ..core.arrays import Ints
from ..program.builder import Program
from ..program.highs import Deadline, Infeasible
from ..program.solution import Goal, Solution
from ..program.solve import solve

GAP = 2e-3
"""A share of the horizon's cost. A smaller one makes each step slower, and only its first step is executed."""
_MOST_GENERATORS_TRIED_IN_TURN = 3
"""That takes at most 15 warm solves, and twice as many with each further generator. Beyond it a MILP is faster."""
_SWITCHING_GAP = 1e-4
"""A share of the whole horizon's cost, of which one generator too many in the next step is a small part."""
_PARTLY_ON = 1e-7
"""A generator whose switch is further than this from 0 and from 1 is partly on, beyond the solver's noise."""


def best_switched(program: Program, goal: Goal, running: Ints, deadline: Deadline) -> Solution | None:
    """The best solution with the variables `running` at 0 or 1. None if there is none."""
    if len(running) <= _MOST_GENERATORS_TRIED_IN_TURN:
        return _tried_in_turn(program, goal, running, {}, deadline)
    program.integer = np.concatenate([program.integer, running])
    try:
        return solve(program, goal, _SWITCHING_GAP, deadline)
    except Infeasible:
        return None


def _tried_in_turn(
    program: Program, goal: Goal, running: Ints, held: dict[int, float], deadline: Deadline
) -> Solution | None:
    """Each generator that is partly on is tried off and on. Each try starts warm, unlike a MILP's."""
    try:
        with program.holding(np.array(list(held), dtype=np.intp), np.array(list(held.values()))):
            solution = solve(program, goal, GAP, deadline)
    except Infeasible:
        return None
    partly_on = running[np.abs(solution.values[running] - 0.5) < 0.5 - _PARTLY_ON]
    if not len(partly_on):
        return solution
    off_and_on = (
        _tried_in_turn(program, goal, running, {**held, int(partly_on[0]): on}, deadline) for on in (0.0, 1.0)
    )
    return min(filter(None, off_and_on), key=lambda tried: tried.total, default=None)
