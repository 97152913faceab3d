"""When to run the generators of a site with a battery, decided with each day in a linear program of its own.

In one program of all days, a relaxation runs a fraction of a generator all day long, and each of the many solves that
it takes to rule that out is slow. Here a master program has only the starts and stops, and cuts for what the days cost.
"""

from collections.abc import Mapping

import numpy as np

from ...assets.fleet.equations import has_large_fleet
from ...assets.generator.equations import switching
from ...assets.generator.keys import Generator
from ...assets.stage import Detail, FirstStage, SecondStage
from ...core.commitments import is_on_key
from ...core.days import Day
from ...core.problem import Problem
from ...program.builder import Program
from ...program.cutting_planes import Subproblem
from ...program.expression import Expr
from ...program.highs import Deadline
from ...program.run_counts import Switching, decisions_of
from ...program.runs import Challenge, RunSearch
from ...program.solution import Goal, Solution
from ..dispatch import Dispatch, add_day

_MOST_GENERATORS = 2
"""With more, which of them runs matters more than when, and the general solver is better at that."""
_FEWEST_STEPS = 48
"""With fewer steps, one program of all days is quick enough."""
_SHARE_OF_GAP = 0.9
"""For the search. The rest is for the cuts that it leaves out, and for the days' switches."""
_SHARE_OF_TIME = 0.9
"""For the search. The days have then still to be dispatched."""


def only_runs_are_open(problem: Problem) -> bool:
    """Whether the site suits `GeneratorRuns`: it has a battery, and nothing to commit but a few generators' runs."""
    site = problem.site
    if not (site.storages and 0 < len(site.of(Generator)) <= _MOST_GENERATORS):
        return False
    if len(problem.timeline) < _FEWEST_STEPS or has_large_fleet(problem, problem.forecast):
        return False
    first_stage = add_day(FirstStage(Program(), problem), problem.forecast).stage.first_stage
    return all(
        is_on_key(name) and len(decision.column) == len(decision) for name, decision in first_stage.decisions.items()
    )


class GeneratorRuns:
    """The days' switches are relaxed, so its bound holds, but its commitments have still to be dispatched."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.program = problem, Program()
        self.first_stage = FirstStage(self.program, problem)
        stage = SecondStage(self.first_stage, problem.forecast)
        units = [Switching(*switching(stage, generator)) for generator in problem.site.of(Generator)]
        self._search = RunSearch(self.program, units)

    def add_day(
        self,
        ceiling: Expr,
        day: Day,
        errors: Mapping[str, Expr] | None = None,
        *,
        priced: bool = True,
        penalty_weight: float = 1.0,
    ) -> None:
        """Require that this variable is at least the day's penalty and, if it is `priced`, its money."""
        program, generators = Program(), self.problem.site.of(Generator)
        first_stage = FirstStage(program, self.problem)
        units = [_held_from_outside(first_stage, generator) for generator in generators]
        dispatch = add_day(first_stage, day, errors, Detail(switches="none", minimum=False))
        for generator, unit in zip(generators, units, strict=True):
            _tie_output_to_its_takers(dispatch, -dispatch.power_kw[generator.name], unit.on)
        money, penalty = float(priced) * dispatch.money, penalty_weight * dispatch.penalty
        self._search.include(Subproblem(program, decisions_of(units).column, money, penalty, ceiling))

    def solve(self, goal: Goal, gap: float, deadline: Deadline, challenge: Challenge | None = None) -> Solution:
        return self._search.solve(goal, _SHARE_OF_GAP * gap, deadline.share(_SHARE_OF_TIME), challenge)


def _held_from_outside(first_stage: FirstStage, generator: Generator) -> Switching:
    """A day's copy of a generator's decisions. Their rules and costs are the master's."""
    steps = len(first_stage.problem.timeline)
    copies = tuple(first_stage.program.variables(steps, upper=1) for _ in range(3))
    return Switching(*first_stage.once(generator.name, lambda: copies))


def _tie_output_to_its_takers(dispatch: Dispatch, output_kw: Expr, on: Expr) -> None:
    """Tighten the relaxation by a rule that every whole (0 or 1) `on` keeps anyway.

    Output is at most on × what the idle site draws, plus what else takes power; a vehicle takes at most on × its
    rating of it. Without this, a fraction of a generator follows the load, and nothing pays for the battery's losses.
    """
    program = dispatch.stage.program
    matrix, balance_kw, _ = program.matrix()
    terms = matrix[dispatch.balance].tocoo()
    step, column = terms.row.astype(np.intp), terms.col.astype(np.intp)
    others_kw = Expr(balance_kw[dispatch.balance], step, column, -terms.data) + output_kw
    if not np.isfinite(program.lower[column]).all():
        return
    takes = np.flatnonzero(terms.data < 0)
    taken_kw = -terms.data[takes] * (Expr.of_columns(column[takes]) - program.lower[column[takes]])
    of_vehicles = Expr.stack(fleet.power_kw for fleet in dispatch.fleets.values()).column
    is_vehicle = np.isin(column[takes], of_vehicles) & np.isfinite(program.upper[column[takes]])
    rating_kw, vehicle_step = taken_kw[is_vehicle].at(program.upper), step[takes][is_vehicle]
    while_on_kw = program.variables(len(rating_kw))
    program.at_most(while_on_kw, taken_kw[is_vehicle])
    program.at_most(while_on_kw, rating_kw * on[vehicle_step])
    takers_kw = (taken_kw * ~is_vehicle).sum_by(step[takes], len(on)) + while_on_kw.sum_by(vehicle_step, len(on))
    program.at_most(output_kw, others_kw.at(program.lower) * on + takers_kw)
