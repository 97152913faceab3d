"""Expected charging load that a portfolio moves between neighbours, as a commitment (Zhu 2026, eqs. 16-19).

What leaves one site arrives at the other in the same step. No site gives more than it expects, and none takes
more than its chargers can serve.
"""

from collections.abc import Sequence

import numpy as np

from ..assets.registry import kind_of
from ..assets.stage import FirstStage
from ..core.commitments import moved
from ..core.problem import Problem
from ..core.schema.site import Shift
from ..core.timeline import Timeline
from ..program.builder import Program
from ..program.expression import Expr


def open_portfolio(
    program: Program, problems: Sequence[Problem], shifts: Sequence[Shift], *, certain: bool = False
) -> tuple[list[FirstStage], Expr]:
    """Each site's commitments, tied by the shifts, and what the shifts cost."""
    first_stages = [FirstStage(program, problem, certain=certain) for problem in problems]
    day = problems[0].timeline.until(0.0)  # which all sites share
    return first_stages, tie_by_shifts(first_stages, shifts, day).sum()


def tie_by_shifts(first_stages: Sequence[FirstStage], shifts: Sequence[Shift], steps: Timeline) -> Expr:
    """Let load move in these steps, with which each site's horizon begins. Returns what that costs in each."""
    program, hours = first_stages[0].program, steps.hours
    by_site = {first_stage.problem.site.name: first_stage for first_stage in first_stages}
    arriving: dict[tuple[str, str], Expr] = {}
    cost = Expr.of(0.0 * hours)
    for shift in shifts:
        forth, back = (program.variables(len(hours), upper=shift.max_kw) for _ in range(2))
        cost += shift.cost_per_kwh * hours * (forth + back)
        for site, kw in zip(shift.between, (back - forth, forth - back), strict=True):
            arriving[site, shift.load] = kw + arriving.get((site, shift.load), 0.0)
    for (site, load), kw in arriving.items():
        first_stage = by_site[site]
        problem = first_stage.problem
        asset = next(asset for asset in problem.site.assets if asset.name == load)
        expected_kw, room_kw = kind_of(asset).movable_kw(asset, problem, problem.forecast)
        moved_kw = first_stage.decide(moved(load), -expected_kw, room_kw)
        program.equal(moved_kw, kw.sum_by(np.arange(len(hours)), len(room_kw)))
    return cost
