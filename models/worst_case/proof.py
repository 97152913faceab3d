"""Proving a worst case: the adversary and the dual of the dispatch as one mixed-integer program.

Each product z × slope is made linear with bounds on the slope, which follow from bounds on the marginal cost of
load. The program is only as tight as those. So they are first narrowed: only days that beat the worst one found
matter, and on those the marginal cost has little room. Branching is left for what remains.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..program.builder import Program
from ..program.expression import Expr
from ..program.highs import Deadline, Infeasible, OutOfTime
from ..program.parametric import Parametric

Slopes = Callable[[Floats], Floats]
"""The slope of each z, given the marginal cost in each step. Monotone."""

_PROGRESS = 0.85
"""Narrowing goes on while a round leaves no more than this share of the gap."""


@dataclass
class Proof:
    dispatch: Parametric
    balance: Ints
    slopes: Slopes
    low: Floats
    high: Floats

    def bounds(
        self, climb: Callable[[Floats], float], worst: float, tolerance: float, deadline: Deadline
    ) -> Iterator[float]:
        """Ever better upper bounds. `climb` is shown promising days, and answers with the worst total so far."""
        excess = np.inf
        while True:
            program, z, marginal, total = self._write()
            highs = program.highs()
            highs.set_cost(*program.coefficients(-total))
            try:
                relaxed = highs.solve(deadline)
            except Infeasible:
                yield worst + tolerance
                return
            worst = climb(self.dispatch.choices.best(z.at(relaxed.values)))
            yield max(-relaxed.objective, worst + tolerance if np.isfinite(excess) else worst)
            previous, excess = excess, -relaxed.objective - worst - tolerance
            if excess > _PROGRESS * previous:
                break
            program.at_least(total, worst + tolerance)
            self._narrow(program, marginal, marginal.at(relaxed.values), deadline)
        yield from self._branch(climb, worst, tolerance, deadline)

    def _write(self) -> tuple[Program, Expr, Expr, Expr]:
        program = Program()
        duals, value, slope = self.dispatch.write_dual(program)
        marginal = duals[self.balance]
        program.lower[marginal.column], program.upper[marginal.column] = self.low, self.high
        ends = self.slopes(self.low), self.slopes(self.high)
        least, most = np.minimum(*ends), np.maximum(*ends)
        useful = np.flatnonzero(most > 1e-9)
        least, most, slope = least[useful], most[useful], slope[useful]
        z, gain = program.variables(len(useful), upper=1), program.variables(len(useful), -np.inf)
        program.at_most(gain, most * z)
        program.at_most(gain, slope - least * (1 - z))
        z = z.sum_by(useful, len(ends[0]))
        self.dispatch.choices.restrict(program, z)
        return program, z, marginal, value + gain.sum()

    def _narrow(self, program: Program, marginal: Expr, seen: Floats, deadline: Deadline) -> None:
        highs = program.highs()
        highs.set(simplex_strategy=4)  # primal simplex, since only the objective changes
        lowest, highest = seen.copy(), seen.copy()
        for sign, bounds, reached in ((1.0, self.low, lowest), (-1.0, self.high, highest)):
            for step in np.unique(self.dispatch.choices.step):
                if abs(reached[step] - bounds[step]) <= 0.02 * (self.high[step] - self.low[step]) + 1e-9:
                    continue
                highs.set_cost(*program.coefficients(sign * marginal[int(step)]))
                result = highs.solve(deadline)
                bounds[step] = sign * max(sign * bounds[step], result.objective - 1e-7 * (1 + abs(result.objective)))
                highs.set_bounds(marginal.column[[step]], self.low[[step]], self.high[[step]])
                values = marginal.at(result.values)
                np.minimum(lowest, values, out=lowest)
                np.maximum(highest, values, out=highest)

    def _branch(
        self, climb: Callable[[Floats], float], worst: float, tolerance: float, deadline: Deadline
    ) -> Iterator[float]:
        program, z, _, total = self._write()
        highs = program.highs()
        highs.set_cost(*program.coefficients(-total))
        highs.set_integer(z.column)
        cutoff = worst + tolerance
        highs.set(objective_bound=-cutoff)
        try:
            result = highs.solve(deadline.share(0.95), tolerance=tolerance)
        except Infeasible:
            yield cutoff
        except OutOfTime:
            yield max(-highs.mixed_bound, cutoff)
        else:
            climb(np.round(z.at(result.values)) + 0.0)
            yield max(-result.bound, cutoff)
